"""Labels never act on a terminal, and results print in any encoding."""

import importlib
import inspect
import io
import json
import pkgutil
import re
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from click.testing import CliRunner

import imperfect as imp
from imperfect.cli import main
from imperfect.console import printable
from imperfect.logs import write_csv

# With a line break in it, HERE would begin a line.
BAD = "é泵\x1b[31m\x1b]0;t\x07\x9b\u202e\r\nHERE"
SYSTEMS = Path(__file__).parents[1] / "data" / "systems"


def assert_harmless(text):
    assert not re.search(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]|\nHERE", text), text


@pytest.fixture(scope="module")
def frame():
    process = imp.ARAInf().at(scale=100, shape=3, rho=0.6, rho_pm=0.5)
    frame = process.simulate(6, horizon=700, pm_every=200, pm_actions=BAD, seed=1).to_frame()
    site = [f"{i % 2}{BAD}" for i in frame["system"]]
    return frame.assign(system=[f"{i}{BAD}" for i in frame["system"]], site=site, **{BAD: site})


@pytest.fixture(scope="module")
def results(frame):
    log = imp.read_log(frame, unit=BAD)
    fit = imp.ARAInf(covariates="site", actions={log.actions[0]: "arainf"}).fit(log)
    plain = imp.NHPP().fit(log)
    policy = imp.policies.BlockReplacement(repair_cost=5, replacement_cost=1)
    plant = imp.systems.read_model(SYSTEMS / "crews.toml")
    report = imp.report(log, title=BAD, seed=1)
    return {
        "fit": fit,
        "model": fit.model,
        "process": fit.process,
        "summary": fit.summary(),
        "intervals": fit.conf_int(),
        "ratios": fit.hazard_ratios(),
        "bootstrap": fit.bootstrap(20, seed=1),
        "forecast": imp.forecast(fit, horizon=50, draws=0, futures=200, seed=1),
        "mcf": imp.mcf(log),
        "groups": imp.compare_mcf(log, by="site"),
        "by group": imp.fit_groups(imp.HPP(), log, "site"),
        "compare": imp.compare(log, [imp.ARAInf(), fit.model]),
        "optimum": policy.optimize(plain, draws=0),
        "steady": imp.steady_state(imp.ARAInf().at(scale=1, shape=2, rho=0.5)),
        "plant": plant,
        "run": plant.run(2, seed=1),
        "report": report,
        "answers": report.answers,
    }


def shown(value, encoding):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding, newline="\n")) as stream:
        print(value, flush=True)
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "cp437", "ascii"])
def test_results_print_harmlessly_in_any_encoding(results, encoding):
    texts = {name: shown(result, encoding) for name, result in results.items()}
    for text in texts.values():
        assert_harmless(text)
    for name in "summary", "forecast", "groups", "report":
        assert r"\x1b[31m" in texts[name]
    assert ("p ≤ 0.0" if encoding in ("utf-8", "cp437") else "p <= 0.0") in texts["report"]
    assert ("泵" in texts["forecast"]) == (encoding == "utf-8")
    shown(results["fit"].log.describe(), encoding)
    assert results["forecast"].index[0] == f"1{BAD}"


def test_the_console_does_not_change_what_is_stored(results):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")):
        assert "泵" in results["fit"].model.name
        assert "泵" in repr(results["process"])
        assert printable("ρ ± Λ ≤ ∞, é") == r"rho +/- Lambda <= inf, \xe9"


def test_every_class_with_its_own_text_is_guarded():
    """Only those whose text is ASCII, or rests on one that is guarded, need not be."""
    bare = set()
    for found in pkgutil.walk_packages(imp.__path__, "imperfect."):
        if found.name.endswith("__main__"):
            continue
        for kind in vars(importlib.import_module(found.name)).values():
            own = vars(kind).get("__repr__") if inspect.isclass(kind) else None
            if inspect.isfunction(own) and own.__code__.co_filename.startswith(imp.__path__[0]):
                codes = {getattr(method, "__code__", None) for method in (own, kind.__str__)}
                if imp.Report.__repr__.__code__ not in codes:
                    bare.add(kind.__name__)
    assert bare <= {
        *("Baseline", "Copula", "FleetPlan", "IntervalChain", "Log", "Margin", "Net", "Posterior")
    }


def test_errors_and_warnings():
    for kind in imp.LogError, imp.MissingExtra, imp.ImperfectWarning:
        assert str(kind("a\x1b\nb")) == r"a\x1b\nb"
    with pytest.raises(imp.FileError) as caught:
        imp.load(BAD)
    assert_harmless(str(caught.value))


@pytest.mark.parametrize("charset", ["utf-8", "ascii"])
@pytest.mark.parametrize(
    ("words", "status"),
    [
        (["fit", "--covariates", "site", "--show", "intensity", "--show", "hazard-ratios"], 0),
        (["fit", "--covariates", "absent"], 2),
        (["fit", BAD], 2),
        (["forecast", "--horizon", "50", "--draws", "0", "--futures", "200"], 0),
        (["mcf", "--by", "site"], 0),
        (["mcf", "--by", "absent"], 2),
        (["describe", "-o", f"{BAD}/log.csv"], 2),
    ],
)
def test_commands(words, status, charset, frame, tmp_path):
    frame.to_parquet(path := tmp_path / "log.parquet")
    done = CliRunner(charset).invoke(main, [words[0], str(path), *words[1:]], color=True)
    assert done.exit_code == status, done.output
    assert_harmless((done.stdout_bytes + done.stderr_bytes).decode(charset))
    assert r"\x1b[31m" in done.output


def test_whatever_a_command_echoes_is_guarded(frame, tmp_path):
    frame.replace("\r\n", "", regex=True).to_parquet(path := tmp_path / "log.parquet")
    done = CliRunner().invoke(main, ["describe", str(path), "--by", "site"])
    assert r"site = 0é泵\x1b[31m\x1b]0;t\x07\x9b\u202eHERE" in done.stdout


def test_data_stay_as_they_are_except_on_a_terminal(frame):
    words = [
        "simulate",
        "--model=hpp",
        "--param=rate=1",
        "--horizon=2",
        "--pm-every=1",
        "--pm-actions",
    ]
    assert BAD.encode() in CliRunner().invoke(main, [*words, BAD]).stdout_bytes
    events = json.loads(CliRunner().invoke(main, [*words, BAD, "--json"]).stdout)["events"]
    assert BAD in [event["action"] for event in events]
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    write_csv(frame, terminal)
    assert_harmless(terminal.getvalue())
    assert r"\x1b[31m" in terminal.getvalue()
