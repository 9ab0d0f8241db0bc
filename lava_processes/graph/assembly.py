"""The whole decoder, or an experiment, as one Lava graph, for the simulator or for a board."""

from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from types import SimpleNamespace
from typing import Any

from compile.circuits import LIF, PORT, Circuit
from compile.circuits.network import OUTPUTS, RELAY, chip_circuits
from compile.circuits.rsnn import TRACES
from compile.gateways import plan_gateways
from compile.readout import INPUTS
from lava_processes.graph.cube import LIFCube
from lava_processes.graph.embedded import EmbeddedProcess
from lava_processes.graph.gateway import GatewayProcess
from lava_processes.graph.link import HostLink, from_chip, to_chip
from lava_processes.graph.reservoir import LeakyReservoir
from lava_processes.graph.wiring import ON_BOARD, CircuitStage, realise
from lava_processes.messages import CONTINUOUS, Blueprint, CProgram, Experiment
from reference.network import ACTOR, RESERVOIR_OF
from reference.network_kind import NetworkKind

# The stages, joined to each other; the ports that a gateway may meet, as stage/population; and the neurons' variables.
_Stages = tuple[dict[str, Any], dict[str, Any], dict[str, Any]]


@dataclass(frozen=True)
class Graph:
    """Holds the processes of one Lava graph, grouped by where they run."""

    link: HostLink | None
    on_chip: list[Any]  # on neuron cores
    embedded: list[Any] = field(default_factory=list)

    @property
    def root(self) -> Any:
        """Return one process of the graph. Lava compiles, runs and stops a graph through any one of them."""
        return self.link or self.on_chip[0]

    def own_models(self, on_board: bool) -> dict[Any, type]:
        """Return the models that are made for a single process: each embedded one, and the host's link."""
        models = {process: process.make_model(on_board) for process in self.embedded}
        return models | ({self.link: self.link.make_model()} if self.link else {})


def build_graph(blueprint: Blueprint, connection: Connection | None) -> Graph:
    """Build a decoder's graph. The names given to the link here are those that `LavaEngine` asks for."""
    network = blueprint.network
    stages, ports, variables = _STAGES[network.kind](blueprint)
    gateways = []
    feeds = {}
    listens = {}
    for name, plan in plan_gateways(network, blueprint.schedule, blueprint.traced).items():
        gateways.append(gateway := GatewayProcess(name, plan, network))
        for port, tap in plan.taps.items():
            ports[tap.population].connect(getattr(gateway, port))
        if plan.feed:
            gateway.feed_out.connect(ports[plan.feed.population])
        if plan.request.words:
            feeds[f"{name}_request"] = gateway.request_in
        if plan.answer.words:
            listens[f"{name}_answer"] = gateway.answer_out
        if plan.learns:
            listens[f"{name}_report"] = gateway.report_out
    for stage in stages.values():
        stage.proc_params[ON_BOARD] = bool(blueprint.host)
    # A board's variables can be read only while it is paused, and slowly.
    link = HostLink(connection, feeds, listens, {} if blueprint.host else variables, blueprint.run_blocks)
    return Graph(link, list(stages.values()), gateways)


def _rsnn_stages(blueprint: Blueprint) -> _Stages:
    circuits = chip_circuits(blueprint.network, blueprint.schedule)
    parts = SimpleNamespace()
    entry = _Targets()
    realise(parts, circuits["cube"], {"currents": entry}, bool(blueprint.host))
    stages = dict(vars(parts))
    ports = {"cube/currents": entry[0]}
    variables: dict[str, Any] = {}
    for name, population in circuits["cube"].populations.items():
        if population.kind != PORT:
            ports[f"cube/{name}"] = stages[name].s_out
        if population.kind == LIF:
            variables |= {f"{name}.u": stages[name].u, f"{name}.v": stages[name].v}
    variables |= {
        f"{connection.target}.from.{name}": stages[name].a_buff
        for name, connection in circuits["cube"].connections.items()
    }
    for stage in (stage for stage in circuits if stage != "cube"):
        stages[stage] = readout = CircuitStage(circuits[stage])
        ports[f"cube/{TRACES}"].connect(readout.state_in)
        ports[f"{stage}/{OUTPUTS}"] = readout.outputs_out
    return stages, ports, variables


def _reservoir_stages(blueprint: Blueprint) -> _Stages:
    network = blueprint.network
    schedule = blueprint.schedule
    period = schedule.period
    steps = schedule.input_step
    circuits = chip_circuits(network, schedule)
    cube = LIFCube(
        network.cube, period=period, phase=steps[ACTOR], baseline=network.count_baseline, held_input=schedule.held_input
    )
    stages: dict[str, Any] = {"cube": cube}
    ports = {"cube/currents": cube.currents_in, "cube/neurons": cube.spikes_out, "cube/emit": cube.counts_out}

    def add(stage: str) -> CircuitStage:
        stages[stage] = process = CircuitStage(circuits[stage])
        ports[f"{stage}/{INPUTS}"] = process.inputs_in
        ports[f"{stage}/{OUTPUTS}"] = process.outputs_out
        return process

    for name, model in network.tanh_reservoirs.items():
        inputs = cube.counts_out if name == ACTOR else add(RELAY).outputs_out
        stages[f"reservoir.{name}"] = reservoir = LeakyReservoir(model, period=period, phase=steps[name])
        inputs.connect(reservoir.inputs_in)
        ports[f"reservoir.{name}/report"] = reservoir.state_out
        behind = [f"readout.{key}" for key in network.frozen_readouts if RESERVOIR_OF[key] == name]
        for process in map(add, behind + [f"outbox.{name}"] * bool(schedule.outbox_steps)):
            inputs.connect(process.inputs_in)
            reservoir.state_out.connect(process.state_in)
    variables = {variable.name.lstrip("_"): variable for variable in cube.vars}
    variables |= {f"{name}_state": next(iter(stages[f"reservoir.{name}"].vars)) for name in network.reservoirs}
    return stages, ports, variables


_STAGES = {NetworkKind.RESERVOIR: _reservoir_stages, NetworkKind.RSNN: _rsnn_stages}


class _Targets(list[Any]):
    """Stands for a port that does not exist yet, and notes what is connected to it."""

    connect = list.append


def build_experiment(experiment: Experiment, parts: SimpleNamespace, connection: Connection, on_board: bool) -> Graph:
    """Build an experiment's graph, and make each process of its circuit an attribute of `parts`.

    On a board the circuit meets the host through Intel's adapters.
    """
    circuit = experiment.circuit
    targets = {name: _Targets() for name in experiment.ports}
    realise(parts, circuit, targets, on_board)
    ports = {name: connected[0] for name, connected in targets.items()}
    feeds = {f"feed_{name}": to_chip(ports[name]) if on_board else ports[name] for name in experiment.fed_ports}
    listens = {}
    embedded = []
    for name in experiment.listens:
        port = getattr(parts, name).s_out
        graded = circuit.populations[name].kind != LIF
        listens[f"listen_{name}"] = from_chip(port, graded) if on_board else port
    if program := experiment.program:
        embedded.append(process := _embed(program, circuit, parts, ports))
        feeds |= {f"feed_{port}": getattr(process, port) for port in program.from_host}
        listens |= {f"listen_{port}": getattr(process, port) for port in program.to_host}
    link = None
    if experiment.involves_host:
        exchanges = experiment.exchanges // experiment.runs
        link = HostLink(connection, feeds, listens, {}, exchanges, awaits_stop=experiment.running == CONTINUOUS)
    return Graph(link, list(vars(parts).values()), embedded)


def _embed(program: CProgram, circuit: Circuit, parts: SimpleNamespace, ports: dict[str, Any]) -> EmbeddedProcess:
    inputs = {port: rows.shape[1] for port, rows in program.from_host.items()}
    inputs |= {port: circuit.populations[name].size for port, name in program.from_neurons.items()}
    outputs = {port: circuit.populations[name].size for port, name in program.to_neurons.items()}
    process = EmbeddedProcess("ExperimentModel", program.text, inputs, {**program.to_host, **outputs})
    for port, name in program.from_neurons.items():
        getattr(parts, name).s_out.connect(getattr(process, port))
    for port, name in program.to_neurons.items():
        getattr(process, port).connect(ports[name])
    return process


def leaves(process: Any) -> list[Any]:
    """Return the processes that run, once Lava's compiler has opened the hierarchical ones."""
    return [leaf for child in process.procs for leaf in leaves(child)] or [process]
