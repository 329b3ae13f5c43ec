"""What is too large is refused by name, before the work begins."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import imperfect as imp
from imperfect import limits
from imperfect.cli import main
from imperfect.inference.records import read_file, write_file
from imperfect.multipliers import formulas
from imperfect.multipliers.covariates import make_design

PROCESS = imp.ARAInf().at(scale=1, shape=2, rho=0.5)
LIFE = imp.Weibull(scale=1, shape=2)
BLOCK = imp.policies.BlockReplacement(repair_cost=5, replacement_cost=1, period=1)
CREWS = Path(__file__).parents[1] / "data" / "systems" / "crews.toml"
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and sparse files")


@pytest.fixture(scope="module")
def fit():
    return imp.ARAInf().fit(imp.datasets.load("simulated_pumps"))


@pytest.fixture
def capped():
    """Leaves the process 2 GiB of address space."""
    import resource

    import psutil

    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**31, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_AS, before)


COUNTS = {
    "draws": lambda fit, n: fit.draws(n),
    "bootstrap": lambda fit, n: fit.bootstrap(n),
    "forecast draws": lambda fit, n: imp.forecast(fit, horizon=9, draws=n),
    "futures": lambda fit, n: imp.forecast(fit, horizon=9, futures=n),
    "tests": lambda fit, n: imp.lr_tests(fit, replicates=n),
    "folds": lambda fit, n: imp.compare(fit.log, by="prediction", folds=n),
    "points": lambda fit, n: fit.intensity(n // 200),
    "samples": lambda fit, n: LIFE.rvs((n // 10, 10)),
    "policy": lambda fit, n: BLOCK.simulate(PROCESS, n, horizon=3),
    "components": lambda fit, n: imp.Superposed(n),
    "lengths": lambda fit, n: imp.studies.errors_by_length("B", [n]),
    "study": lambda fit, n: imp.studies.ignored_frailty(systems=n),
    "predictions": lambda fit, n: imp.studies.compare_approximations("B", predictions=n),
}


@linux
@pytest.mark.parametrize("call", COUNTS.values(), ids=COUNTS)
def test_counts(call, fit, capped):
    with pytest.raises(imp.ModelError, match=r"limit of 1,000,000,000.*Ask for fewer"):
        call(fit, 10**9)
    with pytest.raises(imp.ModelError, match=r"of memory, past the limit of .* GiB"):
        call(fit, 5 * 10**8)


def test_counts_that_take_time_and_no_memory(fit):
    plant = imp.systems.read_model(CREWS)
    for call, limit in (
        (lambda: plant.run(10**9), "1,000,000,000"),
        (lambda: plant.sweep({"crews": range(1, 10**12)}), "10,000 combinations"),
        (lambda: imp.plot.contour(fit, "rho", "shape", points=10**4), "1,000,000"),
        (lambda: imp.studies.ignored_frailty(replicates=10**6), "1,000,000"),
        (lambda: PROCESS.simulate(10**400, horizon=1), "the limit"),
    ):
        with pytest.raises(imp.ModelError, match=limit):
            call()


def test_a_count_that_only_caps_the_work_may_be_huge():
    assert PROCESS.simulate(2, failures=10**12, horizon=1, max_events=10**12).n_systems == 2
    assert imp.systems.read_model(CREWS).run(10**9, precision=0.5, seed=1).replications < 10**5


@linux
@pytest.mark.parametrize(
    "call",
    [
        lambda: PROCESS.simulate(9 * 10**7, failures=1),
        lambda: PROCESS.simulate(9 * 10**7, horizon=1),
        lambda: PROCESS.simulate(failures=10**9, max_events=10**10),
        lambda: imp.SRP([LIFE] * 3).simulate(9 * 10**7, failures=1),
        lambda: imp.SRP([LIFE] * 1000).simulate(10**6, failures=1),
    ],
)
def test_a_fleet_that_cannot_fit(call, capped):
    with pytest.raises(imp.SimulationError, match="GiB of memory, past the limit"):
        call()
    assert PROCESS.simulate(10**6, failures=1).n_systems == 10**6


def test_memory_that_runs_out_on_the_way(monkeypatch):
    monkeypatch.setattr("imperfect.inference.process.stream_keys", lambda *_: np.empty(2**58))
    with pytest.raises(imp.SimulationError, match="limit of the memory"):
        PROCESS.simulate(failures=1)
    monkeypatch.setattr("imperfect.logs.Log.describe", lambda _: np.empty(2**58))
    done = CliRunner().invoke(main, ["describe", str(imp.datasets.path("simulated_pumps"))])
    assert (done.exit_code, "memory ran out" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({}, 900),
        ({"self/cgroup": "0::/a/b", "a/b/memory.max": "max", "a/memory.max": 500 * 1024}, 400),
        ({"self/cgroup": "4:memory:/gone", "memory/memory.limit_in_bytes": 300 * 1024}, 200),
    ],
)
def test_the_machine_s_and_the_container_s_memory(files, free, tmp_path, monkeypatch):
    common = {"meminfo": "MemAvailable: 900 kB", "self/status": "RssAnon:\t100 kB"}
    for name, text in (common | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(limits, "_PROC", tmp_path)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    assert limits.free_memory()[0] == free * 1024


@linux
@pytest.mark.parametrize(("gib", "message"), [(5, "limit of 4 GiB"), (1, "memory, past the limit")])
def test_huge_files(gib, message, tmp_path, capped):
    with (path := tmp_path / "huge.json").open("wb") as file:
        file.write(b'{"format": "imperfect",')
        file.truncate(gib * 2**30)
    with pytest.raises(imp.FileError, match=message):
        imp.load(path)
    with pytest.raises(imp.FileError, match=message):
        imp.studies.errors_by_length("B", [10], replicates=2, resume=path)
    with pytest.raises(imp.ModelError, match="64 MB, the limit"):
        imp.systems.read_model(path)
    with pytest.raises(imp.FileError, match="not written by save"):
        imp.load("/dev/zero")


def test_nothing_is_saved_that_could_not_be_loaded(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("imperfect.inference.records.MAX_BYTES", 1000)
    with pytest.raises(imp.FileError, match="could not be loaded"):
        fit.save(tmp_path / "fit.json")


@pytest.fixture(scope="module")
def wide():
    rng, n = np.random.default_rng(0), 20_000
    labels = {name: rng.integers(0, 30, n).astype(str).astype(object) + name for name in "abc"}
    frame = pd.DataFrame({"system": range(n), "time": 1.0, "x": rng.random(n), **labels})
    return imp.read_log(frame)


FORMULAS = {
    "I(9**9**9)": r"limit of 1.8e\+308",
    "I(x * abs(9) ** 9**9)": r"limit of 1.8e\+308",
    **{
        f"I({nine}**9**9)": r"limit of 1.8e\+308"
        for nine in (
            *("((1<2)+8)", "(9-9*(1>2))", "((x is x)+8)", "((not 0)+1)", "(0 or 9)"),
            *("(9 if 1 else 0)", "[x, 9][1]", "I(data=9)", "C(9, levels=x)", "np.abs([10**30])"),
            "np.where(x > 0, 10**30, 0)",
        )
    },
    "I([0] * ((1<2) * 10**10))": "repeats .* limit of 1,000",
    "poly(x, (1<2) * 10**9)": "limit of 5,000",
    "{1 << 10**10}": r"limit of 1.8e\+308",
    "I(np.power(10**30, 10**9))": r"limit of 1.8e\+308",
    "C(a, levels=[0] * 10**10)": "repeats .* limit of 1,000",
    "poly(x, 10**9)": "limit of 5,000",
    "bs(x, df=10**6)": "limit of 5,000",
    "bs(x, degree=4000)": "spline, past the limit of 20",
    "cc(x, 4999)": "spline, past the limit of 1,000",
    "bs(x, 50, None, 21)": "spline, past the limit of 20",
    "bs(x, None, None, 30000)": "limit of 5,000",
    "poly(poly(x, 999), 999, True)": "limit of 5,000",
    **dict.fromkeys(
        ['I("%999999999d" % 1)', 'I(("%*" + "d") % (999999999, 1))', 'I(I("%999999999d") % x)'],
        "characters, past the limit of 1,000",
    ),
    'I(a + "z" * 999 + "z" * 999)': "repeats .* limit of 1,000",
    'I(np.where(x > 0, "a", a) * 10**9)': "repeats .* limit of 1,000",
    "(a + b + c + x)**99": "limit of 1,000,000",
    "*".join(f"x{i}" for i in range(40)): "limit of 5,000",
    "x + " * 30_000 + "x": "limit of 100,000",
    f"I({'-' * 30_000}x)": "nested too deeply",
    "x + (": "no formula",
    "x | a": "no formula",
}


@pytest.mark.parametrize(("formula", "message"), FORMULAS.items(), ids=[f[:25] for f in FORMULAS])
def test_formulas_given_and_saved(formula, message, wide, tmp_path):
    with pytest.raises(imp.ModelError, match=message):
        imp.HPP(covariates=formula).fit(wide)
    PROCESS.save(path := tmp_path / "saved.json")
    record = read_file(path)
    record["model"]["options"]["covariates"] = formula
    write_file(record, path)
    for trust in False, True:
        with pytest.raises(imp.FileError, match=message):
            imp.load(path, trust=trust)


@pytest.mark.parametrize(
    "formula",
    [
        *("C(system)", "C(x, contr.sum)", "a:b:c", "a*b*c", "I(a + b + c)", "I(a * 10**9)"),
        *(
            "bs(x, None, x)",
            "cr(x, knots=[1, 2, 3, 4, 5, 6] * 1000)",
            "C(a, levels=x)",
            "cc(x, None, [1, 2] * 900)",
        ),
        *("I(a % 1)", "I(np.maximum(a, b) * 10**9)"),
    ],
)
def test_too_many_levels(formula, wide):
    with pytest.raises(imp.ModelError, match=r"past the limit of [15],000\."):
        imp.HPP(covariates=formula).fit(wide)


@linux
def test_a_design_that_cannot_fit(wide, capped):
    with pytest.raises(imp.ModelError, match=r"20,000 rows of 3,999 .* memory.*frailty='gamma'"):
        imp.HPP(covariates="C(system // 5)").fit(wide)


@pytest.mark.parametrize(
    "formula",
    [
        "a*b + x",
        "a:b + a:x",
        "(a + b + x)**2",
        "C(x > 0.5) + I(x * 10**-400 + 2**10)",
        "poly(x, 3):a + center(x)",
        "a / x + C(`b`)",
        "I(np.where(a == '1a', x, 0) * 5000 % 7) + bs(x, 6, None, 2) + bs(x, knots=[0.3, 0.6], "
        "degree=3)",
        "I((x > 0.5) * 5000) + I(2.0 ** (x - 2020) + 2 ** (np.maximum(2020, x) - 2020) * x)",
        "I(x * 10 ** np.log10(5000)) + I((a == 'a') * 5000 + x**2)",
    ],
)
def test_columns_are_counted_as_formulaic_makes_them(formula, wide):
    frame = wide.columns[:500].reset_index(drop=True)
    made = make_design(formula, frame, None, str)
    assert formulas._width(formulas.checked_terms(formula), frame) == len(made.names)


def test_the_page_lists_every_limit():
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
    for name, value in vars(limits).items():
        if name.isupper() and isinstance(value, int) and not name.startswith("_"):
            forms = f" {value:,}", f" {value >> 20} MiB", f" {value >> 30} GiB"
            assert any(form in page for form in forms[: 1 + 2 * (value % 2**20 == 0)]), name
