"""The `imperfect` command."""

import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from typing import Any

import click
from numba.core import event

from imperfect.cli.checks import crow_amsaa, mcf, run_tests
from imperfect.cli.compare import compare
from imperfect.cli.describe import describe
from imperfect.cli.fit import fit
from imperfect.cli.forecast import forecast
from imperfect.cli.optimize import optimize
from imperfect.cli.output import in_flags
from imperfect.cli.report import report
from imperfect.cli.simulate import simulate
from imperfect.cli.system import system
from imperfect.console import Guarded, printable, visible
from imperfect.errors import ImperfectError, ImperfectWarning
from imperfect.version import VERSION


class _BadInput(click.ClickException):
    exit_code = 2


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause of a first run."""

    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            click.echo("imperfect: compiling; later runs reuse the result.", err=True)
        self.said = True

    def on_end(self, _: object) -> None:
        pass


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        ctx.color = True  # or click drops what looks like a colour from labels, in a pipe only
        with (
            redirect_stdout(Guarded(sys.stdout)),
            redirect_stderr(Guarded(sys.stderr)),
            event.install_listener("numba:run_pass", _CompileNotice()),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore", ImperfectWarning)  # the notes say the same
            try:
                return super().invoke(ctx)
            except ImperfectError as error:
                command = self.get_command(ctx, ctx.invoked_subcommand or "")
                raise _BadInput(printable(in_flags(str(error), command), sys.stderr)) from None
            except MemoryError:
                raise _BadInput("the memory ran out. Ask for less, or use a smaller log.") from None
            except click.exceptions.NoArgsIsHelpError:
                raise
            except click.ClickException as error:
                vars(error)["message"] = printable(visible(error.message), sys.stderr)
                raise


@click.group(
    cls=_Commands,
    commands=[
        describe,
        mcf,
        crow_amsaa,
        run_tests,
        fit,
        compare,
        simulate,
        forecast,
        optimize,
        report,
        system,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(VERSION, prog_name="imperfect")
def main() -> None:
    """Statistics of repairable systems: do they age, and how much does a repair help?"""
