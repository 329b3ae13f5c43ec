"""What the log shows: whether systems age, whether maintenance helps, and which are worst."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from imperfect.assessment import records
from imperfect.assessment.answer import Answer, Verdict, about, chance, lasting, listed
from imperfect.assessment.study import FOR_REPAIRS, FOR_TREND, Study
from imperfect.core.effects import FIRST_ACTION, PLAIN_PM, REPAIR
from imperfect.messages import plural, quote, spell

CANNOT = "These data cannot tell"

_SLIGHT = 1.2  # a shape at which twice the age brings 15% more failures
_NAMED = 5  # systems
_ANY_EFFECT = 0.01  # well clear of the least rho that a steady-state start allows
_TRENDS = {
    1: "Over the whole log, failures come faster as time goes on",
    0: "Over the whole log, failures show no clear trend",
    -1: "Over the whole log, failures come slower as time goes on",
}


def ageing(study: Study) -> Answer:
    question = "Are the systems ageing?" if study.log.n_systems > 1 else "Is the system ageing?"
    if study.way == "untested":
        return _untested(question, study, FOR_TREND)
    shape, pvalue, way = study.reading("shape"), study.pvalue("no-ageing"), study.way
    figures = {"pvalue": pvalue, "shape": shape.value, "lower": shape.lower, "upper": shape.upper}
    factor, low, high = (2 ** min(v - 1, 1e3) for v in (shape.value, shape.lower, shape.upper))
    size = (
        f"With no maintenance since new, twice the age makes the failure rate {_times(factor)} as "
        f"high ({study.level} interval {_times(low, '')} to {_times(high, '')}; "
        f"{study.chance(pvalue)})."
    )
    trend = ""
    if len(study.trends) and study.log.n_failures >= FOR_REPAIRS:
        p = float(study.trends["pvalue"]["lewis-robinson"])
        trend = "" if np.isnan(p) else f"{_TRENDS[study.trend]} ({chance(p)})."

    def say(verdict: Verdict, headline: str, *more: str) -> Answer:
        return Answer(question, verdict, headline, [size, trend, *more], figures)

    if way == "rises":
        held = "Systems can wear and yet show no trend, if maintenance keeps taking the wear back."
        level = bool(trend) and study.trend == 0
        return say("yes", "Yes. The failure rate rises with age.", held if level else "")
    if way == "coarse":
        remedy = "Times that are recorded more finely would tell."
        if records.merged(study.given):
            remedy = "A shorter merge_within= hides fewer."
        return say(
            "cannot-tell",
            f"{CANNOT}: what looks like ageing may come from the records.",
            "Rounded times and merged orders hide the shortest gaps between failures, and wear "
            f"would do the same. {remedy}",
        )
    if way == "open-ended":
        return say(
            "cannot-tell",
            f"{CANNOT} until you say when observation ended.",
            "As it was read, the log shows ageing. But if the systems ran on without a failure "
            "for as long as the log goes, it does not. Give the end with end=, or in a row for "
            "each system.",
        )
    bursts = (
        "Follow-up orders for one fault, and repairs that do not hold, both look like that, and "
        "can hide wear. merge_within= joins follow-up orders."
    )
    if way == "falls" and study.trend > 0:
        headline = f"{CANNOT}. Failures come in bursts, and also faster as time goes on."
        return say(
            "cannot-tell", headline, bursts, "More use, or fuller records, give a trend too."
        )
    if way == "falls" and study.rejects("minimal-repair"):
        headline = "No wear shows. Failures come in bursts: the rate is highest after a repair."
        return say("no", headline, bursts)
    if way == "falls":
        return say("no", "No. The failure rate falls with age.", bursts)
    if way == "borderline" or study.trend > 0:
        return say("cannot-tell", f"{CANNOT}: the evidence is borderline.")
    # A model without repairs is blind to wear that they take back.
    sighted = study.repairs is not None and not study.misfit
    if shape.upper <= _SLIGHT and sighted:
        return say("no", "No, or too little to matter.")
    return say("cannot-tell", f"{CANNOT}. They rule out neither ageing nor a constant rate.")


def repairs(study: Study) -> Answer:
    question = "Do repairs help?"
    if unanswerable := _without_ageing(question, study, REPAIR, "a repair"):
        return unanswerable
    shown, sentence, figures = _effect(study, REPAIR, "a repair", "minimal-repair")
    perfect = study.pvalue("perfect-repair")
    figures["pvalue_perfect"] = perfect
    harm = None if shown or study.fit is None else study.fit._harm.get("rho")
    if harm and harm.rival is None:
        return Answer(question, "no", "No. They seem to do harm.", [harm.caution], figures)
    if rival := study.rival:
        details = [f"In one of the models tried, {rival.caution}"]
        return Answer(question, "cannot-tell", f"{CANNOT}. {rival.verdict}", details, figures)
    if not shown:
        headline = f"{CANNOT}. A repair may leave a system as bad as it was."
        return Answer(question, "cannot-tell", headline, [sentence], figures)
    headline, rest = "Yes.", "It may take back all of it." if figures["rho"] < 1 else ""
    if study.rejects("perfect-repair") and figures["upper"] < 1:
        headline, rest = "Yes, but they do not make a system as good as new.", ""
    meaning = "The virtual age is how old a system behaves." if study.repairs == "whole" else ""
    return Answer(question, "yes", headline, [f"{sentence} {rest}".strip(), meaning], figures)


def pm(study: Study) -> Answer:
    question = "Does preventive maintenance (PM) help?"
    if not study.log.n_pm:
        remedy = "If some of its rows are PM, name their label with pm=."
        return Answer(question, "cannot-tell", f"{CANNOT}: the log has no PM.", [remedy])
    kinds = kinds_of_pm(study)
    if unanswerable := _without_ageing(question, study, min(kinds, default=PLAIN_PM), "a PM"):
        return unanswerable
    found = {
        label: _effect(study, code, subject, f"minimal-{label}", len(kinds))
        for code, label in kinds.items()
        for subject in ["a PM" if code == PLAIN_PM else f"the PM {quote(label)}"]
    }
    helping = [label for label, (shown, _, _) in found.items() if shown]
    details = [sentence for _, sentence, _ in found.values()]
    figures = {"helps": helping, "effects": {label: each[2] for label, each in found.items()}}
    if not helping:
        return Answer(question, "cannot-tell", f"{CANNOT}. PM may do nothing.", details, figures)
    some = f"Yes, for {' and '.join(map(quote, helping))}. For the rest, {CANNOT.lower()}."
    return Answer(question, "yes", "Yes." if len(helping) == len(found) else some, details, figures)


def kinds_of_pm(study: Study) -> dict[int, str]:
    """The label of each effect of PM that the tested model estimates."""
    if study.fit is None:
        return {}
    effects = study.fit.likelihood.effects
    return {
        code: "pm" if code == PLAIN_PM else effects.labels[code - FIRST_ACTION]
        for code in effects.names
        if code != REPAIR
    }


def worst(study: Study) -> Answer:
    question, log, fit = "Which systems are worst?", study.log, study.fit
    if log.n_systems == 1:
        return Answer(question, "cannot-tell", f"{CANNOT}: the log has only one system.")
    if fit is None or (pvalue := study.pvalue("no-frailty")) is None:
        return _untested(question, study, FOR_TREND)
    figures: dict[str, Any] = {"pvalue": pvalue, "systems": []}
    if not study.rejects("no-frailty"):
        details = [
            f"Some system always has the most failures, so none is named ({study.chance(pvalue)}).",
            "Their true rates could still differ.",
        ]
        if fit.model.frailty and (most := study.reading("frailty_var").upper) < 1:
            details[1] = (
                f"Their true rates could still have a standard deviation of {most**0.5:.0%}."
            )
        headline = f"{CANNOT}. The systems differ no more than chance explains."
        return Answer(question, "cannot-tell", headline, [" ".join(details)], figures)
    if not study.differ:
        doubt = "They seem to differ, but their unknown wear at the start would look the same."
        return Answer(question, "cannot-tell", f"{CANNOT}.", [doubt], figures)
    table, watched = fit.frailty(study.alpha), pd.Series(log.end - log.entry, log.systems)
    bad = table[table["lower"] > 1]
    differ = f"The systems differ beyond chance ({study.chance(pvalue)})"
    if study.misfit:  # the ranking is then no better than the model, so the counts must agree
        bad = bad[bad["failures"] * log.exposure > log.n_failures * watched.loc[bad.index]]
    if bad.empty:
        headline = f"The systems differ, but {CANNOT.lower()} which are worst."
        detail = f"{differ}, yet no single one is clearly above the average."
        return Answer(question, "cannot-tell", headline, [detail], figures)
    figures["systems"] = bad.reset_index().to_dict("records")
    details = [f"{differ}. Against an average system of the same age and upkeep:"]
    details += [
        f"System {spell(row['system'])} fails {_times(row['frailty'])} as often ({study.level} "
        f"interval {_times(row['lower'], '')} to {_times(row['upper'], '')}), with "
        f"{plural(row['failures'], 'failure')} in {lasting(watched.loc[row['system']], log.unit)}."
        for row in figures["systems"][:_NAMED]
    ]
    if len(bad) > _NAMED:
        details.append(f"{len(bad) - _NAMED:,} more are clearly above the average.")
    names = listed(list(bad.index[:_NAMED]))
    return Answer(question, "yes", f"{names[0].upper()}{names[1:]}.", details, figures)


def _times(factor: float, word: str = " times") -> str:
    """With enough digits to tell it from 1."""
    if factor > 1e6:
        return f"over a million{word}"
    near = abs(factor - 1) < 0.1
    return (f"{factor:.2f}" if near else f"{factor:.2g}" if factor < 10 else about(factor)) + word


def _untested(question: str, study: Study, least: int) -> Answer:
    failures = study.log.n_failures
    if failures == 0:
        return Answer(question, "cannot-tell", f"{CANNOT}: there is no failure to learn from.")
    if failures < least:
        have = f"{plural(failures, 'failure')} {'is' if failures == 1 else 'are'} too few"
        need = f"The report tests it from {least} failures, and it often takes 30 or more to show."
        first = records.opening_events(study.given)
        more = f"Without start=, {plural(first, 'more event')} only started the clock."
        return Answer(question, "cannot-tell", f"{CANNOT}: {have}.", [more if first else "", need])
    reasons = [f"{part}: {why}" for part, why in study.omitted.items()]
    if len(study.tests):
        reasons += list(study.tests["verdict"][study.tests["pvalue"].isna()])
    return Answer(question, "not-computed", "This could not be computed.", reasons[:2])


def _without_ageing(question: str, study: Study, code: int, subject: str) -> Answer | None:
    """The answer where the effect is not estimated, or has no wear to act on."""
    if (
        study.fit is None
        or code not in study.fit.likelihood.effects.names
        or study.way == "untested"
    ):
        return _untested(question, study, FOR_REPAIRS)
    if study.way == "rises":
        return None
    if study.way == "falls" and code == REPAIR and study.rejects("minimal-repair"):
        return Answer(
            question,
            "cannot-tell",
            f"{CANNOT}. A failure is likelier just after a repair, not less likely.",
            [
                "Either repairs often do not hold, or one fault often gets several orders. The "
                "times alone cannot tell these apart."
            ],
            {"pvalue": study.pvalue("minimal-repair")},
        )
    why = f"What {subject} does shows only as wear taken back, and no wear is shown."
    if code != REPAIR:
        why += " PM that works well may be why, so this is no reason to stop it."
    return Answer(question, "cannot-tell", f"{CANNOT}.", [why])


def _effect(
    study: Study, code: int, subject: str, hypothesis: str, among: int = 1
) -> tuple[bool, str, dict[str, Any]]:
    """Whether it is shown, a sentence on its size, and its figures. It is one of `among` tried."""
    assert study.fit is not None
    effects, pvalue = study.fit.likelihood.effects, study.pvalue(hypothesis)
    share = study.reading(effects.names[code])
    shown = share.lower > _ANY_EFFECT if pvalue is None else pvalue <= study.alpha / among
    size = share.tell(effects.table[code].worth)
    if pvalue is not None:
        size = f"{size.removesuffix(')')}; {study.chance(pvalue)})"
    sentence = f"{subject[0].upper()}{subject[1:]} {size}."
    if not shown:
        sentence = f"At the best estimate, {subject} {size}."
    figures = {"pvalue": pvalue, "rho": share.value, "lower": share.lower, "upper": share.upper}
    return shown, sentence, figures
