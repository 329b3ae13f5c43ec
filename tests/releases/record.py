"""What a program can rely on in a release: names, signatures, columns, flags, keys and files.

To record a release, run this file with that release first on the path:

    PYTHONPATH=path/to/release python tests/releases/record.py > tests/releases/0.2.0.toml

It goes by public names alone, so it holds wherever the code moves.
"""

import ast
import dataclasses
import functools
import importlib
import inspect
import json
import tomllib
import typing
import warnings
from pathlib import Path

import click
import numpy as np
import pandas as pd
from click.testing import CliRunner

import imperfect as imp
from imperfect.cli import main

SAVED = Path(__file__).parents[1] / "saved"
PACKAGES = """
    datasets plot policies studies systems baselines logs models models.pooled numerics.copulas
    analysis analysis.forecasts analysis.steady display.reporting display.plot
"""
MODULES = ["imperfect", *(f"imperfect.{name}" for name in PACKAGES.split())]
PATHS = [
    "imperfect.analysis.steady.pooled.PooledSteadyState",
    "imperfect.models.summary.Summary",
    "imperfect.baselines.margin.Margin",
]
# The classes that users call. Others are only ever returned, so their constructors may change.
BUILT = "Model PooledModel SRP Population Distribution Policy Plant Net Group Log Frank"
# What the layers use of each other in these classes. The manual leaves it out too.
LAYERED = (
    "Model PooledModel Process PooledProcess Fitted BaseFit Distribution Margin Copula Baseline"
)
INTERNAL = """
    adjust ageing_of as_table baseline both_longer by_kind coefficients comparable cost counts
    cutoffs default_baseline describe equilibria equilibrium exact_jets exposure family fit_settled
    following hidden independence is_a kept_by_pm lasting level likelihood log_density
    log_terms longer_given mechanism notes_on opening parameters period present processes repair
    require routine run searched settling size spread stalls_because start sums tail_mean thetas
    through title values
"""
ATTRIBUTE = "attribute"


# Names and signatures


def find(path):
    if path in MODULES:
        return importlib.import_module(path)
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def exported(module, everything=False):
    if hasattr(module, "__all__"):
        return sorted(module.__all__)
    return sorted(
        name
        for name, value in vars(module).items()
        if name[0] != "_" and (everything or getattr(value, "__module__", "") == module.__name__)
    )


def public_paths():
    """Each module, and each class by the first of its names."""
    paths = [f"{module}.{name}" for module in MODULES for name in exported(find(module))]
    classes = {}
    for path in [*paths, *PATHS]:
        if inspect.isclass(find(path)):
            classes.setdefault(find(path), path)
    return [*MODULES, *classes.values()]


class _Spelled(str):
    __repr__ = str.__str__


def signature(function, method=False):
    """Without annotations. A default that is no plain value shows as `...`."""

    def plain(parameter):
        default = parameter.default
        if default is not parameter.empty:
            values = default if isinstance(default, tuple) else [default]
            simple = all(isinstance(value, str | int | float | None) for value in values)
            default = _Spelled(repr(default) if simple else "...")
        return parameter.replace(annotation=parameter.empty, default=default)

    parameters = list(inspect.signature(function).parameters.values())[method:]
    return str(inspect.Signature(list(map(plain, parameters))))


def ancestors(kind):
    return {base.__name__ for base in kind.__mro__}


def members(thing, everything):
    """Of a module, a class or an instance. Only a record leaves the internal ones out."""
    if inspect.ismodule(thing):
        values = {name: getattr(thing, name) for name in exported(thing, everything)}
        return {
            name: signature(value) if inspect.isfunction(value) else ATTRIBUTE
            for name, value in values.items()
        }
    kind = thing if inspect.isclass(thing) else type(thing)
    if typing.is_typeddict(kind):
        return dict.fromkeys(sorted(kind.__required_keys__ | kind.__optional_keys__), ATTRIBUTE)
    ours = [base for base in kind.__mro__ if base.__module__.startswith("imperfect")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    if thing is not kind:
        names |= set(getattr(thing, "__dict__", ()))
    if everything:
        names |= {name for base in ours for name in inspect.get_annotations(base)}
    else:
        names -= {"keep_events", "binding", "maximum", "effects", "coding", "terms", "intervals"}
        if ancestors(kind) & set(LAYERED.split()):
            names -= set(INTERNAL.split())
        if "Baseline" in ancestors(kind):
            names &= {"name"}
    found = {}
    if thing is kind and issubclass(kind, BaseException):
        found["caught as"] = sorted(ancestors(kind) - {"object", "BaseException", kind.__name__})
    elif thing is kind and ancestors(kind) & set(BUILT.split()) and not inspect.isabstract(kind):
        found["called as"] = signature(kind)
    for name in sorted(name for name in names if name[0] != "_"):
        value = next((vars(base)[name] for base in ours if name in vars(base)), None)
        if inspect.isfunction(value):
            found[name] = signature(value, method=True)
        elif isinstance(value, classmethod | staticmethod):
            found[name] = signature(getattr(kind, name))
        else:
            found[name] = ATTRIBUTE
    return found


# What calls return


@functools.cache
def pumps():
    return imp.datasets.load("simulated_pumps").select([1, 2, 3, 4, 5, 6])


@functools.cache
def fit():
    return imp.ARAInf().fit(pumps())


def saved(name):
    return (imp.load if name.endswith(".json") else imp.systems.read_model)(SAVED / name)


def block():
    return imp.policies.BlockReplacement(repair_cost=5, replacement_cost=1)


def frail():
    return imp.NHPP(frailty="gamma").at(scale=400, shape=2, frailty_var=0.3)


def power_law():
    return imp.NHPP().at(scale=100, shape=2)


# The attributes that hold tables.
TABLES = "table params measures curve curves decisions events systems summary diagnostics"
RESULTS = {
    "read_log": lambda: saved("v1-fleet.json").log,
    "Log.excluded": lambda: saved("v1-fleet.json").log.excluded,
    "Log.describe": lambda: pumps().describe(),
    "Log.to_frame": lambda: saved("v1-fleet.json").log.to_frame(),
    "Log.to_intervals": lambda: pumps().to_intervals(),
    "a model with each option": lambda: imp.ARA1(
        baseline="weibull",
        pm="perfect",
        actions={"wash": "minimal"},
        frailty="gamma",
        covariates="load",
        initial=0,
        pm_every=None,
    ),
    "Model.at": power_law,
    "Model.fit": fit,
    "Model.fit_bayes": lambda: saved("v1-bayes.json"),
    "Fit.summary": lambda: fit().summary(),
    "Fit.conf_int": lambda: fit().conf_int(method="wald"),
    "Fit.residuals": lambda: fit().residuals(),
    "Fit.profile": lambda: fit().profile("rho", [0.5]),
    "Fit.intensity": lambda: fit().intensity(),
    "Fit.virtual_age": lambda: fit().virtual_age(),
    "Fit.hazard_ratios": lambda: saved("v1-fleet.json").hazard_ratios(method="wald"),
    "Fit.frailty": lambda: saved("v1-fleet.json").frailty(),
    "Fit.bootstrap": lambda: fit().bootstrap(20, seed=1, n_jobs=1, progress=False),
    "Superposed.fit": lambda: saved("v1-superposed.json"),
    "IAT1.fit": lambda: saved("v1-iat1.json"),
    "mcf": lambda: imp.mcf(pumps()),
    "MCF.at": lambda: imp.mcf(pumps()).at([500]),
    "compare_mcf": lambda: imp.compare_mcf(pumps().select([1, 2, 3]), pumps().select([4, 5, 6])),
    "compare": lambda: imp.compare(pumps(), [imp.NHPP(), imp.ARAInf()]),
    "fit_groups": lambda: imp.fit_groups(imp.NHPP(), saved("v1-fleet.json").log, "site"),
    "crow_amsaa": lambda: imp.crow_amsaa(pumps()),
    "trend_tests": lambda: imp.trend_tests(pumps()),
    "serial_tests": lambda: imp.serial_tests(pumps()),
    "lr_tests": lambda: imp.lr_tests(fit(), replicates=19, seed=1),
    "goodness_of_fit": lambda: imp.goodness_of_fit(fit(), replicates=19, seed=1),
    "forecast": lambda: imp.forecast(fit(), horizon=100, draws=10, futures=100, seed=1),
    "backtest": lambda: imp.backtest(imp.NHPP(), pumps(), cut=1500, draws=10, futures=100, seed=1),
    "expected_failures": lambda: imp.expected_failures(power_law(), [100]),
    "steady_state": lambda: imp.steady_state(imp.ARAInf().at(scale=1, shape=2, rho=0.5)),
    "Policy.optimize": lambda: block().optimize(power_law()),
    "Policy.evaluate": lambda: dataclasses.replace(block(), period=50).evaluate(power_law()),
    "plan_fleet": lambda: imp.policies.plan_fleet(block(), frail(), pumps()),
    "Plant.run": lambda: saved("v1-plant.toml").run(10, seed=1),
    "Plant.trace": lambda: saved("v1-plant.toml").trace(seed=1),
    "Net.trace": lambda: saved("v1-net.toml").trace(seed=1),
    "Group.solve": lambda: saved("v1-group.toml").solve(),
}


def result(name, everything):
    value = RESULTS[name]()
    found = members(value, everything)
    if isinstance(value, pd.DataFrame) and value.attrs:
        found["attrs"] = sorted(value.attrs)
    held = {name: getattr(value, name) for name in TABLES.split() if name in found}
    for title, frame in {"": value, **held}.items():
        if isinstance(frame, pd.DataFrame):
            found[f"{title} columns".strip()] = list(map(str, frame.columns))
            if levels := [level for level in frame.index.names if level]:
                found[f"{title} index".strip()] = levels
    return found


# The command


def commands(command=main, path="imperfect"):
    yield path, command
    for name, each in getattr(command, "commands", {}).items():
        yield from commands(each, f"{path} {name}")


def flags(command):
    found, position = {}, 0
    for parameter in command.params:
        info = parameter.to_info_dict()
        traits = ["needed" if parameter.required else "optional"]
        traits += ["a switch" if info.get("is_flag") else "takes a value"]
        traits += ["repeats"] if parameter.multiple or parameter.nargs < 0 else []
        traits += [f"choice {choice}" for choice in sorted(info["type"].get("choices", []))]
        if isinstance(default := info["default"], str | int | float) and default is not False:
            traits += [f"default {default}"]
        if isinstance(parameter, click.Argument):
            position += 1
            found[f"argument {position}"] = traits
        else:
            found |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], traits)
    return found


LOG = "{data}/brumunddal.csv"
FLEET = "{saved}/v1-fleet.csv --ignore inspection --errors skip --start 2021-01-01"
QUICK = "--draws 400 --futures 400 --seed 1"
POWER_LAW = "--model nhpp --param scale=100 --param shape=2"
COSTS = "--repair-cost 5 --replacement-cost 1"
CALLS = [
    f"describe {LOG}",
    f"describe {FLEET} --by shift",
    f"mcf {LOG}",
    f"mcf {FLEET} --assets {{saved}}/v1-fleet-register.csv --end 2022-01-01 --by site",
    f"crow-amsaa {LOG}",
    f"test {LOG} --model nhpp --replicates 19 --seed 1",
    f"fit {LOG} --model arainf",
    f"fit {LOG} --model hpp --frailty gamma --show frailty",
    f"compare {LOG} --model hpp --model nhpp",
    f"simulate {POWER_LAW} --systems 2 --horizon 200 --seed 1",
    f"forecast {LOG} --model nhpp --horizon 100 --service-level 0.9 {QUICK}",
    f"forecast {LOG} --model hpp --backtest 1000 {QUICK}",
    f"optimize {POWER_LAW} {COSTS} --curve",
    f"optimize {POWER_LAW} {COSTS} --period 50",
    f"optimize {LOG} {POWER_LAW} --frailty gamma --param frailty_var=0.3 {COSTS} --fleet",
    f"report {LOG} {COSTS} --seed 1",
    "system run {saved}/v1-net.toml --replications 10 --seed 1",
    "system run {saved}/v1-group.toml",
    "system sweep {saved}/v1-group.toml --over age_limit=1,2 --measure failures",
    "system optimize {saved}/v1-group.toml --choices age_limit=1,2 --measure failures",
    "system trace {saved}/v1-plant.toml --seed 1",
]


def json_keys(call):
    """The keys of each object, by its path. Those of a list's items go together."""
    folders = {"data": imp.datasets.path("brumunddal").parent, "saved": SAVED}
    words = [word.format(**folders) for word in call.split()]
    done = CliRunner().invoke(main, [*words, "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    found = {}

    def walk(value, path):
        if isinstance(value, dict):
            found[path] = sorted({*found.get(path, []), *value})
            for key, item in value.items():
                walk(item, f"{path}.{key}")
        elif isinstance(value, list):
            for item in value:
                walk(item, f"{path}[]")

    walk(json.loads(done.stdout), "$")
    return found


# Saved files


def figure(value, spread=0.0):
    return {"value": float(f"{value:.8g}"), "within": float(f"{spread + 1e-4 * abs(value):.2g}")}


def contents(name):
    """Figures that depend on all that a file holds. Simulated ones may move by five errors."""
    thing = saved(name)
    # A process of dynamics has a private subclass.
    found = {"class": type(thing).__name__.replace("DynamicProcess", "Process")}
    if name.endswith(".toml"):
        run = thing.solve() if hasattr(thing, "solve") else thing.run(2000, seed=1)
        errors = run.measures.get("stderr", 0 * run.mean).fillna(0)
        return found | {key: figure(mean, 7 * errors[key]) for key, mean in run.mean.items()}
    found |= {f"params {key}": figure(value) for key, value in thing.params.items()}
    if not hasattr(thing, "log"):
        found["repr"] = repr(thing)
    else:
        log = thing.log
        errors = thing.bse.dropna()
        found |= {f"bse {key}": figure(value, 0.01 * value) for key, value in errors.items()}
        found |= {"llf": figure(thing.llf), "exposure": figure(log.exposure)}
        found["status"] = " ".join(thing.status)
        found["assumptions"] = list(map(str, thing.assumptions))
        found["systems"] = " ".join(map(str, log.systems))
        for title, frame in (("events", log.to_frame()), ("excluded", log.excluded)):
            for key, column in frame.items() if len(frame) else ():
                if column.dtype.kind in "iuf":
                    found[f"{title} {key}"] = figure(
                        np.nansum(column * np.arange(1, len(frame) + 1))
                    )
                else:
                    ends = [column.dropna().iloc[i] for i in (0, -1)] if column.count() else []
                    found[f"{title} {key}"] = f"{column.count()}: {' to '.join(map(str, ends))}"
        if log.calendar is not None:
            found["dates at age 170"] = " ".join(map(str, log.date_at(170.0)))
    return found


# The record


def observe(title, everything=True):
    """The facts under one title of a record, as they are now."""
    kind, _, name = title.partition(" ")
    with warnings.catch_warnings():
        if kind != "file":
            warnings.simplefilter("ignore", imp.ImperfectWarning)
        match kind:
            case "name":
                return members(find(name), everything)
            case "result":
                return result(name, everything)
            case "flags":
                return flags(dict(commands())[name])
            case "json":
                return json_keys(name)
            case _:
                return contents(name)


def titles():
    files = sorted(path.name for path in SAVED.iterdir() if path.suffix in (".json", ".toml"))
    groups = {"name": public_paths(), "result": RESULTS, "flags": dict(commands())}
    groups |= {"json": CALLS, "file": files}
    return [f"{kind} {name}" for kind, names in groups.items() for name in names]


def write(record):
    """As TOML. A table that has much in common with an earlier one holds only the difference."""

    def spelled(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {item}" for key, item in value.items()) + " }"
        return json.dumps(value, ensure_ascii=False)

    lines, earlier = [f"# imperfect {imp.__version__}, as record.py found it. Never edit."], {}
    for title, facts in record.items():
        shared = {
            other: sum(facts.get(key) == value for key, value in theirs.items())
            - len(theirs.keys() - facts.keys()) / 4
            for other, theirs in earlier.items()
        }
        like = max(shared, key=shared.get, default=None)
        base = earlier[like] if like and shared[like] > 3 else {}
        own = {key: value for key, value in facts.items() if base.get(key) != value}
        plain = [key for key, value in own.items() if value == ATTRIBUTE]
        heading = {"_like": base and like, "_without": sorted(base.keys() - facts.keys())}
        entries = {**heading, "_attributes": plain} | {k: own[k] for k in own if k not in plain}
        lines += ["", f"[{spelled(title)}]"]
        for key, value in entries.items():
            if value or key in own:
                lines.append(f"{key if key.isidentifier() else spelled(key)} = {spelled(value)}")
        earlier[title] = facts
    return "\n".join(lines)


def read(text):
    record = {}
    for title, own in tomllib.loads(text).items():
        base, without = record.get(own.pop("_like", None), {}), own.pop("_without", [])
        plain = dict.fromkeys(own.pop("_attributes", []), ATTRIBUTE)
        record[title] = {key: base[key] for key in base if key not in without} | plain | own
    return record


# Comparing


def breaks(then, now):
    """Each fact of a record that no longer holds. What was added breaks nothing, unless needed."""
    found = [f"{key} is gone" for key in then if key not in now]
    found += [
        f"{key} was {then[key]}, and is {now[key]}"
        for key in then
        if key in now and not _holds(then[key], now[key])
    ]
    added = [key for key in now if key not in then and key.startswith(("-", "argument "))]
    return found + [f"{key} is new, and needed" for key in added if "needed" in now[key]]


def _holds(old, new):
    if isinstance(old, dict):
        return isinstance(new, dict) and abs(new["value"] - old["value"]) <= old["within"]
    if isinstance(old, list):
        rest = iter(new)  # in the same order, since a column can be taken by its position
        return isinstance(new, list) and all(item in rest for item in old if item != "needed")
    if old.startswith("(") and str(new).startswith("("):
        return _takes_every_call(_parameters(old), _parameters(new))
    return old == new


class _Parameters(typing.NamedTuple):
    positions: list  # names, or None where only the position counts
    defaults: dict  # by name or position; None if the argument is needed
    more: tuple  # whether there are *args and **keywords


def _parameters(text):
    given = ast.parse(f"def f{text}: pass").body[0].args
    positions = [None] * len(given.posonlyargs) + [each.arg for each in given.args]
    keys = [name or i for i, name in enumerate(positions)] + [each.arg for each in given.kwonlyargs]
    defaults = [None] * (len(positions) - len(given.defaults)) + given.defaults + given.kw_defaults
    spelled = {key: each and ast.unparse(each) for key, each in zip(keys, defaults, strict=True)}
    return _Parameters(positions, spelled, (bool(given.vararg), bool(given.kwarg)))


def _takes_every_call(old, new):
    if len(new.positions) < len(old.positions) or (old.more[0] and new.positions != old.positions):
        return False
    pairs = list(zip(old.positions, new.positions, strict=False))
    renamed = {after: i for i, (before, after) in enumerate(pairs) if before is None and after}
    defaults = {renamed.get(key, key): value for key, value in new.defaults.items()}
    return (
        all(before in (None, after) for before, after in pairs)
        and all(after or not before for before, after in zip(old.more, new.more, strict=True))
        and all(
            key in defaults and was in (None, defaults[key]) for key, was in old.defaults.items()
        )
        and all(value is not None for key, value in defaults.items() if key not in old.defaults)
    )


if __name__ == "__main__":
    print(write({title: observe(title, everything=False) for title in titles()}))
