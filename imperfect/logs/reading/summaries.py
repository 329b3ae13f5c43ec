"""Rows that sum up the others, such as subtotals and means, and would pass for systems."""

import re

import numpy as np
import pandas as pd

from imperfect.logs.reading.names import TIDY, words
from imperfect.logs.reading.table import Table
from imperfect.logs.reading.values.survey import read_numbers
from imperfect.logs.text import distinct
from imperfect.messages.notes import Note
from imperfect.messages.words import quote, spell
from imperfect.numerics.arrays import Ints

_SURE = (
    r"(grand |sub ?)?totals?|sum|summe|gesamt\w*|ergebnis|overall|mean|average|avg|median"
    r"|st(d|andard)? ?dev\w*|variance|mtbf|mttf|mttr"
)
_STATISTIC = re.compile(rf"\b({_SURE}|min(imum)?|max(imum)?|count|sd|std|n)\b")
_EDGE = 12  # a table that has such rows has one among its last, or as its first


def without_summaries(table: Table) -> Table:
    """Set aside the rows whose label says so, and warn of those whose numbers do."""
    tidy = table.names[:3] == list(TIDY) and not table["event"].array[-_EDGE:].isna().any()
    if tidy or len(table) < 2:  # a Log's own table reads back as it is
        return table
    names = [*table.names[:1], *table.usual("system")]
    for name in [name for name in dict.fromkeys(names) if table[name].dtype.kind in "OU"]:
        ends = [words(spell(cell)) for cell in (*table[name].array[-_EDGE:], table[name].iloc[0])]
        if any(re.search(rf"\b({_SURE})\b", label) for label in ends):
            table = table.without({"a total or a remark": _by_label(table, name)})
        if 3 < len(table) < 10_000:
            _by_numbers(table, name)
    return table


def _by_label(table: Table, name: str) -> Ints:
    """`A Total` is one beside an A. A system may be called Total, but then it has more rows."""
    codes, texts = distinct(table.text(name))
    labels = [words(text) for text in texts.to_pylist()]
    known, titles = set(labels), set(" ".join(["of for all", *map(words, table.names)]).split())
    counts, closing = np.bincount(codes + 1)[1:], set(codes[-_EDGE:].tolist())
    found, sure = [], False
    for code, label in enumerate(labels):
        if _STATISTIC.search(label):
            rest = _STATISTIC.sub("", label).split()
            plain = set(rest) <= titles and (
                (counts[code] == 1 and code in closing) or label.startswith("sub")
            )
            if plain or " ".join(w for w in rest if w not in ("of", "for")) in known - {label}:
                found.append(code)
                sure |= bool(re.search(rf"\b({_SURE})\b", label))
    return np.flatnonzero(np.isin(codes, found) & sure)


def _by_numbers(table: Table, name: str) -> None:
    """Under any word, a closing row may hold the sums or the means of those above it."""
    labels = table.text(name).to_pylist()
    for row in range(max(len(table) - 3, 3), len(table)):
        label, run = labels[row] or "", [cell == labels[row - 1] for cell in labels[:row]]
        if not re.search(r"[^\W\d_]{3}", label) or labels[row - 1] == label:
            continue
        if any(map(str.isdigit, label)) or (labels.count(label) > 1 and sum(run) < 2):
            continue
        numbers = np.array([read_numbers(table.text(n), table, None).values for n in table.names])
        numbers = numbers[np.isfinite(numbers[:, row]) & (numbers[:, row] != 0)]
        above, own = pd.DataFrame(numbers[:, :row].T), numbers[:, row]
        figures = [above.sum(), above.mean().where(above.std() > 0)]
        if labels.count(label) > 1 or spell(labels[row - 1]) in label.split():
            figures = [above[run].sum()]
        if own.size and any(np.allclose(own, figure, rtol=0, atol=0.051) for figure in figures):
            said = (
                f"The numbers of {quote(label)} in {table.where(row)} are the sums or the means "
                "of those above. If such rows only sum up the others, remove them."
            )
            return table.warnings.append(Note("summary-row", said, column=name))
