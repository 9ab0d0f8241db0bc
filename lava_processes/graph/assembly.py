"""The whole decoder, or an experiment, as one Lava graph, for the simulator or for a board."""

from dataclasses import dataclass
from multiprocessing.connection import Connection
from types import SimpleNamespace
from typing import Any

from compile.circuits import LIF
from compile.circuits.network import readout_circuit
from lava_processes.graph.cube import LIFCube
from lava_processes.graph.link import Border, HostLink
from lava_processes.graph.readout import ChipReadout, RLSReadout
from lava_processes.graph.reservoir import LeakyReservoir
from lava_processes.graph.wiring import ON_BOARD, realise
from lava_processes.messages import Blueprint, Experiment
from reference.network import ACTOR, RESERVOIR_OF


@dataclass(frozen=True)
class Graph:
    link: HostLink | None
    on_chip: list[Any]

    @property
    def root(self) -> Any:
        """Lava compiles, runs and stops a graph through any one of its processes."""
        return self.link or self.on_chip[0]

    def link_model(self) -> dict[Any, type]:
        return {self.link: self.link.make_model()} if self.link else {}


def build_graph(blueprint: Blueprint, connection: Connection | None, border: Border) -> Graph:
    """The names given to the link here are those that `LavaEngine` asks for."""
    network, schedule = blueprint.network, blueprint.schedule
    period, steps = schedule.period, schedule.input_step
    cube = LIFCube(
        network.cube, period=period, phase=steps[ACTOR], baseline=network.count_baseline, held_input=schedule.held_input
    )
    on_chip: list[Any] = [cube]
    feeds: dict[str, list[Any]] = {"currents": border.to_chip([cube.currents_in])}
    listens = {"spikes": border.from_chip(cube.spikes_out, False)} if blueprint.traced else {}
    if blueprint.hears_counts:
        listens["counts"] = border.from_chip(cube.counts_out, True)
    # A board's variables can be read only while it is paused, and slowly.
    reads = {} if blueprint.host else {variable.name.lstrip("_"): variable for variable in cube.vars}

    for name, model in network.reservoirs.items():
        reservoir = LeakyReservoir(model, period=period, phase=steps[name])
        on_chip.append(reservoir)
        if blueprint.hears_states:
            listens[f"{name}_state"] = border.from_chip(reservoir.state_out, True)
        chip_inputs, host_inputs = [reservoir.inputs_in], []
        for key in (key for key in network.frozen_readouts if RESERVOIR_OF[key] == name):
            frozen = ChipReadout(
                readout_circuit(network.frozen_readouts[key], model, period, schedule.state_step(name))
            )
            on_chip.append(frozen)
            reservoir.state_out.connect(frozen.state_in)
            chip_inputs.append(frozen.inputs_in)
            listens[f"{key}_outputs"] = border.from_chip(frozen.outputs_out, True)
        for key in (key for key in network.readouts if RESERVOIR_OF[key] == name):
            readout = RLSReadout(network.readouts[key], period=period, phase=schedule.state_step(name))
            listens[f"{name}_state"].connect(readout.state_in)
            host_inputs.append(readout.inputs_in)
            feeds |= {f"{key}_target": [readout.target_in], f"{key}_credit": [readout.credit_in]}
            listens[f"{key}_outputs"] = readout.outputs_out
            reads |= {f"{key}_{variable.name}": variable for variable in readout.vars}
        if name != ACTOR:
            feeds[f"{name}_inputs"] = border.to_chip(chip_inputs) + host_inputs
            continue
        cube.counts_out.connect(chip_inputs)
        if host_inputs:
            listens["counts"].connect(host_inputs)
    for stage in on_chip:
        stage.proc_params[ON_BOARD] = border.is_real
    return Graph(HostLink(connection, feeds, listens, reads, border.is_real), on_chip)


class _Targets(list[Any]):
    """Stands for a port that does not exist yet, and notes what is connected to it."""

    connect = list.append


def build_experiment(experiment: Experiment, parts: SimpleNamespace, connection: Connection, border: Border) -> Graph:
    """Each of its processes becomes an attribute of `parts`."""
    circuit, targets = experiment.circuit, {name: _Targets() for name in experiment.ports}
    realise(parts, circuit, targets, border.is_real)
    feeds = {f"feed_{name}": border.to_chip(list(ports)) for name, ports in targets.items() if ports}
    listens = {
        f"listen_{name}": border.from_chip(getattr(parts, name).s_out, circuit.populations[name].kind != LIF)
        for name in experiment.listens
    }
    link = HostLink(connection, feeds, listens, {}, border.is_real) if experiment.involves_host else None
    return Graph(link, list(vars(parts).values()))


def leaves(process: Any) -> list[Any]:
    """The processes that run, once Lava's compiler has opened the hierarchical ones."""
    return [leaf for child in process.procs for leaf in leaves(child)] or [process]
