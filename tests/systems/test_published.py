"""The shipped models against the published cases, as recomputed by independent programs."""

import math

import pandas as pd
import pytest

from imperfect.systems import Group, Plant
from tests.systems.checks import agrees, shipped, weibull


@pytest.mark.parametrize(
    ("interval", "failures", "replacements"),
    [
        (1000, 12.273, 2.656),
        (500, 9.960, 5.991),
        (200, 6.525, 11.039),
        (100, 4.287, 14.387),
        (50, 2.788, 16.652),
        (20, 1.745, 18.249),
        (10, 1.373, 18.823),
    ],
)
def test_periodic_inspection(interval, failures, replacements):
    run = shipped("cbm_periodic").at(interval=interval).run(min(300 * interval, 30_000), seed=1)
    agrees(run, "failures", failures, 0.002, 5e-4)
    agrees(run, "replacements", replacements, 0.002, 5e-4)


@pytest.mark.parametrize(
    ("model", "changes", "failures", "replacements"),
    [
        ("cbm_continuous", {}, (0.999, 0.001), (19.408, 0.002)),
        ("cbm_continuous", {"false_alarm_scale": 1446.8}, (0.969, 0.003), (19.823, 0.007)),
        ("cbm_periodic", {"interval": 1000, "closed": True}, (12.273, 0.001), (2.965, 0.005)),
        ("cbm_periodic", {"interval": math.inf}, (14.106, 0.001), (0, 0)),
    ],
)
def test_other_kinds_of_monitoring(model, changes, failures, replacements):
    run = shipped(model).at(changes).run(50_000, seed=2)
    agrees(run, "failures", *failures, 5e-4)
    agrees(run, "replacements", *replacements, 5e-4)


def test_replacement_at_a_fixed_age_instead_of_monitoring():
    expire = {"output": "replaced", "delay": 500, "age": "service"}
    changes = {
        "interval": math.inf,
        "transitions.expire_good": expire | {"input": "good"},
        "transitions.expire_damaged": expire | {"input": "damaged"},
        "transitions.install.keep": 0,
        "transitions.restore.keep": 0,
    }
    run = shipped("cbm_periodic").at(changes).run(50_000, seed=3)
    agrees(run, "failures", 5.347, 0.002, 5e-4)
    agrees(run, "replacements", 15.459, 0.001, 5e-4)


@pytest.mark.parametrize(
    ("changes", "operating", "waiting", "mean_waiting"),
    [
        ({"to_test": 0}, (191.52, 0.01), (0, 0), (0, 0)),
        ({"to_repair": 0}, (191.76, 0.01), (1.177, 0.008), (1.143, 0.002)),
        ({}, (193.43, 0.01), (0.0125, 0.0005), (0.012, 0)),
        ({"to_repair": 0, "test_time": 2}, (145.81, 0.09), (48.93, 0.09), (29.25, 0.05)),
        ({"test_time": 2}, (193.23, 0.03), (0.060, 0.003), (0.058, 0)),
    ],
)
def test_bad_actors(changes, operating, waiting, mean_waiting):
    run = shipped("bad_actors").at(changes).run(2000, seed=4)
    agrees(run, "operating", *operating, 5e-3)
    agrees(run, "waiting", *waiting, 5e-4)
    agrees(run, "mean_waiting", *mean_waiting, 5e-4)


@pytest.mark.parametrize(
    ("scrap", "repairs", "replacements", "millions"),
    [
        ((83_847, 1.802), 1.5457, 0.7663, 3.684),
        ((121_699, 1.230), 1.6471, 0.6656, 3.321),
        ((73_288, 2.165), 1.4786, 0.8336, 3.926),
    ],
)
def test_blades(scrap, repairs, replacements, millions):
    run = shipped("blades").at({"components.blade.scrap": weibull(*scrap)}).run(2000, seed=5)
    agrees(run, "pms", repairs, 6e-4, per=800)
    agrees(run, "replacements", replacements, 6e-4, per=800)
    agrees(run, "cost", millions, 0.002, 5e-4, per=1e6)


@pytest.mark.parametrize(
    ("factor", "millions"), [(0.5, 7.72), (0.75, 5.36), (1.25, 3.01), (1.5, 2.39)]
)
def test_blades_cost_less_with_rarer_shop_visits(factor, millions):
    means = {
        "inspections.shop.first.mean": 37_600 * factor,
        "inspections.shop.every.mean": 34_400 * factor,
    }
    agrees(shipped("blades").at(means).run(500, seed=6), "cost", millions, 0.002, 5e-3, per=1e6)


@pytest.mark.parametrize(
    ("limit", "by_crews", "without_waiting"),
    [
        (60, (1793.6, 1750.9, 1786.2), 1665.69),
        (40, (1784.6, 1735.7, 1770.7), 1650.73),
        (25, (1784.2, 1714.7, 1747.0), 1626.62),
        (18, (1838.2, 1730.8, 1760.3), 1639.66),
    ],
)
def test_crews(limit, by_crews, without_waiting):
    plant = shipped("crews").at(age_limit=limit)
    for crews, expected in enumerate(by_crews, 1):
        agrees(plant.at(crews=crews).run(400, seed=7), "cost_rate", expected, 0.4, 0.05)
    agrees(plant.at(crews=None, crew_cost=None).run(400, seed=7), "cost_rate", without_waiting)


def midsize_row(means):
    """Failures of each type, then renewals of unfailed parts of types 1–2 and of 3–4."""
    renewed = [means[f"type{i}.replacements"] - means[f"type{i}.failures"] for i in (1, 2, 3, 4)]
    return [*(means[f"type{i}.failures"] for i in (1, 2, 3, 4)), sum(renewed[:2]), sum(renewed[2:])]


def midsize_errors(stderr):
    """Combined in quadrature, as independent errors are."""
    both = [
        math.hypot(stderr[f"type{i}.replacements"], stderr[f"type{i}.failures"])
        for i in (1, 2, 3, 4)
    ]
    sums = math.hypot(*both[:2]), math.hypot(*both[2:])
    return [*(stderr[f"type{i}.failures"] for i in (1, 2, 3, 4)), *sums]


def check_midsize(mean, stderr, expected, errors):
    rows = zip(midsize_row(mean), midsize_errors(stderr), expected, errors, strict=True)
    for found, own, value, theirs in rows:
        assert abs(found - value) <= 4 * math.hypot(own, theirs) + 5e-4


def test_midsize_coupled_and_uncoupled():
    plant = shipped("midsize")
    run = plant.run(100_000, seed=8)
    expected = (0.2844, 0.4247, 0.2355, 0.4451, 40.753, 19.809)
    check_midsize(run.mean, run.stderr, expected, (5e-4, 6e-4, 5e-4, 6e-4, 0.004, 0.002))
    run = plant.at(closed=False).run(20_000, seed=8)
    check_midsize(run.mean, run.stderr, (*expected[:4], 38.97, 18.03), (6e-4,) * 4 + (0.02, 0.01))
    alone = {}
    for i, (scale, shape, limit) in enumerate([(8, 2, 1), (2.5, 4, 1), (12, 2, 2), (4, 4, 2)], 1):
        components = {f"type{i}": {"life": weibull(scale, shape)}}
        alone |= dict(
            5 * Group(horizon=4, closed=True, age_limit=limit, components=components).solve().mean
        )
    assert midsize_row(alone)[:4] == pytest.approx((0.3109, 0.5057, 0.2752, 0.6065), abs=1e-4)
    assert midsize_row(alone)[4:] == pytest.approx((39.186, 19.121), abs=1e-3)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("winning-ratio", (0.2835, 0.423, 0.2339, 0.437, 41.008, 19.963)),
        ("winning-ratio-exact", (0.2848, 0.425, 0.2365, 0.445, 40.683, 19.722)),
    ],
)
@pytest.mark.sweep
def test_midsize_with_one_part_and_two_fitted_clocks(method, expected):
    lives = {1: weibull(8, 2), 2: weibull(2.5, 4), 3: weibull(12, 2), 4: weibull(4, 4)}

    def part(life, level):
        task = {"at": "stop", "action": "replace", "interval": level}
        return {"life": life, "triggers": {"stop": level}, "tasks": task}

    mean, stderr = {}, {}
    for i, life in lives.items():
        components = {f"type{i}": part(life, (i + 1) // 2)}
        for level, types in ((1, (1, 2)), (2, (3, 4))):
            others = {f"t{j}": {"life": lives[j], "count": 5 - (i == j)} for j in types}
            group = Group(horizon=4, age_limit=level, components={"own": {"life": life}, **others})
            clock = group.solve(method).clocks.loc["own"]
            components[f"level{level}"] = part(weibull(*clock), level)
        plant = Plant(
            horizon=4, closed=True, components=components, inspections={"stop": {"every": 1}}
        )
        run = plant.run(100_000, seed=9)
        mean, stderr = mean | dict(5 * run.mean), stderr | dict(5 * run.stderr)
    check_midsize(mean, stderr, expected, (1e-3,) * 4 + (0.002, 0.002))


QUANTITIES = {
    "repair": "pms",
    "replace": "replacements",
    "inspection": "inspections",
    "induced": "induced",
}
QUANTITIES |= {f"FM{i}": f"failures.mode{i}" for i in (1, 2, 3)}


@pytest.fixture(scope="module")
def inputs(shared):
    return pd.read_csv(shared / "systems" / "turbine_parameters.csv", index_col="type")


def as_printed(inputs):
    """The changes that turn the shipped turbine into the inputs as the thesis prints them."""
    changes = {}
    for kind, row in inputs.iterrows():
        at = f"components.type{kind}"
        changes |= {f"{at}.hard_life": row["life"], f"{at}.scrap.scale": row["scrap_scale"]}
        for i in (1, 2, 3):
            if pd.notna(row[f"fm{i}_scale"]):
                changes[f"{at}.modes.mode{i}.life.scale"] = row[f"fm{i}_scale"]
    return changes


def check_turbine(result, inputs, table, column, errors=None):
    """Every count for one part, to 3% if it has no `errors`. Rare ones may not occur at all."""
    checked = 0
    for row in table.dropna(subset=column).to_dict("records"):
        measure = f"type{row['type']}.{QUANTITIES[row['quantity']]}"
        if measure not in result.mean:
            assert row[column] == 0
        elif row[column] > 0.01:
            count = inputs.loc[row["type"], "count"]
            if errors:
                agrees(result, measure, row[column], row[errors], 1e-6, per=count)
            else:
                assert result.mean[measure] / count == pytest.approx(row[column], rel=0.03), measure
                assert result.stderr[measure] / count < 0.0075 * row[column], measure
            checked += 1
    assert checked > 20


@pytest.mark.parametrize(
    ("effect", "cost", "failures"),
    [("perfect", (599.5, 0.5), (20.21, 0.02)), ("minimal", (741.0, 0.7), (23.98, 0.02))],
)
def test_the_coupled_turbine(effect, cost, failures):
    run = shipped("gas_turbine").at(effect=effect).run(2000, seed=10)
    agrees(run, "cost", *cost)
    agrees(run, "failures", *failures)


@pytest.mark.parametrize("reading", "EP")
@pytest.mark.parametrize("effect", ["perfect", "minimal"])
def test_every_count_of_the_coupled_turbine(shared, inputs, reading, effect):
    table = pd.read_csv(shared / "systems" / "turbine_coupled.csv")
    plant = shipped("gas_turbine").at(as_printed(inputs) if reading == "P" else {}, effect=effect)
    rows = table[(table["reading"] == reading) & (table["policy"] == effect)]
    check_turbine(
        plant.run(1500, seed=11), inputs, rows, "fully_coupled_horizon8", "se_fully_coupled"
    )


@pytest.mark.parametrize(("effect", "horizon"), [("perfect", 8.1), ("minimal", 8.01)])
@pytest.mark.sweep
def test_the_turbines_one_part_models(shared, inputs, effect, horizon):
    """Tables 7 and 8 have no coupling; Table 10 is the mean field."""
    plant = shipped("gas_turbine").at(effect=effect, horizon=horizon)
    alone = pd.read_csv(shared / "systems" / "turbine.csv").query("policy == @effect")
    result = plant.mean_field(640, iterations=0, setback=3, seed=12)
    check_turbine(result, inputs, alone, "reading_E", "se_E")
    table = pd.read_csv(shared / "systems" / "turbine_coupled.csv")
    rows = table.query("reading == 'E' and policy == @effect")
    field = plant.mean_field(4800, setback=3, seed=12)
    assert field.converged
    check_turbine(field, inputs, rows, "printed_table10")
