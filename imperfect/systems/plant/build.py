"""From a checked plant to the kernel's tables."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from imperfect.core.dynamics import OWN, STATE
from imperfect.core.effects import REPAIR
from imperfect.systems.engine.agenda import leaves
from imperfect.systems.engine.memory import ENDLESS, STALLED
from imperfect.systems.engine.simulator import Arrays, Program, Simulator
from imperfect.systems.engine.tables import Tables
from imperfect.systems.lives import ProcessLife
from imperfect.systems.plant import kernel
from imperfect.systems.plant.measures import Gauges, causes, inner_counts, measures, stakes, unseen
from imperfect.systems.plant.spec import JOBS, SYSTEM, Block, ComponentSpec, ModeSpec, PlantSpec

_RECORDS = {
    "kinds": kernel.KIND,
    "modes": kernel.MODE,
    "blocks": kernel.BLOCK,
    "inspections": kernel.INSPECTION,
    "tasks": kernel.TASK,
}


class PlantSimulator(Simulator):
    def __init__(self, spec: PlantSpec) -> None:
        self.spec = spec

    def build(self) -> Program:
        return _Builder(self.spec).program()

    def explain(self, w: np.void, arrays: Arrays) -> str:
        time, culprit = w["now"] / w["ticks"], w["culprit"]
        who = (
            f"components.{self.spec.components[culprit].name}" if culprit >= 0 else "a life or time"
        )
        if w["problem"] == ENDLESS:
            return (
                f"a replication passed {self.spec.max_events:,} events at time {time:.6g}, most of "
                f"them from {self._busiest(arrays)}. If its failures explode, give it an age_limit "
                "or shorten the horizon. If that many are meant, raise the key max_events."
            )
        if w["problem"] == STALLED:
            return (
                f"{who} fails over and over at time {time:.6g}, and time stands still: its process "
                "explodes, or a minimal repair leaves it no life. Give it an age_limit or a "
                "repair_limit, or shorten the horizon."
            )
        return (
            f"the hazard of {who} is negative or not a number at time {time:.6g}. Check its "
            "parameters: they do not define a process that far."
        )

    def _busiest(self, arrays: Arrays) -> str:
        levels, spec = arrays["gauges"]["level"], self.spec
        jobs = levels[arrays["kinds"]["gauges"][:, None] + np.arange(len(JOBS))].sum(axis=1)
        names = [f"components.{component.name}" for component in spec.components]
        names += [f"inspections.{inspection.name}" for inspection in spec.inspections]
        return names[int(np.append(jobs, levels[arrays["inspections"]["gauge"]]).argmax())]


class _Builder:
    def __init__(self, spec: PlantSpec) -> None:
        self.spec, self.tables = spec, Tables(spec.span, spec.times())
        self.kinds = {c.name: i for i, c in enumerate(spec.components)}
        self.inspections = {inspection.name: i for i, inspection in enumerate(spec.inspections)}
        self.n_parts = sum(component.count for component in spec.components)
        self.varying = {c.name: i for i, c in enumerate(c for c in spec.components if c.ageing)}
        self.slots = len(self.varying) + self.n_parts + len(spec.inspections)
        # The kernel expects the main tree, the plant's gauges and these links to come first.
        self.tables.tree(self.slots)
        self.tables.gauges(kernel.BUSY)
        self.tables.links("", [{"target": self.kinds[name]} for name in self.varying])
        self.gauges = Gauges(
            {c.name: self.tables.gauges(kernel.GAUGES + 2 * len(c.modes)) for c in spec.components},
            {name: self.tables.gauges() for name in self.inspections},
        )
        self.followers: dict[str, list[dict[str, float]]] = defaultdict(list)
        for component in spec.components:
            for source in component.ageing:
                self.followers[source].append({"target": self.kinds[component.name]})
        self.blocks: dict[str, list[dict[str, float]]] = defaultdict(list)
        self.next_part = self.next_clock = 0

    def program(self) -> Program:
        spec, tables = self.spec, self.tables
        self.add_block(spec.structure, -1)
        parts, clocks = zip(*map(self.add_component, spec.components), strict=True)
        self.add_inspections()
        queue = tables.tree(self.n_parts if spec.crews else 1)
        columns = measures(spec, self.gauges)
        counted = columns | inner_counts(spec, self.gauges)
        for terms in counted.values():
            tables.measure(terms)
        arrays, fields = tables.finish()
        arrays |= {name: tables.array(name, dtype) for name, dtype in _RECORDS.items()}
        arrays |= {"parts": np.concatenate(parts), "clocks": np.concatenate(clocks)}
        arrays["pending"] = np.zeros(self.n_parts, np.int64)
        fields |= {
            f"n_{name}": len(arrays[name]) for name in (*_RECORDS, "parts") if name != "modes"
        }
        fields |= {
            "slots": leaves(self.slots),
            "n_nodes": tables.n_nodes,
            "first_part": len(self.varying),
            "first_inspection": len(self.varying) + self.n_parts,
            "queue": queue,
            "queue_size": leaves(self.n_parts),
            "crews": spec.crews or self.n_parts,
            "systems": spec.systems,
            "max_events": spec.max_events,
        }
        burst = 8 + sum(c.count * (5 + 2 * len(c.tasks)) for c in spec.components)
        at = {name: i for i, name in enumerate(counted)}
        priced = {m: {name: at[name] for name in names} for m, names in stakes(spec).items()}
        events = stakes(spec) | causes(spec)
        behind = {m: np.array([at[name] for name in names], int) for m, names in events.items()}
        shares = [name for name in columns if name.rpartition(".")[2] == "availability"]
        return Program(
            kernel.advance,
            kernel.WORLD,
            arrays,
            fields,
            list(columns),
            [],
            burst,
            priced,
            behind,
            shares,
        )._replace(unseen=unseen(spec, at))

    def add_block(self, block: Block, parent: int) -> None:
        followers = self.tables.links("followers", self.followers[SYSTEM] if parent < 0 else [])
        index = self.tables.add(
            "blocks", spare=block.size - block.needs, parent=parent, **followers
        )
        for member in block.members:
            if isinstance(member, Block):
                self.add_block(member, index)
            else:
                self.blocks[member].append({"target": index})

    def add_component(self, c: ComponentSpec) -> tuple[Any, Any]:
        """Add it with its modes, and return its parts and their clocks."""
        tables, in_ticks = self.tables, self.tables.in_ticks
        first_mode, n_modes = tables.size("modes"), len(c.modes)
        clocks, number = np.zeros((c.count, n_modes), kernel.CLOCK), np.arange(c.count)
        for m, mode in enumerate(c.modes):
            size = self.add_mode(mode, self.gauges.components[c.name] + kernel.GAUGES + m)
            clocks["state"][:, m] = tables.values(np.zeros(size * c.count)) + size * number
        parts, streams = np.zeros(c.count, kernel.PART), kernel.STREAMS + n_modes
        parts["kind"], parts["clocks"] = self.kinds[c.name], self.next_clock + n_modes * number
        parts["streams"] = tables.streams(f"part {c.name}", streams * c.count) + streams * number
        tables.add(
            "kinds",
            repair_limit=in_ticks(c.repair_limit),
            age_limit=in_ticks(c.age_limit),
            hard_life=in_ticks(c.hard_life),
            priority=c.priority,
            parts=self.next_part,
            parts_end=self.next_part + c.count,
            modes=first_mode,
            modes_end=first_mode + n_modes,
            gauges=self.gauges.components[c.name],
            scrap=tables.law(c.scrap),
            visit_limit=c.visit_limit,
            renews=c.renews,
            tree=tables.tree(c.count) if c.ageing else 0,
            tree_size=leaves(c.count),
            slot=self.varying.get(c.name, -1),
            **tables.links("times", [{"target": tables.law(time)} for time in c.times]),
            **tables.links("blocks", self.blocks[c.name]),
            **tables.links("loads", self.loads(c)),
            **tables.links("followers", self.followers[c.name]),
        )
        self.next_part += c.count
        self.next_clock += clocks.size
        return parts, clocks.ravel()

    def loads(self, component: ComponentSpec) -> Iterator[dict[str, float]]:
        for source, rates in component.ageing.items():
            own = self.gauges.components.get(source)
            gauge = kernel.PLANT_DOWN if own is None else own + kernel.DOWN
            yield {"target": gauge, "start": self.tables.values(rates), "size": len(rates)}

    def add_mode(self, mode: ModeSpec, gauge: int) -> int:
        """Add it, and return the size of the state that each part keeps for it."""
        tables = self.tables
        if isinstance(mode.life, ProcessLife):
            life = self.process(mode.life, {mode.repair, mode.pm})
        else:
            life = {"law": tables.law(mode.life)}
        triggers = [
            {"target": self.inspections[n], "size": 1.0 * k} for n, k in mode.triggers.items()
        ]
        induces = [{"target": self.kinds[name], "amount": p} for name, p in mode.induces.items()]
        tables.add(
            "modes",
            hidden=mode.hidden,
            gauge=gauge,
            repair=mode.repair,
            pm=mode.pm,
            **life,
            **tables.links("triggers", triggers),
            **tables.links("induces", induces),
        )
        return 1 + life["rows"] if "rows" in life else 0

    def process(self, life: ProcessLife, codes: set[int]) -> dict[str, int]:
        mechanism, model, n = life.mechanism(codes), life.process.model, len(life.rows)
        head = np.zeros((n, kernel.HEAD))
        head[:, kernel.MULTIPLIER] = life.multiplier
        head[:, kernel.FRAILTY] = life.column("frailty_var")
        for spread in model.random_effects:
            head[:, kernel.P_MEAN] = life.column(model.effects.names[REPAIR])
            head[:, kernel.P_DISPERSION] = life.column(spread.name)
        pieces = (head, mechanism.wait_params, mechanism.maintain_params)
        rows = np.hstack([np.broadcast_to(piece, (n, piece.shape[1])) for piece in pieces])
        self.tables.work_rows = max(self.tables.work_rows, STATE + mechanism.state_rows)
        return {
            "wait": mechanism.wait.address,
            "maintain": mechanism.maintain.address,
            "params": self.tables.values(rows),
            "width": rows.shape[1],
            "split": kernel.HEAD + mechanism.wait_params.shape[1],
            "draws": n,
            "rows": STATE + mechanism.state_rows - OWN,
        }

    def add_inspections(self) -> None:
        tables = self.tables
        tasks = [(self.kinds[c.name], task) for c in self.spec.components for task in c.tasks]
        tasks.sort(key=lambda pair: -pair[1].action)  # a replacement spares a part the lesser work
        for inspection in self.spec.inspections:
            first = tables.size("tasks")
            for kind, task in tasks:
                if task.at == inspection.name:
                    tables.add(
                        "tasks",
                        min_age=self.tables.in_ticks(task.min_age),
                        detection=task.detection,
                        kind=kind,
                        action=task.action,
                        interval=task.interval,
                    )
            tables.add(
                "inspections",
                every=tables.law(inspection.every),
                first=tables.law(inspection.first),
                restart=inspection.restart,
                stream=tables.streams(f"inspection {inspection.name}"),
                gauge=self.gauges.inspections[inspection.name],
                tasks=first,
                tasks_end=tables.size("tasks"),
            )
