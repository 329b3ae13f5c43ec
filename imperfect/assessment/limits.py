"""Reasons to doubt every answer, and what no analysis of this log could show."""

from __future__ import annotations

from collections.abc import Iterator

from imperfect.assessment import records
from imperfect.assessment.answer import lasting, listed
from imperfect.assessment.study import FOR_TREND, Study
from imperfect.core.structure import STEADY
from imperfect.logs.ties import tied_rows
from imperfect.messages import Note, coded, plural, quote, some

_CALIBRATED = 30  # failures from which the size of the tests has been measured
_FAR_AHEAD = 10  # in AIC
_STARTS = {
    "age": "as old as its real age, as if earlier maintenance had done nothing",
    "new": "as good as new",
    "stationary": "in the steady state that its repairs lead to",
    "after-repair": "just repaired, in the steady state that its repairs lead to",
}


def cautions(study: Study) -> Iterator[str]:
    failures, fit = study.log.n_failures, study.fit
    if study.given.account is not None:
        yield from study.given.account.warnings
    if study.misfit:
        yield Note(
            "misfit",
            "The model behind these answers fails its fit checks. Take them as a rough guide: "
            "their intervals and p-values may claim too much.",
        )
    if fit is not None and coded(fit.cautions, "coarse-times"):
        text = "Times are coarse beside the gaps between failures, which biases every estimate."
        yield Note("coarse-times", text)
    if study.initial in STEADY and fit is not None and study.repairs is None:
        text = "The start you asked for needs a model of repairs. Without one, it was not used."
        yield Note("start-unused", text)
    if study.rough_start:
        yield Note(
            "start-guessed",
            "Systems seem already worn when their records begin, and that wear is guessed. The "
            "figures may be off by more than their intervals say, above all if each system has "
            "few failures. initial='stationary' allows for the doubt, but can take minutes.",
        )
    given = study.given
    if given.calendar is not None and len(idle := given.systems[records.silent(given, given.end)]):
        yield Note(
            "silent-systems",
            f"The records of {listed(list(idle[:5]))}{' and more' if len(idle) > 5 else ''} stop "
            "long before the end of observation. That silence counts as running without a "
            "failure. If a system was retired or no longer recorded, it biases every answer: "
            "give its end.",
        )
    if FOR_TREND <= failures < _CALIBRATED:
        text = (
            f"With {plural(failures, 'failure')} only strong effects show, and figures are rough."
        )
        yield Note("few-failures", text)
    if (behind := study.behind) > _FAR_AHEAD:
        yield Note(
            "better-model",
            f"{study.comparison.index[0]} describes this log clearly better than the model "
            f"that was tested, by {behind:,.0f} in AIC. Fit it before you act on an answer.",
        )


def limits(study: Study) -> Iterator[Note]:
    log, given = study.log, study.given
    if study.open_ends:
        yield Note(
            "open-ends",
            f"When observation ended. The log of {plural(study.open_ends, 'system')} stops at an "
            "event. If time has passed since without a failure, failure rates and ageing are "
            "overstated. end= gives the end.",
        )
    if opening := records.opening_events(given):
        yield Note(
            "open-starts",
            f"When observation began. Each clock starts at the system's first event, which leaves "
            f"{plural(opening, 'event')} uncounted. start= gives the start.",
        )
    yield from _start(study)
    if tied := len(tied_rows(given)):
        fate = "left out or merged with the one before"
        if log.n_failures > given.n_failures - tied:
            fate = "counted as separate failures; merge_within=0 would count each time once"
        yield Note(
            "ties",
            f"Whether failures at one time are one fault or several. {tied:,} of "
            f"{given.n_failures:,} share their time with an earlier one, or with the start. They "
            f"are {fate}.",
        )
    if log.exposure:
        yield Note(
            "beyond-ages",
            f"What happens beyond an age of {lasting(float(log.end.max()), log.unit)}, or under "
            "other loads and upkeep. Nothing of that was seen.",
        )
    if len(study.comparison) and (study.comparison["delta"] < 2).sum() > 1:
        leaders = study.comparison["fit"][study.comparison["delta"] < 2]
        if len({type(fit.model) for fit in leaders}) > 1:
            text = "Which model is right. Several kinds fit about equally well: see the comparison."
            yield Note("models-alike", text)
    if log.n_failures:
        unused = [] if given.columns is None else [quote(name) for name in given.columns]
        columns = f" The further columns are not used: {some(unused, 5)}." if unused else ""
        text = f"Why systems fail. All failures count alike, whatever their cause or cost.{columns}"
        yield Note("causes-unknown", text)


def _start(study: Study) -> Iterator[Note]:
    late = int((study.log.entry > 0).sum())
    if study.fit is None or study.fit.model.baseline.memoryless:
        return
    start = study.fit.model.initial
    if not late and start is None:
        yield Note(
            "taken-as-new",
            "Whether the systems were new at the start. They are taken to be. If they were not, "
            "ageing may be understated: give installed= or initial=.",
        )
        return
    state = _STARTS.get(start or "age") if isinstance(start, str | None) else None
    why = "as you asked"
    if study.initial is None:
        why = "unless initial= says otherwise"
    if state is None and study.initial is None:
        state = f"at the usual virtual age of {lasting(start, study.log.unit)}"
    who = f"{plural(late, 'system')} entered observation in service. "
    if not late:
        who = (
            ""
            if study.initial is not None
            else "Their first failures came too soon for new systems. "
        )
    yield Note(
        "start-unknown",
        f"How worn the systems were at the start. {who}Each is taken to have started "
        f"{state or 'at the virtual age that was given'}, {why}.",
    )
