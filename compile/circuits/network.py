"""The circuits of the cube, the reservoirs and the frozen readouts, and those that lead to and from a gateway."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, eye, kron

from compile.circuits import (
    GRADED,
    LIF,
    PORT,
    PRODUCT,
    RECTIFIED,
    Circuit,
    Connection,
    Plasticity,
    Population,
    clock,
    diagonal,
)
from compile.circuits.rsnn import TRACES, populations_of, rsnn_circuit
from compile.cube import INPUT_WEIGHT, FixedCube
from compile.network import FixedNetwork
from compile.readout import INPUTS, STATE, TICK, FrozenReadout
from compile.reservoir import KNOT_BITS, SLOPE_BITS, FixedReservoir, knots_and_slopes
from compile.rounding import SUM
from compile.schedule import RESERVOIR_LATENCY, Schedule
from compile.traces import FixedTraces
from compile.words import LIF_SHIFT, STATE_MAX
from reference.arrays import Ints
from reference.network import ACTOR, RESERVOIR_OF
from reference.network_kind import NetworkKind

RELAY, OUTPUTS, QUEUE = "relay", "outputs", "queue"
# Below this, a list of synapses with their indices takes less of a core's memory than the full matrix.
_SPARSE_DENSITY = 1 / 3


def cube_circuit(cube: FixedCube, period: int, phase: int, baseline: Ints | int, held_input: bool) -> Circuit:
    """Return the circuit of a cube that sends its spike counts, less `baseline`, in step `phase` of each period."""
    count = cube.inputs
    square = (cube.inputs, cube.inputs)
    activity = cube.activity
    lowered = np.broadcast_to(baseline, count)
    neuron = {"du": cube.du, "dv": cube.dv, "vth": cube.vth, "bias_mant": cube.biases, "bias_exp": LIF_SHIFT}
    count_max = period + int(lowered.max())
    populations = {
        "currents": Population(PORT, cube.features, cube.input_max),
        "neurons": Population(LIF, cube.size, parameters=neuron | {"u": activity.current, "v": activity.voltage}),
        # `tally` holds a running count; on the clock's tick `emit` sends it out and takes it off.
        "clock": clock(period, [phase - 1]),
        "tally": Population(GRADED, count, count_max),
        "emit": Population(PRODUCT, count, count_max),
    }
    connections = {
        # One connection per sign: each gets all 8 bits, and learning cannot flip a weight's sign.
        "excitatory": _synapses(cube, inhibitory=False),
        "inhibitory": _synapses(cube, inhibitory=True),
        "add_spikes": Connection("neurons", diagonal(1, (count, cube.size)), "tally"),
        "hold": Connection("tally", diagonal(1, square), "tally", in_flight=activity.carried_counts - lowered),
        "offer": Connection("tally", diagonal(1, square), "emit", "a_in1"),
        "open": Connection("clock", np.ones((count, 1), int), "emit", "a_in2"),
        "clear": Connection("emit", diagonal(-1, square), "tally"),
        "lower": Connection("clock", -lowered[:, None], "tally"),
    }
    # Each feature reaches an input neuron of its own, or all of them through the projection.
    spread = diagonal(1, square) if cube.projection is None else cube.projection
    first, second = (spread @ row for row in activity.waiting[:2])
    first_input = np.pad(INPUT_WEIGHT * first, (0, cube.size - count))
    direct = diagonal(1, (cube.size, count))
    if not held_input:
        weights = direct if cube.projection is None else cube.projection
        feed = Connection("currents", weights, "neurons", multiplier=INPUT_WEIGHT, in_flight=first_input)
        return Circuit(populations, {"input": feed} | connections)
    # The host sends only changes of the current, and `level` adds them up. So a projection works once a block.
    lowest, highest = cube.input_range()
    populations["level"] = Population(GRADED, count, max(lowest, highest), reach=(highest, lowest))
    connections["change"] = Connection("currents", spread, "level", multiplier=INPUT_WEIGHT)
    connections["keep"] = Connection("level", diagonal(1, square), "level", in_flight=INPUT_WEIGHT * second)
    return Circuit(populations, {"input": Connection("level", direct, "neurons", in_flight=first_input)} | connections)


def synapse_matrix(cube: FixedCube, values: Ints, inhibitory: bool) -> Ints:
    """Return a matrix [target, source] of `values`, one per synapse, for the synapses of one sign only."""
    matrix = np.zeros((cube.size, cube.size), np.int32)
    matrix[cube.targets, cube.sources] = np.where(cube.inhibitory == inhibitory, values, 0)
    return matrix


def _synapses(cube: FixedCube, inhibitory: bool) -> Connection:
    activity = cube.activity
    # Where there is no synapse, weight and ceiling are both zero, and the rule keeps them so.
    ceilings = synapse_matrix(cube, cube.ceilings, inhibitory)
    return Connection(
        "neurons",
        synapse_matrix(cube, cube.weights, inhibitory),
        "neurons",
        exponent=cube.weight_exp,
        in_flight=0 if inhibitory else activity.arriving,
        inhibitory=inhibitory,
        plasticity=Plasticity(cube.stdp, ceilings, activity.pre_trace, activity.post_trace) if cube.stdp else None,
        rounding=SUM,  # only a cube of file format 1 has a negative exponent
    )


def reservoir_circuit(model: FixedReservoir, period: int, phase: int) -> Circuit:
    """Return the circuit of a tanh reservoir whose inputs arrive in step `phase` of each period."""
    size = model.size
    (knots, bends) = knots_and_slopes(model.rounding)
    identity = diagonal(1, (size, size))
    leak = diagonal(model.leak, (size, size))
    populations = {
        "inputs": Population(PORT, model.inputs, model.input_max),
        "clock": clock(period, [phase - 1, phase + 1, phase + 3]),
        "gate": Population(PRODUCT, size, model.state_max),
        "drive": Population(GRADED, size, model.drive_max),
        "knots": Population(RECTIFIED, 2 * len(knots) * size, (model.drive_max >> model.extra_bits) + 1),
        "activation": Population(GRADED, size, model.state_max),
        "state": Population(GRADED, size, model.state_max),
        # It forms the same sum as `state`, and sends it only once a period.
        "report": Population(PRODUCT, size, model.state_max),
    }
    weights = csr_matrix(model.halves) if np.count_nonzero(model.halves) < _SPARSE_DENSITY * size**2 else model.halves
    # Each neuron has a rectified pair per knot, for the drive and for its negative.
    sides = np.repeat([1, -1], len(knots))
    offsets = csr_matrix(np.outer(np.tile(knots, 2 * size), [0, -1, 0]))
    slopes = kron(identity, (sides * np.tile(bends, 2))[None, :], "csr")
    connections = {
        "hold": Connection("state", identity, "state", in_flight=model.state),
        "offer": Connection("state", identity, "gate", "a_in1"),
        "open": Connection("clock", np.tile([1, 0, 0], (size, 1)), "gate", "a_in2"),
        "input": Connection("inputs", model.input_halves, "drive", exponent=model.input_exp, multiplier=2),
        "recurrent": Connection("gate", weights, "drive", exponent=model.weight_exp, multiplier=2),
        # Weights of mixed sign must be even, so these are 2 and shift one bit more.
        "spread": Connection(
            "drive", kron(identity, sides[:, None], "csr"), "knots", exponent=-1 - model.extra_bits, multiplier=2
        ),
        "offset": Connection("clock", offsets, "knots", exponent=model.state_bits - KNOT_BITS),
        "gather": Connection("knots", slopes, "activation", exponent=-SLOPE_BITS),
        "forget": Connection("gate", -leak, "state", exponent=-model.leak_bits),
        "absorb": Connection("activation", leak, "state", exponent=-model.leak_bits),
        "report_held": Connection("state", identity, "report", "a_in1"),
        "report_absorbed": Connection("activation", leak, "report", "a_in1", exponent=-model.leak_bits),
        "report_open": Connection("clock", np.tile([0, 0, 1], (size, 1)), "report", "a_in2"),
    }
    return Circuit(
        populations, {name: replace(connection, rounding=model.rounding) for name, connection in connections.items()}
    )


def readout_circuit(
    readout: FrozenReadout, reservoir: FixedReservoir | FixedTraces, period: int, state_step: int
) -> Circuit:
    """Return the circuit of a frozen readout, to which the state is sent in step `state_step` of each period."""
    populations = {
        STATE: Population(PORT, reservoir.size, reservoir.state_max),
        **({INPUTS: Population(PORT, reservoir.inputs, reservoir.input_max)} if reservoir.inputs else {}),
        TICK: clock(period, [state_step] * readout.ticks),
        OUTPUTS: Population(GRADED, readout.outputs, STATE_MAX),
    }
    connections = {
        name: Connection(
            plane.source,
            plane.halves,
            OUTPUTS,
            exponent=plane.exponent,
            multiplier=2,
            delay=RESERVOIR_LATENCY * (plane.source == INPUTS),
            rounding=readout.rounding,
        )
        for name, plane in readout.planes.items()
    }
    return Circuit(populations, connections)


def relay_circuit(critic: FixedReservoir) -> Circuit:
    """Return the circuit that passes on to the critic what the actor's gateway sends.

    What a gateway sends must have one destination, and that must be on its own chip.
    """
    size = critic.inputs
    largest = critic.input_max
    populations = {INPUTS: Population(PORT, size, largest), OUTPUTS: Population(GRADED, size, largest)}
    return Circuit(populations, {"pass_on": Connection(INPUTS, diagonal(1, (size, size)), OUTPUTS)})


def outbox_circuit(reservoir: FixedReservoir | FixedTraces, steps: int) -> Circuit:
    """Return the circuit that sends a reservoir's inputs over a few lines, and later its state in `steps` parts.

    The parts that are not yet due wait in a queue.
    """
    size = reservoir.size
    largest = max(reservoir.state_max, reservoir.input_max)
    lines = max(math.ceil(size / steps), reservoir.inputs)
    populations = {
        STATE: Population(PORT, size, reservoir.state_max),
        INPUTS: Population(PORT, reservoir.inputs, reservoir.input_max),
        OUTPUTS: Population(GRADED, lines, largest),
    }
    if size > lines:
        populations[QUEUE] = Population(GRADED, size - lines, largest)
    connections = {}
    for source, population in populations.items():
        if source != OUTPUTS:
            connections[f"{source}_out"] = Connection(source, diagonal(1, (lines, population.size)), OUTPUTS)
        if population.size > lines:
            move_up = eye(size - lines, population.size, lines, np.int32, "csr")
            connections[f"{source}_waits"] = Connection(source, move_up, QUEUE)
    return Circuit(populations, connections)


def _rsnn_circuits(network: FixedNetwork, schedule: Schedule) -> dict[str, Circuit]:
    """Return the one circuit that holds an rsnn's cube and traces."""
    traces: Any = network.reservoirs[ACTOR]
    return {"cube": rsnn_circuit(network.cube, traces)}


def _reservoir_circuits(network: FixedNetwork, schedule: Schedule) -> dict[str, Circuit]:
    """Return the circuits of the cube, and of each reservoir with what leads to and from it."""
    period = schedule.period
    steps = schedule.input_step
    circuits = {}
    for name, reservoir in network.tanh_reservoirs.items():
        if name == ACTOR:
            baseline = network.count_baseline
            circuits["cube"] = cube_circuit(network.cube, period, steps[ACTOR], baseline, schedule.held_input)
        else:
            circuits[RELAY] = relay_circuit(reservoir)
        circuits[f"reservoir.{name}"] = reservoir_circuit(reservoir, period, steps[name])
        if schedule.outbox_steps:
            circuits[f"outbox.{name}"] = outbox_circuit(reservoir, schedule.outbox_steps)
    return circuits


@dataclass(frozen=True)
class ChipLayout:
    """Says how one kind of network lies on the neuron cores, for the gateways and for placement."""

    circuits: Callable[[FixedNetwork, Schedule], dict[str, Circuit]]  # by stage, all but the readouts
    spiking: Callable[[FixedCube], dict[str, slice]]  # the cube's neurons, by population
    state_source: str  # the stage/population that sends the state of a {reservoir}
    size_setting: str  # what a user calls the size of that state
    shrinking: str | None  # how to make it fit; None where placement tries smaller reservoirs to find out


CHIP_LAYOUTS = {
    NetworkKind.RESERVOIR: ChipLayout(
        circuits=_reservoir_circuits,
        spiking=lambda cube: {"neurons": slice(0, cube.size)},
        state_source="reservoir.{reservoir}/report",
        size_setting="reservoir.size",
        shrinking=None,
    ),
    NetworkKind.RSNN: ChipLayout(
        circuits=_rsnn_circuits,
        spiking=populations_of,
        state_source=f"cube/{TRACES}",
        size_setting="training.cube_size",
        shrinking="Lower training.cube_size, training.populations or training.operations",
    ),
}


def chip_circuits(network: FixedNetwork, schedule: Schedule) -> dict[str, Circuit]:
    """Return all that runs on the neuron cores, by stage."""
    circuits = CHIP_LAYOUTS[network.kind].circuits(network, schedule)
    for name, readout in network.frozen_readouts.items():
        behind = RESERVOIR_OF[name]
        circuits[f"readout.{name}"] = readout_circuit(
            readout, network.reservoirs[behind], schedule.period, schedule.state_step(behind)
        )
    return circuits
