"""One rule per limit. Lava's CPU models enforce none of these."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compile.circuits import LIF, PORT, Circuit, Connection
from compile.gateways import Gateway
from compile.placement.cores import Core
from compile.placement.limits import Board
from compile.words import WEIGHT_MAX, peak
from reference.arrays import Array, Floats


@dataclass(frozen=True)
class Check:
    """Holds the result of one rule: the largest value that it found, and the limit."""

    rule: str
    where: str  # the place that comes closest to the limit
    value: int
    limit: int

    @property
    def passed(self) -> bool:
        return self.value <= self.limit


@dataclass(frozen=True)
class CoreLayout:
    """Holds all that the rules measure: the circuits, their cores, the board and the gateways."""

    circuits: Mapping[str, Circuit]
    cores: Sequence[Core]
    board: Board
    gateways: Mapping[str, Gateway]

    def connections(self) -> Iterator[tuple[str, Connection]]:
        for stage, circuit in self.circuits.items():
            yield from ((f"{stage}/{name}", connection) for name, connection in circuit.connections.items())


# A rule gives each place's value, and the limit.
Measured = tuple[list[tuple[int, str]], int]


def cores(layout: CoreLayout) -> Measured:
    return [(len(layout.cores), "board")], layout.board.cores


def neurons(layout: CoreLayout) -> Measured:
    return [(sum(core.neurons for core in layout.cores), "board")], layout.board.chips * layout.board.neurons_per_chip


def synapses(layout: CoreLayout) -> Measured:
    return [(sum(core.synapses for core in layout.cores), "board")], layout.board.chips * layout.board.synapses_per_chip


def neurons_per_core(layout: CoreLayout) -> Measured:
    return [(core.neurons, core.population) for core in layout.cores], layout.board.neurons_per_core


def bytes_per_core(layout: CoreLayout) -> Measured:
    return [(core.memory_bytes, core.population) for core in layout.cores], layout.board.bytes_per_core


def synapse_entries_per_core(layout: CoreLayout) -> Measured:
    return [(core.synapse_entries, core.population) for core in layout.cores], layout.board.synapse_entries_per_core


def spike_counters(layout: CoreLayout) -> Measured:
    values = [(gateway.counters, name) for name, gateway in layout.gateways.items()]
    return values, layout.board.counters_per_embedded_core


def bytes_per_embedded_core(layout: CoreLayout) -> Measured:
    values = [(gateway.memory_bytes, name) for name, gateway in layout.gateways.items()]
    return values, layout.board.bytes_per_embedded_core


def embedded_cores(layout: CoreLayout) -> Measured:
    """Count the embedded cores, filling them with whole gateways, widest first.

    The limit is that of one chip, since on a larger board too all gateways may land on one.
    """
    room = layout.board.counters_per_embedded_core, layout.board.bytes_per_embedded_core
    used: list[Array] = []
    needs = [(gateway.counters, gateway.memory_bytes) for gateway in layout.gateways.values()]
    for need in sorted(needs, reverse=True):
        roomy = next((core for core in used if np.all(core + need <= room)), None)
        if roomy is None:
            used.append(np.array(need))
        else:
            roomy += need
    return [(len(used), "board")], layout.board.embedded_cores_per_chip


def cores_per_port(layout: CoreLayout) -> Measured:
    """Count the neuron cores that each gateway's ports reach, which must fit one chip.

    Lava's mapper refuses a C process whose ports lead to neurons on more than one chip.
    """
    values = []
    for name, gateway in layout.gateways.items():
        ports = [port.population for port in (*gateway.taps.values(), gateway.feed) if port]
        reached = {neurons for port in ports for neurons in _behind(layout, port)}
        values.append((sum(core.population in reached for core in layout.cores), name))
    return values, layout.board.cores_per_chip


def weight(layout: CoreLayout) -> Measured:
    """Measure each connection's largest weight. One that learns may reach the largest that there is."""
    values = []
    for name, connection in layout.connections():
        if connection.plasticity:
            largest = WEIGHT_MAX
        else:
            stored = connection.weights.data if connection.is_sparse else connection.weights
            largest = int(peak(stored)) * connection.multiplier
        values.append((largest, name))
    return values, 2**layout.board.weight_bits - 1


def delay(layout: CoreLayout) -> Measured:
    return [(connection.delay, name) for name, connection in layout.connections()], layout.board.longest_delay


def spike_payload(layout: CoreLayout) -> Measured:
    """Measure each population's largest payload. A neuron can send no more than its accumulator can gather."""
    values = [
        (
            min(population.payload_max, _gathered(circuit, name))
            if population.kind != PORT
            else population.payload_max,
            f"{stage}/{name}",
        )
        for stage, circuit in layout.circuits.items()
        for name, population in circuit.populations.items()
    ]
    return values, 2 ** (layout.board.payload_bits - 1) - 1


def lif_accumulator(layout: CoreLayout) -> Measured:
    return _accumulators(layout, lif=True), 2 ** (layout.board.lif_accumulator_bits - 1) - 1


def graded_accumulator(layout: CoreLayout) -> Measured:
    return _accumulators(layout, lif=False), 2 ** (layout.board.graded_accumulator_bits - 1) - 1


Rule = Callable[[CoreLayout], Measured]
GATEWAY_RULES: tuple[Rule, ...] = (spike_counters, bytes_per_embedded_core, embedded_cores, cores_per_port)
# Those that a smaller reservoir can satisfy.
CAPACITY_RULES = (cores, neurons, synapses, bytes_per_core, synapse_entries_per_core, *GATEWAY_RULES)
RULES: tuple[Rule, ...] = (
    cores,
    neurons,
    synapses,
    neurons_per_core,
    bytes_per_core,
    synapse_entries_per_core,
    *GATEWAY_RULES,
    weight,
    delay,
    spike_payload,
    lif_accumulator,
    graded_accumulator,
)


def check(layout: CoreLayout, chosen: Sequence[Rule] = RULES) -> list[Check]:
    """Apply each rule, and return its result at the place that comes closest to the limit."""
    checks = []
    for rule in chosen:
        values, limit = rule(layout)
        value, where = max(values)
        checks.append(Check(rule.__name__, where, value, limit))
    return checks


def _behind(layout: CoreLayout, population: str) -> list[str]:
    """Return the populations that a gateway meets: the one that is named, or for a port those that it leads to."""
    stage, _, name = population.rpartition("/")
    circuit = layout.circuits[stage]
    if circuit.populations[name].kind != PORT:
        return [population]
    return [f"{stage}/{connection.target}" for connection in circuit.connections.values() if connection.source == name]


def _accumulators(layout: CoreLayout, lif: bool) -> list[tuple[int, str]]:
    return [
        (_gathered(circuit, name), f"{stage}/{name}")
        for stage, circuit in layout.circuits.items()
        for name, population in circuit.populations.items()
        if (population.kind == LIF) == lif
    ]


def _gathered(circuit: Circuit, population: str) -> int:
    """Return the largest sum at one port, in any order of arrival, if each source sends its largest payload at once."""
    ports: dict[str, Floats] = {}
    for connection in circuit.into(population):
        source = circuit.populations[connection.source]
        # A binary spike has no sign, so excitation and inhibition cannot add up. A graded one has.
        if source.kind == LIF == circuit.populations[population].kind:
            sides = (0, source.payload_max) if connection.inhibitory else (source.payload_max, 0)
        else:
            sides = source.reach or (source.payload_max, source.payload_max)
        sums = np.outer(sides, _row_sums(connection) * 2.0**connection.exponent)
        if source.largest is not None:
            sums = np.tile(abs(connection.weights) @ source.largest * connection.multiplier, (2, 1))
        ports[connection.port] = ports.get(connection.port, 0.0) + np.ceil(sums)
    return int(max((port.max() for port in ports.values()), default=0))


def _row_sums(connection: Connection) -> Array:
    if connection.plasticity:  # a synapse may learn any weight
        return np.count_nonzero(connection.plasticity.ceilings, axis=1) * float(WEIGHT_MAX)
    if connection.is_sparse:
        return np.ravel(abs(connection.weights).sum(axis=1, dtype=float)) * connection.multiplier
    return np.array([np.abs(row).sum(dtype=float) for row in connection.weights]) * connection.multiplier
