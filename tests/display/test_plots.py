"""What is drawn, against values that are worked out here."""

import io
import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import integrate, optimize, stats

import imperfect as imp
from imperfect import plot

SMALL = imp.Log.from_gaps({"a": [2, 3, 5], "b": [4, 6], "c": [1, 7]}, censored=True)


def line(ax, label):
    (found,) = [each for each in ax.lines if each.get_label().startswith(label)]
    return np.asarray(found.get_xdata(), float), np.asarray(found.get_ydata(), float)


def band_at(ax, x):
    """The ends of the first band."""
    points = ax.collections[0].get_paths()[0].vertices
    heights = points[np.isclose(points[:, 0], x), 1]
    return heights.min(), heights.max()


def rows(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_matplotlib_is_loaded_only_when_asked_for():
    code = (
        "import sys, imperfect.cli, imperfect as imp\n"
        "assert not {'matplotlib', 'jinja2'} & set(sys.modules) and 'plot' in dir(imp)\n"
        "assert imp.plot.mcf and 'matplotlib' in sys.modules and not hasattr(imp, 'plots')"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_plots_import_as_a_module():
    from imperfect.plot import mcf

    assert mcf is imp.plot.mcf


def test_a_plot_makes_its_own_figure_or_uses_the_one_given(ax):
    assert plot.timeline(SMALL, ax=ax) is ax
    assert not pyplot.get_fignums()
    own = plot.timeline(SMALL)
    assert pyplot.get_fignums() == [own.figure.number]
    pyplot.close("all")


def test_timeline_shows_windows_failures_and_pm(ax):
    events = ["start", "failure", "pm", "end", "failure", "end"]
    frame = pd.DataFrame({"system": [*"aaaabb"], "time": [2, 3, 5, 9, 4, 6], "event": events})
    plot.timeline(frame, ax=ax)
    assert rows(ax) == ["a", "b"]
    assert np.array(line(ax, "Failure")).tolist() == [[3, 4], [1, 2]]
    assert np.array(line(ax, "PM")).tolist() == [[5], [1]]
    np.testing.assert_array_equal(line(ax, "Under")[0], [2, 9, np.nan, 0, 6, np.nan])


def test_a_thousand_systems_are_sorted_and_not_named(ax):
    ends = np.random.default_rng(0).uniform(1, 5, 1000)
    log = imp.HPP().at(rate=2).simulate(1000, horizon=ends, seed=1)
    plot.timeline(log, ax=ax)
    longest_first = np.sort(ends)[::-1]
    end, row = (values[1::3] for values in line(ax, "Under"))
    np.testing.assert_allclose(end[row.argsort()], longest_first)
    time, row = line(ax, "Failure")
    assert len(time) == log.n_failures
    assert (time <= longest_first[row.astype(int) - 1]).all()
    assert len(rows(ax)) < 15


def test_mcf_is_nelsons_with_its_bounds(ax):
    plot.mcf(SMALL, alpha=0.2, ax=ax)
    x, y = line(ax, "Observed")
    assert x.tolist() == [0, 1, 2, 4, 5, 10]
    np.testing.assert_allclose(y, np.array([0, 1, 2, 3, 4, 4]) / 3)
    last = imp.mcf(SMALL, alpha=0.2).table.iloc[-1]
    assert band_at(ax, 10) == pytest.approx((last["lower"], last["upper"]))


def test_a_models_curve_allows_for_late_entry_and_for_ends_at_a_failure(ax):
    frame = imp.NHPP().at(scale=1, shape=2).simulate(30, failures=12, seed=1).to_frame()
    starts = pd.DataFrame({"system": frame["system"].unique(), "time": 1.0, "event": "start"})
    fit = imp.NHPP().fit(pd.concat([starts, frame[frame["time"] > 1]]))
    x, y = line(plot.mcf({"power law": fit}, ax=ax), "power law")
    scale, shape = fit.params
    exact = (x / scale) ** shape - (1 / scale) ** shape
    # The error of the last point, where a single system is watched in 300 fleets, is 0.1.
    np.testing.assert_allclose(y, exact, atol=0.3)
    np.testing.assert_allclose(y[50], exact[50], rtol=0.03)


def test_a_models_curve_stops_its_systems_as_the_log_does(ax):
    model = imp.HPP(frailty="gamma")
    fit = model.fit(model.at(rate=1, frailty_var=0.3).simulate(200, failures=5, seed=1))
    x, y = line(plot.mcf({"true": fit}, ax=ax), "true")
    # Those still watched have had under five failures, a negative binomial number.
    rate, var, n = *fit.params, np.arange(5)[:, None]
    chances = stats.nbinom.pmf(n, 1 / var, 1 / (1 + var * rate * x))
    hazard = (chances * rate * (1 + var * n) / (1 + var * rate * x)).sum(0) / chances.sum(0)
    exact = integrate.cumulative_trapezoid(hazard, x, initial=0)
    np.testing.assert_allclose(y[x < 12], exact[x < 12], atol=4 * 0.03)


def test_long_names_leave_room_for_the_legend():
    figure = Figure((4.9, 3.5), layout="constrained")
    frame = pd.DataFrame({"system": "W" * 60, "time": [1, 2], "event": ["pm", "failure"]})
    ax = plot.timeline(imp.HPP().fit(frame), ax=figure.add_subplot())
    figure.draw_without_rendering()
    assert all(figure.bbox.contains(*p) for p in ax.get_legend().get_window_extent().corners())


def test_a_models_curve_follows_pm(ax):
    model = imp.NHPP(pm="perfect")
    fit = model.fit(model.at(scale=1, shape=3).simulate(20, horizon=4, pm_every=1, seed=1))
    x, y = line(plot.mcf(fit, ax=ax), "NHPP")
    scale, shape = fit.params
    np.testing.assert_allclose(y, (x // 1 + (x % 1) ** shape) / scale**shape, atol=0.05)


def test_mcf_draws_the_leaders_of_a_comparison_in_different_dashes(pumps, ax):
    plot.mcf(imp.compare(pumps.log, ["hpp", "nhpp", "renewal", "arainf"]), ax=ax)
    assert [each.get_label() for each in ax.lines] == ["Observed", "ARAInf", "NHPP", "Renewal"]
    assert len({each.get_linestyle() for each in ax.lines}) == 4


def test_mcf_adds_up_costs_by_group(ax):
    frame = pd.DataFrame(
        {"system": [*"aab"], "time": [1, 2, 3], "site": [*"xxy"], "cost": [5, 7, 4]}
    )
    plot.mcf(imp.read_log(frame, event=False, end=4), by="site", cost="cost", ax=ax)
    assert (line(ax, "x")[1][-1], line(ax, "y")[1][-1]) == (12, 4)


def test_virtual_age_and_intensity_follow_the_recursion(ax):
    fit = imp.ARAInf().fit(SMALL, fixed={"scale": 4, "shape": 2, "rho": 0.5})

    def age(t):
        return np.select([t < 2, t < 5], [t, 1 + t - 2], 2 + t - 5)

    for draw, factor in ((plot.virtual_age, 1), (plot.intensity, 2 / 16)):
        ax.clear()
        x, y = line(draw(fit, systems="a", ax=ax), "System a")
        between = ~np.isin(x, [2, 5])
        np.testing.assert_allclose(y[between], factor * age(x[between]))
        np.testing.assert_allclose(y[x == 5], factor * np.array([4, 2]))
        np.testing.assert_allclose(line(ax, "Failure")[1], factor * np.array([2, 4]))


def test_an_infinite_intensity_leaves_the_scale_to_the_rest(ax):
    fit = imp.Renewal().fit(SMALL, fixed={"scale": 4, "shape": 0.5})
    _, y = line(plot.intensity(fit, ax=ax), "System")
    assert np.median(y) < ax.get_ylim()[1] < y.max() < math.inf


def power_law(log):
    """The deviance of the power law, for systems that are all watched from new."""
    times = log.to_frame().query("event == 'failure'")["time"].to_numpy()

    def loglik(scale, shape):
        rates = shape / scale * (times / scale) ** (shape - 1)
        return np.log(rates).sum() - ((log.end / scale) ** shape).sum()

    def best_scale(shape):
        return ((log.end**shape).sum() / len(times)) ** (1 / shape)

    top = optimize.minimize_scalar(lambda b: -loglik(best_scale(b), b), bounds=(0.1, 9)).fun
    return lambda shape, scale=None: -2 * (top + loglik(scale or best_scale(shape), shape))


def test_profile_crosses_its_cutoff_at_the_ends_of_the_interval(pumps, ax):
    fit, deviance = imp.NHPP().fit(pumps.log), power_law(pumps.log)
    x, y = line(plot.profile(fit, "shape", alpha=0.1, ax=ax), "Profile")
    np.testing.assert_allclose(y, [deviance(shape) for shape in x], atol=1e-5)
    (shade,), cutoff = ax.patches, line(ax, "90% cutoff")[1][0]
    ends = shade.get_x(), shade.get_x() + shade.get_width()
    assert ends == pytest.approx(tuple(fit.conf_int(0.1).loc["shape"]))
    assert [deviance(end) for end in ends] == pytest.approx([cutoff] * 2, abs=0.01)


def test_contours_lie_at_the_chi_square_levels(pumps, ax):
    plot.contour(imp.NHPP().fit(pumps.log), "scale", "shape", ax=ax)
    drawn, deviance = [c for c in ax.collections if not c.filled], power_law(pumps.log)
    for contour, level in zip(drawn, (0.95, 0.5), strict=True):
        along = [deviance(shape, scale) for scale, shape in contour.get_paths()[0].vertices]
        np.testing.assert_allclose(along, stats.chi2(2).ppf(level), rtol=0.15)
        assert np.median(along) == pytest.approx(stats.chi2(2).ppf(level), rel=0.05)


def test_residuals_by_hand(ax):
    fit = imp.HPP().fit(SMALL)
    rate = 4 / 28
    x, y = line(plot.residuals(fit, ax=ax), "Times")
    np.testing.assert_allclose(x, np.cumsum([1 / 7, 1 / 6, 1 / 5, 1 / 4]))
    np.testing.assert_allclose(y, rate * np.array([1, 2, 3, 4]))
    assert band_at(ax, 1 / 7) == pytest.approx(stats.expon(scale=1 / 7).interval(0.95))
    ax.clear()
    x, y = line(plot.residuals(fit, "times", ax=ax), "Failures")
    np.testing.assert_allclose(x + y, 3 * np.array([1, 2, 4, 5]) / 28)
    ax.clear()
    expected = rate * np.array([10, 10, 8])
    _, y = line(plot.residuals(fit, "martingale", ax=ax), "Systems")
    np.testing.assert_allclose(y, ([2, 1, 1] - expected) / np.sqrt(expected))


def test_a_right_model_shows_no_trend_on_short_histories_and_a_wrong_one_does(ax):
    log = imp.ARAInf().at(scale=1, shape=3, rho=0.5).simulate(1000, horizon=4, seed=1)
    limit = stats.kstwobign.ppf(0.999) / log.n_failures**0.5
    for model, right in ((imp.ARAInf(), True), (imp.HPP(), False)):
        ax.clear()
        _, y = line(plot.residuals(model.fit(log), "times", ax=ax), "Failures")
        assert (np.abs(y).max() < limit) == right


def test_frailty_ranks_the_gamma_posteriors(ax):
    log = imp.Log.from_gaps({"a": [10], "b": [1] * 10, "c": [5, 5]}, censored=True)
    fit = imp.HPP(frailty="gamma").fit(log, fixed={"rate": 0.3, "frailty_var": 0.5})
    plot.frailty(fit, worst=2, ax=ax)
    laws = stats.gamma(2 + np.array([9, 1]), scale=1 / (2 + 3))
    assert (rows(ax), ax.get_ylabel()) == (["b", "c"], "The worst 2 of 3 systems")
    np.testing.assert_allclose(line(ax, "Frailty")[0], laws.mean())
    np.testing.assert_allclose(line(ax, "95%")[0].reshape(2, 3)[:, :2].T, laws.interval(0.95))


def test_steady_state_densities_of_a_renewal_process(ax):
    plot.steady_state(imp.Renewal().at(scale=2, shape=3), ax=ax)
    law = stats.weibull_min(3, scale=2)
    x, y = line(ax, "Time between")
    np.testing.assert_allclose(y, law.pdf(x), atol=1e-6)
    np.testing.assert_allclose(line(ax, "Time to")[1], law.sf(x) / law.mean(), atol=1e-6)
    hidden = imp.steady_state(imp.BrownProschan().at(scale=1, shape=2, p=0.4))
    assert "0 with probability 0.4" in (
        plot.steady_state(hidden, "age_after_repair", ax=ax).lines[-1].get_label()
    )


def test_forecasts_of_a_poisson_fleet(ax):
    table = imp.forecast(imp.HPP().at(rate=2), SMALL, horizon=[1, 3, 2], alpha=0.2)
    plot.forecast(table, ax=ax)
    assert rows(ax) == ["b", "c", "a"]
    np.testing.assert_allclose(line(ax, "Expected")[0], [6, 4, 2], rtol=0.03)
    assert line(ax, "80% prediction")[0][:2].tolist() == list(stats.poisson(6).interval(0.8))
    ax.clear()
    np.testing.assert_allclose(line(plot.forecast(table, "life", ax=ax), "Med")[0], np.log(2) / 2)
    ax.clear()
    stock, chance = plot.forecast(table, "spares", ax=ax).lines[0].get_data()
    np.testing.assert_allclose(chance, stats.poisson(12).cdf(stock), atol=0.02)


def test_a_backtest_shows_what_followed(ax):
    test = imp.backtest(imp.HPP().at(rate=1), SMALL, cut=1.5, horizon=4)
    seen, _ = line(plot.forecast(test, ax=ax), "Observed")
    assert dict(zip(rows(ax), seen, strict=True)) == {"a": 2, "b": 1, "c": 0}


def test_cost_curve_of_minimal_repair(ax):
    policy = imp.policies.BlockReplacement(repair_cost=1, replacement_cost=4)
    x, y = line(plot.cost_curve(policy.optimize(imp.NHPP().at(scale=1, shape=2)), ax=ax), "This")
    np.testing.assert_allclose(y, (4 + x**2) / x)
    assert np.ravel(line(ax, "Best")) == pytest.approx([2, 4], rel=1e-3)
    assert ax.get_xlim()[1] > 2
    ax.clear()
    plot.cost_curve(policy.optimize(imp.Renewal().at(scale=1, shape=1.1)), ax=ax)
    assert line(ax, "Run to")[1][0] == pytest.approx(1 / math.gamma(1 + 1 / 1.1))
    assert 1 < ax.get_xlim()[1] < 100  # the search goes on to millions of lives
    assert not any(each.get_label().startswith("Best") for each in ax.lines)


def decay(name="up"):
    delay = {"distribution": "exponential", "rate": 0.5}
    return imp.systems.Net(
        horizon=4,
        places={name: 10},
        transitions={"fail": {"input": name, "delay": delay}},
        sensors={name: {"place": name, "statistic": "final", "times": [1, 2, 3]}},
    )


def test_measures_over_time_and_along_a_sweep(ax):
    x, y = line(plot.measures(decay().run(2000, seed=1), ax=ax), "Mean")
    share = np.exp(-x / 2)
    errors = np.sqrt(10 * share * (1 - share) / 2000)
    assert x.tolist() == [1, 2, 3]
    assert (np.abs(y - 10 * share) < 4 * errors).all()
    assert np.ptp(band_at(ax, 1)) == pytest.approx(2 * 1.96 * errors[0], rel=0.1)
    ax.clear()
    keys = {"horizon": [6, 4], "places.up": [10, 20]}
    x, y = line(plot.measures(decay().sweep(keys, replications=2000, seed=1), ax=ax), "places.up=2")
    assert x.tolist() == [4, 6]
    np.testing.assert_allclose(y, 20 * np.exp(-x / 2), atol=0.14)


def test_labels_stay_text(nasty, ax):
    frame = pd.DataFrame({"system": nasty, "time": [1, 2, 3, 4, 5], "$a$": nasty, "_$c^$": 1})
    log = imp.read_log(frame, event=False, end=6, unit="$h^$")
    fit = imp.NHPP(frailty="gamma").fit(log)
    table = imp.forecast(fit.process, log, horizon=1, futures=100)
    for draw, labelled in (
        (lambda: plot.timeline(log, ax=ax), True),
        (lambda: plot.mcf(log, by="$a$", cost="_$c^$", ax=ax), True),
        (lambda: plot.mcf(dict.fromkeys(nasty, fit) | {"_spare": fit}, ax=ax), True),
        (lambda: plot.intensity(fit, systems=nasty, ax=ax), True),
        (lambda: plot.frailty(fit, ax=ax), True),
        (lambda: plot.forecast(table, "life", ax=ax), True),
        (lambda: plot.profile(fit, "scale", points=5, ax=ax), False),
        (lambda: plot.measures(decay("_$x^$ 泵").run(5, seed=1), ax=ax), False),
    ):
        ax.clear()
        draw()
        ax.figure.savefig(io.BytesIO(), format="png", dpi=20)  # a missing glyph would warn
        with pyplot.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(svg := io.StringIO(), format="svg")
        wanted = [r"$\frac{$ &amp; $", "_spare", r"\x01"] if labelled else ["^$"]
        assert [text for text in wanted if text not in svg.getvalue()] == []


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: plot.intensity(fit.log), "needs a Fit"),
        (lambda fit: plot.timeline(fit.log, ax="left"), "matplotlib Axes"),
        (lambda fit: plot.profile(fit, "beta"), "Choose from scale, shape, rho"),
        (lambda fit: plot.contour(fit, "rho", "rho"), "two different"),
        (lambda fit: plot.residuals(fit, "qq"), "'rescaled', 'times', 'martingale'"),
        (lambda fit: plot.frailty(fit), "frailty='gamma'"),
        (lambda fit: plot.mcf(fit, cost="Cost"), "Pass a log"),
        (lambda fit: plot.mcf([fit, imp.HPP().fit(SMALL)]), "different data"),
        (lambda fit: plot.mcf([fit.log, fit]), "leave it out"),
        (lambda fit: plot.mcf(imp.mcf(fit.log)), "the log itself"),
        (lambda fit: plot.steady_state(fit, "mean"), "'interval'"),
        (lambda fit: plot.forecast(fit.log.to_frame()), "whole table"),
        (lambda fit: plot.cost_curve(fit), "optimize"),
        (lambda fit: plot.measures(decay().run(2), "down"), "Choose from up"),
    ],
)
def test_bad_input_is_refused_before_a_figure_opens(pumps, call, words):
    with pytest.raises(imp.ModelError, match=words):
        call(pumps)
    assert not pyplot.get_fignums()


def test_level_sets_are_the_curves_with_their_indices(ax):
    found = imp.studies.compare_approximations("IV", replicates=0, failures=2000, predictions=50)
    x, y = line(plot.level_sets(found, ax=ax), "HPP (")
    gini = 2 * np.trapezoid(x - y, x)
    assert gini > 0.1
    assert f"HPP ({gini:.3f})" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_copula_has_its_contours_and_the_ranks_of_the_pairs(ax):
    log = imp.datasets.load("signal_012110")
    fit = imp.IAT1().fit(log)
    x, y = line(plot.copula(fit, ax=ax), "Pairs")
    np.testing.assert_allclose(
        [x, y], stats.rankdata([log.gaps()[:-1], log.gaps()[1:]], axis=1) / 8
    )
    lines = ax.collections[1]
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        np.testing.assert_allclose(fit.copula.pdf(*path.vertices.T), level, rtol=0.01)
    with pytest.raises(imp.ModelError, match="needs a process or a fit of IAT1"):
        plot.copula(imp.SIM().fit(log))
