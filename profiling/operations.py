"""Counts what the chip's circuits would do, from the spikes and states of an actual run."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compile.circuits import LIF, PORT, Circuit
from compile.circuits.network import OUTPUTS, QUEUE, RELAY, chip_circuits
from compile.circuits.rsnn import LEVELS, TRACES, populations_of
from compile.cube import INPUT_DELAY_STEPS
from compile.network import FixedNetwork
from compile.placement.cores import Core
from compile.readout import INPUTS, STATE, TICK
from compile.schedule import COUNT_LATENCY, Schedule
from compile.words import rounded
from reference.arrays import Array, Bools, Floats, Ints
from reference.engine import Response
from reference.network import ACTOR, RESERVOIR_OF
from reference.network_kind import NetworkKind
from reference.timing import Timing

# By stage and population: one step for all neurons, or one for each.
Pulses = dict[tuple[str, str], int | list[int]]
_AFTER_THE_INPUT = {"inputs": 0, "gate": 0, "drive": 1, "knots": 2, "activation": 3, "report": 4}
# From the pulse through the gate until the new state, the state has decayed and not yet absorbed.
_DECAYED_STEPS = 3


def _rsnn_sending_steps(network: FixedNetwork, schedule: Schedule) -> Pulses:
    """Return when an rsnn's input and clocks send. All else sends in every step."""
    ticks: Pulses = {(f"readout.{name}", TICK): schedule.state_step(ACTOR) for name in network.frozen_readouts}
    return ticks | {("cube", "currents"): INPUT_DELAY_STEPS - 2, ("cube", LEVELS): INPUT_DELAY_STEPS - 1}


def _reservoir_sending_steps(network: FixedNetwork, schedule: Schedule) -> Pulses:
    """Return when those populations of a cube and its reservoirs send that do not send in every step."""
    counted = schedule.input_step[ACTOR]
    pulses: Pulses = {("cube", "clock"): counted - 1, ("cube", "emit"): counted}
    if schedule.held_input:  # two connections lie between the change of a current and its neuron
        pulses["cube", "currents"] = INPUT_DELAY_STEPS - 2
    for name, step in schedule.input_step.items():
        pulses[f"reservoir.{name}", "clock"] = [step - 1, step + 1, step + 3]
        pulses |= {(f"reservoir.{name}", population): step + later for population, later in _AFTER_THE_INPUT.items()}
        if name != ACTOR:
            pulses[RELAY, INPUTS] = step - 1
            pulses[RELAY, OUTPUTS] = step
        # An outbox's few steps are taken as one.
        pulses[f"outbox.{name}", INPUTS] = step
        pulses |= {(f"outbox.{name}", population): schedule.state_step(name) for population in (STATE, QUEUE, OUTPUTS)}
    for name in network.frozen_readouts:
        stage = f"readout.{name}"
        behind = RESERVOIR_OF[name]
        pulses[stage, INPUTS] = schedule.input_step[behind]
        pulses[stage, "outputs"] = schedule.output_step(behind)
        pulses[stage, STATE] = pulses[stage, TICK] = schedule.state_step(behind)
    return pulses


def over_steps(per_neuron: Array, pulse: int | list[int] | None, period: int, delay: int = 0) -> Floats:
    """Deal a block's counts out to its steps."""
    if pulse is None:
        return np.full(period, per_neuron.sum() / period)
    return np.bincount((np.broadcast_to(pulse, per_neuron.shape) + delay) % period, per_neuron, period).astype(float)


@dataclass
class Operations:
    """This counts the operations of one population and of the synapses that lead to it.

    The counts cover every step, and include the circuitry that holds values.
    """

    dense_events: float = 0  # if every entry of every weight matrix were used in every step
    graded_events: float = 0  # a graded spike meets a weight that is not zero
    binary_events: float = 0  # a binary spike does
    stored_synapse_events: float = 0  # a spike meets any stored weight, zero or not
    neuron_steps: float = 0
    neuron_updates: float = 0  # the steps in which a neuron has something to do
    spikes: float = 0
    messages: float = 0  # one for each spike and core that it reaches
    learning_updates: float = 0


@dataclass(frozen=True)
class Load:
    """A load is the work of a population's fullest core, in each step of a block."""

    neuron_steps: Floats
    neuron_updates: Floats
    spikes: Floats
    effective_events: Floats
    stored_events: Floats
    learning_updates: Floats


class OperationCounter:
    """This counts what the chip's circuits would do, from the blocks of a run that it is shown."""

    def __init__(self, network: FixedNetwork, schedule: Schedule) -> None:
        self._network = network
        self._schedule = schedule
        self.circuits = chip_circuits(network, schedule)
        self._pulses = COUNTING[network.kind].sending_steps(network, schedule)
        self.blocks = 0
        self._sent: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(1))  # spikes per neuron
        self._states = {name: reservoir.state for name, reservoir in network.reservoirs.items()}
        self._level = np.zeros(network.cube.features, int)

    def add(self, currents: Ints, spikes: Bools, responses: Mapping[str, Response]) -> None:
        """Count one block."""
        self.blocks += 1
        COUNTING[self._network.kind].record_block(self, currents, spikes, responses)

    def record_reservoir_block(self, currents: Ints, spikes: Bools, responses: Mapping[str, Response]) -> None:
        """Record what the cube, the reservoirs and the frozen readouts send in a block."""
        self._add_cube(currents, spikes, responses[ACTOR].inputs)
        for name, response in responses.items():
            state = rounded(response.state / self._network.reservoirs[name].scale)
            self._add_reservoir(f"reservoir.{name}", response.inputs, self._states[name], state)
            self._states[name] = state
            if name != ACTOR:
                self._record(RELAY, dict.fromkeys((INPUTS, OUTPUTS), response.inputs != 0))
            if self._schedule.outbox_steps:
                self._add_outbox(f"outbox.{name}", response.inputs, state)
        for name, readout in self._network.frozen_readouts.items():
            behind = RESERVOIR_OF[name]
            sent = {
                STATE: self._states[behind],
                INPUTS: responses[behind].inputs,
                "outputs": responses[behind].outputs[name],
            }
            self._record(
                f"readout.{name}", {key: values != 0 for key, values in sent.items()} | {TICK: np.ones(readout.ticks)}
            )

    def _record(self, stage: str, sent: Mapping[str, Array]) -> None:
        for population, spikes in sent.items():
            self._sent[stage, population] = self._sent[stage, population] + spikes

    def record_rsnn_block(self, currents: Ints, spikes: Bools, responses: Mapping[str, Response]) -> None:
        """Record what an rsnn sends in a block. A trace or frozen output that is not zero is sent in every step."""
        period = self._schedule.period
        levels = currents[0]
        response = responses[ACTOR]
        fired = spikes.sum(axis=0)
        traces = period * (response.state != 0)
        sent = {name: fired[own] for name, own in populations_of(self._network.cube).items()}
        self._record("cube", sent | {"currents": levels != 0, LEVELS: levels != 0, TRACES: traces})
        for name, readout in self._network.frozen_readouts.items():
            outputs = period * (response.outputs[name] != 0)
            self._record(f"readout.{name}", {STATE: traces, OUTPUTS: outputs, TICK: np.ones(readout.ticks)})

    def _add_cube(self, currents: Ints, spikes: Bools, inputs: Ints) -> None:
        # The tally climbs from minus the baseline, and is silent only while it passes zero.
        counting = np.roll(spikes[:, : len(inputs)], COUNT_LATENCY - 1 - self._schedule.input_step[ACTOR], axis=0)
        tally = np.cumsum(counting, axis=0) - self._network.count_baseline
        driven = np.count_nonzero(currents, axis=0)
        sent = {
            "neurons": spikes.sum(axis=0),
            "clock": np.ones(1),
            "tally": np.count_nonzero(tally, axis=0),
            "emit": inputs != 0,
        }
        projection = self._network.cube.projection
        holding = driven if projection is None else len(currents) * (projection @ currents[-1] != 0)
        held = {"currents": currents[0] != self._level, "level": holding}
        self._record("cube", sent | (held if self._schedule.held_input else {"currents": driven}))
        self._level = currents[-1]

    def _add_outbox(self, stage: str, inputs: Ints, state: Ints) -> None:
        circuit = self.circuits[stage]
        for pulse in ({INPUTS: inputs}, {STATE: state}):
            while any(values.any() for values in pulse.values()):
                self._record(stage, {name: values != 0 for name, values in pulse.items()})
                onward = (connection for connection in circuit.connections.values() if connection.source in pulse)
                pulse = {connection.target: connection.deliver(pulse[connection.source]) for connection in onward}
        silent = {name: np.zeros(population.size) for name, population in circuit.populations.items()}
        self._record(stage, silent)

    def _add_reservoir(self, stage: str, inputs: Ints, before: Ints, after: Ints) -> None:
        """Follow the pulse through the circuit's own weights, to see which neurons it makes fire."""
        circuit = self.circuits[stage]
        pulse = {"inputs": inputs, "gate": before, "clock": np.ones(3, int)}
        for name in ("drive", "knots", "activation"):
            total = sum(connection.deliver(pulse[connection.source]) for connection in circuit.into(name))
            pulse[name] = np.maximum(total, 0) if name == "knots" else np.asarray(total)
        decayed = before + circuit.connections["forget"].deliver(before)
        holding = (self._schedule.period - _DECAYED_STEPS) * (after != 0) + _DECAYED_STEPS * (decayed != 0)
        self._record(
            stage, {name: values != 0 for name, values in pulse.items()} | {"state": holding, "report": after != 0}
        )

    def per_block(self, cores: Sequence[Core], prefix: str = "") -> tuple[dict[str, Operations], dict[str, Load]]:
        """Return the operations and the loads, both by population and averaged over the blocks."""
        operations, loads = {}, {}
        for stage, circuit in self.circuits.items():
            for name, population in circuit.populations.items():
                if population.kind != PORT:
                    key = f"{prefix}{stage}/{name}"
                    own_cores = [core for core in cores if core.population == key]
                    operations[key], loads[key] = self._count(stage, circuit, name, own_cores)
        return operations, loads

    def _count(self, stage: str, circuit: Circuit, name: str, cores: Sequence[Core]) -> tuple[Operations, Load]:
        population = circuit.populations[name]
        period = self._schedule.period

        def timed(counts: Array, sender: str, delay: int = 0) -> Floats:
            return over_steps(counts, self._pulses.get((stage, sender)), period, delay)

        own = self._sent[stage, name] / self.blocks
        every = np.full(period, float(population.size))
        spikes = timed(own, name)
        updates = every if population.kind == LIF else timed(np.array([max(own.sum(), population.size)]), name)
        found = Operations(neuron_steps=population.size * period, spikes=float(own.sum()))
        effective, stored, learning = np.zeros((3, period))
        reached: dict[str, Array] = {}
        for connection in circuit.into(name):
            source = connection.source
            (rows, columns) = connection.weights.shape
            sent = self._sent[stage, source] / self.blocks
            present = (connection.plasticity.ceilings if connection.plasticity else connection.weights) != 0
            events = timed(np.ravel(present.sum(axis=0)) * sent, source, 1 + connection.delay)
            effective += events
            stored += events if connection.is_sparse else timed(rows * sent, source, 1 + connection.delay)
            found.dense_events += rows * columns * period
            if circuit.populations[source].kind == LIF:
                found.binary_events += float(events.sum())
            else:
                found.graded_events += float(events.sum())
            if connection.plasticity:
                learning += events + timed(np.ravel(present.sum(axis=1)) * own, name)
            per_core = np.array(
                [np.ravel(present[core.first : core.first + core.neurons].sum(axis=0)) > 0 for core in cores]
            )
            reached[source] = reached.get(source, False) | per_core
        found.messages = (
            sum(float(hit.sum(axis=0) @ self._sent[stage, source]) for source, hit in reached.items()) / self.blocks
        )
        found.neuron_updates = float(updates.sum())
        found.stored_synapse_events = float(stored.sum())
        found.learning_updates = float(learning.sum())
        share = max(core.neurons for core in cores) / population.size
        return found, Load(*(share * per_step for per_step in (every, updates, spikes, effective, stored, learning)))


@dataclass(frozen=True)
class KindCounting:
    """This says how the work and the delay of one kind of network are counted."""

    sending_steps: Callable[[FixedNetwork, Schedule], Pulses]
    record_block: Callable[[OperationCounter, Ints, Bools, Mapping[str, Response]], None]
    late_steps: Callable[[Timing], int]  # the last steps of a block, whose input only reaches the next decision


COUNTING = {
    NetworkKind.RESERVOIR: KindCounting(
        _reservoir_sending_steps,
        OperationCounter.record_reservoir_block,
        late_steps=lambda timing: INPUT_DELAY_STEPS + timing.handover_steps,
    ),
    # All of a block's input is in the traces that its readout sees.
    NetworkKind.RSNN: KindCounting(_rsnn_sending_steps, OperationCounter.record_rsnn_block, late_steps=lambda _: 0),
}


def host_macs(network: FixedNetwork) -> tuple[int, int]:
    """Return the multiply-accumulates of the readouts on the host, in a block: to decide, and to learn."""
    readouts = network.host_readouts.values()
    # Per entry of the factor: a projection and four products for its rotation; as much again for a restored ridge.
    learning = sum(
        (5 * readout.factor.size + 2 * readout.weights.size) * (2 if readout.refresh else 1) for readout in readouts
    )
    return sum(readout.weights.size for readout in readouts), learning
