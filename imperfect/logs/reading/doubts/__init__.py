"""Columns without a role whose name or values say that they would change the answer.

Each is refused where it cannot be what it is taken for, and otherwise gets a warning. Either way
the message says how to use the column, and how to say that it is only a further one.
"""

from __future__ import annotations

import numpy as np

from imperfect.logs.reading.bounds import Bounds
from imperfect.logs.reading.doubts import counts, flags, shapes, windows
from imperfect.logs.reading.doubts.inquiry import Inquiry
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.layout import Layout
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.rows import Rows

_OF_BOTH = (counts.count, windows.age, windows.bound, windows.replacement)


def doubt_columns(
    rows: Rows, ledger: Ledger, layout: Layout, bounds: Bounds | None, options: Options
) -> None:
    unknown = np.full(len(rows.systems), np.nan)
    bounds = bounds or Bounds(unknown, unknown, unknown)
    own = Inquiry(rows, ledger, ledger, rows.system, layout, bounds, options)
    shapes.files(own)
    shapes.more_times(own)
    shapes.system(own)
    own.ask(counts.count, flags.flag, *_OF_BOTH[1:])
    if (register := bounds.register) is not None:
        listed = Inquiry(rows, ledger, register.ledger, register.system, layout, bounds, options)
        listed.ask(windows.status, *_OF_BOTH)
