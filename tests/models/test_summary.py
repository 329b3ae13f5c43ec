import pytest
from scipy import stats

import imperfect as imp
from tests.plain import table


def said(model, truth, **options):
    log = truth.simulate(60, failures=20, seed=1)
    return " ".join(model.fit(log, **options).summary().verdicts)


def test_ageing_and_the_worth_of_a_repair():
    words = said(imp.ARAInf(), imp.ARAInf().at(scale=1, shape=3, rho=0.5))
    assert "The systems age" in words
    assert "A repair removes about 5" in words or "A repair removes about 4" in words
    assert "of the virtual age" in words


def test_a_repair_that_does_harm():
    words = said(imp.ARAInf(), imp.ARAInf().at(scale=1, shape=0.5, rho=0.7))
    assert "do not age" in words
    assert "does harm" in words
    assert "merge_within=" in words


def test_assumptions_are_not_passed_off_as_findings():
    truth = imp.ARAInf().at(scale=1, shape=3, rho=0.5)
    assert "By assumption" in said(imp.ARAInf(), truth, fixed={"shape": 3})
    assert "as you fixed it" in said(imp.ARAInf(), truth, fixed={"rho": 0.5})
    assert "assumes that the systems do not age" in said(imp.HPP(), truth)
    assert "assumes that a repair leaves a system as good as new" in said(imp.Renewal(), truth)


def test_brumunddal_shows_neither():
    summary = imp.ARAInf().fit(imp.datasets.load("brumunddal")).summary()
    assert "do not show whether the systems age" in summary.verdicts[0]
    assert "do not show how much a repair helps" in summary.verdicts[1]
    assert "misprint" in str(summary)


def test_derived_values():
    fit = imp.ARA1().fit(imp.datasets.load("simulated_pumps"))
    scale, shape, rho = fit.params
    assert fit.derived.to_dict() == pytest.approx({"alpha": scale**-shape, "q": 1 - rho}, rel=1e-12)


def test_html_holds_the_estimates_and_keeps_labels_as_text():
    rows = [(1, t, "failure", None) for t in (5, 9, 16, 18, 25, 27)] + [(1, 10, "pm", "<b>x")]
    fit = imp.NHPP(actions={"<b>x": "arainf"}).fit(table(*rows))
    html = fit._repr_html_()
    assert "<b>" not in html
    assert "rho_&lt;b&gt;x" in html
    assert f"<td>{fit.params['shape']:.4g}</td>" in html


@pytest.mark.parametrize("size", [(1, 30), (10, 10)])
@pytest.mark.parametrize("model", [imp.ARAInf(), imp.ARA1()], ids=repr)
@pytest.mark.sweep
def test_chance_is_seldom_called_ageing(model, size):
    logs = (
        imp.HPP().at(rate=1).simulate(size[0], failures=size[1], seed=seed) for seed in range(150)
    )
    findings = sum(model.fit(log).summary().verdicts[0].startswith("The systems") for log in logs)
    assert stats.binom.sf(findings - 1, 150, 0.05) > 1e-3


def test_the_course_of_a_hazard_is_read_over_the_virtual_ages():
    model = imp.Renewal(baseline="lognormal")
    fit = model.fit(
        model.at(scale=100, shape=0.5).simulate(failures=2000, seed=1),
        fixed={"scale": 100, "shape": 0.5},
    )
    assert "rises up to an age of about 180, then falls" in fit.summary().verdicts[0]
