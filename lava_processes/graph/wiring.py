"""Builds a circuit from stock Lava processes: one for each population and one for each connection."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from lava.magma.core.decorator import implements, tag
from lava.magma.core.learning.learning_rule import Loihi2FLearningRule
from lava.magma.core.model.sub.model import AbstractSubProcessModel
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.process import AbstractProcess
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol
from lava.proc.dense.process import DelayDense, Dense, LearningDense
from lava.proc.graded.process import GradedReluVec, GradedVec
from lava.proc.lif.process import LIF, LearningLIF
from lava.proc.prodneuron.process import ProdNeuron
from lava.proc.sparse.process import Sparse
from lava.utils.weightutils import SignMode

from compile import circuits
from compile.circuits import Circuit, Connection, Plasticity, Population
from compile.circuits.network import OUTPUTS
from compile.cube import FRACTION_BITS, StdpRule
from compile.readout import INPUTS, STATE
from compile.rounding import COMPILE_AGAIN, SUM
from lava_processes.graph.chip_rounding import ROUNDING, ChipDense, ChipSparse
from reference.errors import BackendError, InputError

GRADED_BITS = 24
ON_BOARD = "corticube_on_board"  # the parameter that marks a stage as known to be bound for a board
NOT_FOR_RSNN = "cannot hold a part of an rsnn model. For a graph of your own, export that model to netx."
_NEURONS = {
    circuits.LIF: LIF,
    circuits.GRADED: GradedVec,
    circuits.RECTIFIED: GradedReluVec,
    circuits.PRODUCT: ProdNeuron,
}


def realise(model: Any, circuit: Circuit, ports: Mapping[str, Any], on_board: bool) -> None:
    """Build a Lava process for each population and connection of `circuit`, and connect them.

    Each process becomes an attribute of `model` under its name in the circuit, which is how Lava finds it.

    A chip rounds in its own way unasked, so a circuit `on_board` has no subclass of ours in it.
    """
    senders = dict(ports)
    for name, population in circuit.populations.items():
        if population.kind != circuits.PORT:
            neurons = _neurons(
                population, [incoming.plasticity for incoming in circuit.into(name) if incoming.plasticity]
            )
            setattr(model, name, neurons)
            senders[name] = neurons.s_out
    for name, connection in circuit.connections.items():
        synapses = _synapses(connection, circuit.populations[connection.source].kind != circuits.LIF, on_board)
        target = getattr(model, connection.target)
        senders[connection.source].connect(synapses.s_in)
        synapses.a_out.connect(getattr(target, connection.port))
        if connection.plasticity:
            target.s_out.connect(synapses.s_in_bap)
        setattr(model, name, synapses)


def realise_stage(model: Any, stage: Any, ports: Mapping[str, Any]) -> None:
    """Build the circuit that the hierarchical process `stage` holds, inside its `model`."""
    realise(model, stage.proc_params["circuit"], ports, stage.proc_params.get(ON_BOARD, False))


class CircuitStage(AbstractProcess):
    """Wraps a circuit that has the ports `inputs`, `state` or both, and the population `outputs`."""

    def __init__(self, circuit: Circuit) -> None:
        super().__init__(circuit=circuit)
        sizes = {name: (population.size,) for name, population in circuit.populations.items()}
        if INPUTS in sizes:
            self.inputs_in = InPort(shape=sizes[INPUTS])
        self.outputs_out = OutPort(shape=sizes[OUTPUTS])
        if STATE in sizes:
            self.state_in = InPort(shape=sizes[STATE])


@implements(proc=CircuitStage, protocol=LoihiProtocol)
@tag("fixed_pt")
class CircuitStageModel(AbstractSubProcessModel):
    outputs: Any

    def __init__(self, proc: CircuitStage) -> None:
        realise_stage(self, proc, {port.name.removesuffix("_in"): port for port in proc.in_ports})
        self.outputs.s_out.connect(proc.outputs_out)


def _neurons(population: Population, learning: list[Plasticity]) -> Any:
    parameters = {"shape": (population.size,), "vth": 0} | population.parameters
    if not learning:
        return _NEURONS[population.kind](**parameters)
    # On a chip the post-synaptic traces belong to the neurons, and only LearningLIF has them.
    neurons = LearningLIF(**parameters, learning_rule=_learning_rule(learning[0].rule))
    neurons.y1.init = learning[0].post_trace
    return neurons


def _synapses(connection: Connection, graded: bool, on_board: bool) -> Any:
    rounds = connection.exponent < 0
    if rounds and on_board and connection.rounding == SUM:
        raise BackendError(COMPILE_AGAIN)
    weights = connection.multiplier * connection.weights.astype(np.int32)
    if weights.min() < 0 < weights.max():
        sign_mode = SignMode.MIXED
    else:
        sign_mode = SignMode.INHIBITORY if connection.inhibitory or weights.min() < 0 else SignMode.EXCITATORY
    shared = {
        "weights": weights,
        "weight_exp": connection.exponent,
        "num_message_bits": GRADED_BITS * graded,
        "sign_mode": sign_mode,
    }
    if plasticity := connection.plasticity:
        synapses = LearningDense(**shared, tag_1=plasticity.ceilings, learning_rule=_learning_rule(plasticity.rule))
        synapses.x1.init, synapses.y1.init = plasticity.pre_trace, plasticity.post_trace
    elif connection.delay:
        assert not rounds or connection.rounding == SUM, "No model rounds a delayed product."
        synapses = DelayDense(**shared, delays=connection.delay)
    elif rounds and not on_board:
        synapses = (ChipSparse if connection.is_sparse else ChipDense)(**shared)
        synapses.proc_params[ROUNDING] = connection.rounding
    else:
        synapses = (Sparse if connection.is_sparse else Dense)(**shared)
    synapses.a_buff.init = connection.in_flight
    return synapses


def _learning_rule(rule: StdpRule) -> Loihi2FLearningRule:
    gain = f"{rule.mantissa} * 2^{rule.shift - FRACTION_BITS}"
    # The engine takes a constant only beside a variable, so the last term adds it to y2, which stays 0.
    # Its extra factor y0 costs the product a bit, hence twice the impulse.
    change = (
        f"- {gain} * x0 * y1 * w - {gain} * y0 * x1 * w + {gain} * y0 * x1 * t"
        f" + {gain} * x0 * y0 * (y2 + {2 * rule.impulse}) * w"
    )
    return Loihi2FLearningRule(
        dw=change,
        x1_impulse=rule.impulse,
        x1_tau=rule.trace_tau_steps,
        y1_impulse=rule.impulse,
        y1_tau=rule.trace_tau_steps,
        t_epoch=1,
        rng_seed=rule.seed,
    )


def check_phase(period: int, phase: int, shortest_period: int, earliest_phase: int) -> None:
    """Raise `InputError` if the period is too short, or the phase is too early or outside the period."""
    if period < shortest_period or not earliest_phase <= phase < period:
        raise InputError(
            f"period = {period} and phase = {phase} do not fit: the period must be at least {shortest_period}, "
            f"and the phase from {earliest_phase} to period - 1."
        )
