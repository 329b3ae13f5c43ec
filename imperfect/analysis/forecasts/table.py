"""A forecast: a table with a row for each system, which also knows the fleet's total."""

from __future__ import annotations

import math
import textwrap
from html import escape
from numbers import Real
from typing import Any, ClassVar

import pandas as pd

from imperfect.analysis.forecasts.forecast import ranks
from imperfect.console import printed
from imperfect.errors import ModelError
from imperfect.messages import WIDTH, Note, bullet, laid_out, plural, with_notes
from imperfect.numerics.arrays import Floats


class Forecast(pd.DataFrame):
    """Made by `forecast`. Any table made from it is a plain DataFrame, without the total.

    Attributes:
        total: The fleet's `expected_failures` with its `stderr`, and its `lower`, `median` and
            `upper`. The systems' own limits do not add up to the fleet's.
        unit: Of time, if the log has one.
    """

    _metadata: ClassVar[list[str]] = ["total", "unit", "_totals", "_alpha", "_draws", "_shared"]
    total: pd.Series[float]
    unit: str | None = None
    _totals: Floats  # in order
    _alpha: float
    _draws: int
    _shared: float  # of the totals' variance, which is due to the draws

    @property
    def alpha(self) -> float:
        """One minus the level of the prediction intervals."""
        return self._alpha

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was assumed, and every reason not to take the figures at face value."""
        return tuple(self.attrs.get("notes", ()))

    def spares(self, service_level: float = 0.95) -> float:
        """The fewest spares that meet all the fleet's failures with this probability.

        Each failure takes one. It is infinite if too many futures explode.
        """
        if not (isinstance(service_level, Real) and 0 < service_level < 1):
            raise ModelError(
                f"service_level must be a single number between 0 and 1, not {service_level!r}."
            )
        futures = len(self._totals)
        if (1 - service_level) * futures < 4:
            raise ModelError(
                f"{futures:,} simulated futures cannot show a service level of {service_level:g}. "
                f"Pass futures={math.ceil(20 / (1 - service_level))} or more to forecast."
            )
        # Futures that share a draw are alike, and count for less.
        if 1 - service_level < 4 * (self._shared / self._draws + (1 - self._shared) / futures):
            enough = math.ceil(20 / (1 - service_level))
            raise ModelError(
                f"{self._draws:,} draws of the parameters cannot show a service level of "
                f"{service_level:g}. Pass draws={enough} and futures={max(enough, futures)} or "
                "more to forecast."
            )
        needed = float(self._totals[ranks([float(service_level)], futures)[0]])
        return int(needed) if needed < math.inf else needed

    @property
    def headline(self) -> str:
        """The fleet's total in words."""
        return "\n".join(textwrap.fill(sentence, WIDTH) for sentence in self._sentences())

    def _sentences(self) -> list[str]:
        total, systems = self.total, plural(len(self), "system")
        if total["median"] == math.inf:
            return [f"In {systems}, failures grow without bound in most futures."]
        mean, upper = total["expected_failures"], total["upper"]
        expected = f"{mean:,.{1 if mean >= 10 else 2}f} failures are expected"
        lower, level = f"{total['lower']:,.0f}", f"{100 * (1 - self._alpha):.6g}%"
        said = expected if mean < math.inf else f"the median is {total['median']:,.0f} failures"
        end = f"to {upper:,.0f}" if upper < math.inf else "upwards, without bound"
        return [f"In {systems}, {said}, with a {level} prediction interval from {lower} {end}."]

    @printed
    def __repr__(self) -> str:
        blocks = [self.headline, laid_out(pd.DataFrame(self)), "\n".join(map(bullet, self.notes))]
        return "\n\n".join(block for block in blocks if block)

    def _repr_html_(self) -> Any:
        said = "".join(f"<p>{escape(sentence)}</p>" for sentence in self._sentences())
        table = pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
        return table and with_notes(said + table, self.notes)
