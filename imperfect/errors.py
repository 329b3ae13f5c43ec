"""The errors and warnings that the library raises."""

from imperfect.console import visible


class ImperfectError(Exception):
    """The base of all our errors."""

    def __str__(self) -> str:
        return visible(super().__str__())  # a message may quote any label or file name


class LogError(ImperfectError, ValueError):
    """A log cannot be read, or describes a history that cannot have happened."""


class ModelError(ImperfectError, ValueError):
    """An option, a parameter value or a combination of them has no meaning."""


class FitError(ImperfectError, ValueError):
    """This model cannot be estimated from this log."""


class SimulationError(ImperfectError, ValueError):
    """A simulation cannot finish: the process explodes, or may never fail again."""


class FileError(ImperfectError, ValueError):
    """A fit cannot be saved, or a saved file is damaged, of another kind or too new."""


class MissingExtra(ImperfectError, ImportError):
    """An optional package is not installed."""


class ImperfectWarning(UserWarning):
    """A result was returned, but should not be taken at face value."""

    def __str__(self) -> str:
        return visible(super().__str__())
