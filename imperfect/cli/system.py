"""`imperfect system`: plants, nets and groups from TOML files."""

from __future__ import annotations

import sys
import tomllib
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import pandas as pd

from imperfect import systems
from imperfect.cli.options import Command, json_option
from imperfect.cli.output import print_csv, print_json, print_notes
from imperfect.console import unguarded, visible
from imperfect.errors import ModelError
from imperfect.files import write_bytes

if TYPE_CHECKING:
    Model = systems.Plant | systems.Net | systems.Group


def _value(text: str) -> Any:
    """A value as TOML writes it. A bare word needs no quotes, and None removes a key."""
    if text == "None":
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        try:
            return float(text)  # such as .5, which TOML refuses
        except ValueError:
            return text


def _values(text: str) -> list[Any]:
    found = _value(f"[{text}]")
    return found if isinstance(found, list) else [_value(item.strip()) for item in text.split(",")]


def _assignments(
    flag: str, name: str, form: str, read: Callable[[str], Any], help: str
) -> Callable[[Command], Command]:
    """A repeated flag. Unlike in `pairs`, a value may be a table, and so hold equals signs."""

    def parse(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
        found = {}
        for item in given:
            key, _equals, value = (part.strip() for part in item.partition("="))
            if not (key and value):
                raise click.BadParameter(f"{item!r} is not of the form {form}.")
            if key in found:
                raise click.BadParameter(f"{key} is given twice.")
            found[key] = read(value)
        return found

    return click.option(flag, name, metavar=form, multiple=True, callback=parse, help=help)


def _model_argument(command: Command) -> Command:
    @click.argument("file")
    @_assignments(
        "--set",
        "changes",
        "KEY=VALUE",
        _value,
        "Change a parameter, or a key by its dotted path. None removes it.",
    )
    @wraps(command)
    def with_model(file: str, changes: dict[str, Any], **given: Any) -> None:
        command(systems.read_model(file).at(changes), **given)

    return with_model


_seed = click.option("--seed", type=int, help="The same seed gives the same result.")
_replications = click.option("--replications", type=int, help="Default: the file's, or 1,000.")
_n_jobs = click.option("--n-jobs", type=int, help="Number of processes. Default: 1, with threads.")
_method = click.option("--method", metavar="NAME", help="For a group, as in run. Default: exact.")


@click.group()
def system() -> None:
    """Systems of many components: plants, Petri nets and groups, from TOML files."""


def _simulated(model: Model) -> systems.Plant | systems.Net:
    return model.to_plant() if isinstance(model, systems.Group) else model


def _solvable(model: Model, method: str | None, simulate: bool) -> systems.Group:
    if not isinstance(model, systems.Group):
        kind = type(model).__name__.lower()
        other = ", or use run --method mean-field" if isinstance(model, systems.Plant) else ""
        raise ModelError(
            f"--method {method} is for groups, and this is a {kind}. Leave it out{other}."
        )
    if simulate:
        raise ModelError(
            f"--method {method} solves equations, and --replications or --precision asks for a "
            "simulation. Give one or the other."
        )
    return model


def _searched(model: Model, method: str | None, replications: int | None) -> tuple[Model, Any]:
    """The model to sweep or optimise, with its own options. A group is solved, as in `run`."""
    if method is None and (replications is not None or not isinstance(model, systems.Group)):
        return _simulated(model), {"replications": replications}
    return _solvable(model, method, replications is not None), {"method": method or "exact"}


def _selected(result: systems.Result, measures: tuple[str, ...]) -> systems.Result:
    from imperfect.keys import check_name

    known = list(result.measures.index)
    names = [check_name("--measure", name, known, "a measure") for name in dict.fromkeys(measures)]
    return replace(result, measures=result.measures.loc[names])


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.reset_index().to_dict("records")


@system.command()
@_model_argument
@_replications
@click.option("--precision", type=float, help="Stop at this relative standard error of --measure.")
@click.option(
    "--measure",
    "measures",
    metavar="NAME",
    multiple=True,
    help="Print only these. By default all, and --precision is for a plant's cost or a net's "
    "first sensor.",
)
@click.option(
    "--method",
    metavar="NAME",
    help="For a group: exact (the default), winning-ratio, winning-ratio-exact, scale-matched or "
    "balanced. For a plant: mean-field.",
)
@_seed
@_n_jobs
@json_option
def run(
    model: Model,
    replications: int | None,
    precision: float | None,
    measures: tuple[str, ...],
    method: Any,
    as_json: bool,
    **common: Any,
) -> None:
    """Simulate a plant or a net, or solve a group, and print the measures."""
    result: systems.Result
    simulate = replications is not None or precision is not None
    more: dict[str, Any] = {}
    if method == "mean-field":
        plant = _simulated(model)
        if not isinstance(plant, systems.Plant) or precision is not None:
            raise ModelError("--method mean-field is for plants, and takes no --precision.")
        result = field = plant.mean_field(replications, **common)
        more = {"converged": field.converged, "history": _records(field.history)}
    elif method is not None or (isinstance(model, systems.Group) and not simulate):
        result = solution = _solvable(model, method, simulate).solve(method or "exact", **common)
        more = {"clocks": solution.clocks.to_dict("index")}
    else:
        target = (
            dict.fromkeys(measures, precision) if measures and precision is not None else precision
        )
        result = done = _simulated(model).run(replications, precision=target, **common)
        if measures:
            result = done = replace(done, curves=done.curves[done.curves.index.isin(measures, 0)])
        more = {
            "replications": done.replications,
            "curves": _records(done.curves),
            "correlation": done.correlation.to_dict(),
        }
    if measures:
        result = _selected(result, measures)
    if as_json:
        more |= {"seed": result.seed, "notes": result.notes}
        print_json({"measures": result.measures.to_dict("index"), **more})
        return
    click.echo(repr(result))
    if isinstance(result, systems.Run) and len(result.curves):
        click.echo("\n" + result.curves.to_string(float_format="{:.6g}".format))


@system.command()
@_model_argument
@_assignments("--over", "values", "KEY=A,B,...", _values, "Values to try. Repeat for other keys.")
@click.option(
    "--measure", "measures", metavar="NAME", multiple=True, help="Default: the overall ones."
)
@_replications
@_method
@_seed
@_n_jobs
@json_option
def sweep(
    model: Model,
    values: dict[str, Any],
    measures: tuple[str, ...],
    replications: int | None,
    method: str | None,
    as_json: bool,
    **common: Any,
) -> None:
    """Simulate every combination of values with common random numbers, or solve it for a group."""
    if not values:
        raise ModelError("say what to vary, such as --over crews=1,2,3.")
    model, own = _searched(model, method, replications)
    table = model.sweep(values, measures or None, **own, **common)
    seed, notes = table.attrs["seed"], table.attrs["notes"]
    if as_json:
        print_json({"rows": _records(table), "seed": seed, "notes": notes})
    else:
        footer = [*map(visible, notes), *[f"Seed {seed}."] * (seed is not None)]
        click.echo("\n".join([table.to_string(float_format="{:.6g}".format), *footer]))


@system.command()
@_model_argument
@_assignments("--choices", "choices", "KEY=A,B,...", _values, "The only values of a key to try.")
@_assignments("--bounds", "bounds", "KEY=LOW,HIGH", _values, "The range of a key to search.")
@click.option("--measure", metavar="NAME", help="Default: a plant's cost, or a net's first sensor.")
@click.option(
    "--maximize/--minimize",
    default=None,
    help="Default: the greatest availability, and the least of anything else.",
)
@_replications
@_method
@_seed
@_n_jobs
@json_option
def optimize(
    model: Model, replications: int | None, method: str | None, as_json: bool, **request: Any
) -> None:
    """Find the values with the best mean of a measure."""
    model, own = _searched(model, method, replications)
    best = model.optimize(**own, **request)
    if as_json:
        shown = ("values", "mean", "stderr", "maximize", "seed", "notes")
        print_json({**{name: getattr(best, name) for name in shown}, "rows": _records(best.table)})
    else:
        click.echo(repr(best))


@system.command()
@_model_argument
@click.option("--replication", type=int, default=0, help="Which one of the run, from 0.")
@click.option("--log", "as_log", is_flag=True, help="Print a plant's trace as a maintenance log.")
@click.option("--component", metavar="NAME", help="With --log: only this one, as a fit needs.")
@_seed
@json_option
def trace(
    model: Model,
    replication: int,
    as_log: bool,
    component: str | None,
    seed: int | None,
    as_json: bool,
) -> None:
    """Print the events of one replication, as CSV."""
    if as_log and isinstance(model, systems.Net):
        raise ModelError("--log is for plants: a net does not say which firings are failures.")
    if component is not None and not as_log:
        raise ModelError("--component chooses what goes into a log. Add --log.")
    traced = _simulated(model).trace(replication, seed=seed)
    table, notes = traced.events, list[str]()
    if as_log and isinstance(traced, systems.PlantTrace):
        log = traced.to_log(component)
        table, notes = log.to_frame(), list(log.notes)
    if as_json:
        print_json({"events": table.to_dict("records"), "seed": traced.seed, "notes": notes})
        return
    print_csv(table)
    print_notes(notes + [f"Seed {traced.seed}."] * (seed is None))


def _check_picture(output: Path) -> None:
    """A slip of the hand must not cost the model, or any other file that is no picture."""
    if output.suffix.lower() not in (".svg", ".dot", ".gv"):
        raise ModelError(f"cannot write {output}: a drawing's name must end in .svg, .dot or .gv.")
    try:
        is_model = output.samefile(click.get_current_context().params["file"])
    except OSError:  # as when it does not exist yet
        return
    if is_model:
        raise ModelError(f"cannot write {output}: it is the model. Choose another file.")


@system.command()
@_model_argument
@click.option("--format", "form", type=click.Choice(["svg", "dot"]), help="Default: by -o, or svg.")
@click.option("-o", "--output", metavar="FILE", help="Write to this .svg, .dot or .gv file.")
def draw(model: Model, form: str | None, output: str | None) -> None:
    """Draw a net, as SVG or in Graphviz's DOT language."""
    if not isinstance(model, systems.Net):
        raise ModelError('only a net can be drawn, and this file does not have kind = "net".')
    as_dot = form == "dot" if form else Path(output or "").suffix.lower() in (".dot", ".gv")
    picture = (model.to_dot() if as_dot else model.to_svg() + "\n").encode()
    if output is None:
        click.echo(picture, unguarded(sys.stdout), nl=False)
        return
    _check_picture(Path(output).expanduser())
    write_bytes(output, picture)
