"""The readouts. RLS needs a root and a division, so it runs on the host; a frozen readout runs on neuron cores."""

import math
from typing import Any

import numpy as np
from lava.magma.core.decorator import implements, requires, tag
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.model.py.ports import PyInPort, PyOutPort
from lava.magma.core.model.py.type import LavaPyType
from lava.magma.core.model.sub.model import AbstractSubProcessModel
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.process import AbstractProcess
from lava.magma.core.process.variable import Var
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from compile.circuits import Circuit
from compile.readout import (
    FEATURE_BITS,
    INPUTS,
    OUTPUT_BITS,
    PENALTY_BITS,
    ROOT_BITS,
    ROTATION_BITS,
    STATE,
    TRACE_DECAY_BITS,
    WEIGHT_BITS,
    FixedReadout,
)
from compile.words import INT32_MAX
from lava_processes.graph.wiring import check_phase, realise_stage
from reference.arrays import Ints


class RLSReadout(AbstractProcess):
    """A linear readout of ``[state, inputs, 1]`` that learns by integer inverse-QR RLS.

    Parameters
    ----------
    readout
        One of a compiled decoder's ``integer_network.readouts``.
    period
        Steps per block.
    phase
        The step of each period, counted from 0, in which it reads the state and sends its outputs.

    Attributes
    ----------
    state_in : InPort
        The reservoir's state.
    inputs_in : InPort
        The reservoir's inputs, summed over the steps since the last outputs.
    target_in : InPort
        The targets times 2**20, the square root of their weight times 2**12, and a lag. In any step where
        that root is not zero, RLS learns from the features of the latest outputs, or with lag 1 of those before.
    credit_in : InPort
        The credit per output times 2**20, a penalty times 2**28, and a flag. In any step where the flag is 1,
        the credit enters the eligibility trace, and the weights lose the penalty times that trace.
    outputs_out : OutPort
        The outputs times 2**20 in step `phase`, and zeros in the other steps.
    weights : Var
        The weights times 2**24, indexed [output, feature].
    """

    def __init__(self, readout: FixedReadout, *, period: int, phase: int) -> None:
        check_phase(period, phase, shortest_period=1, earliest_phase=0)
        super().__init__(readout=readout, period=period, phase=phase)
        self.state_in = InPort(shape=(readout.state_size,))
        self.inputs_in = InPort(shape=(readout.inputs,))
        self.target_in = InPort(shape=(readout.outputs + 2,))
        self.credit_in = InPort(shape=(readout.outputs + 2,))
        self.outputs_out = OutPort(shape=(readout.outputs,))
        self.weights = Var(shape=readout.weights.shape, init=readout.weights)
        self.factor = Var(shape=readout.factor.shape, init=readout.factor)
        self.eligibility = Var(shape=readout.weights.shape, init=readout.eligibility)
        self.features = Var(shape=(readout.features,), init=readout.last_features)
        self.saturations = Var(shape=(1,), init=0)


def _nearest(numerator: Any, denominator: int) -> Any:
    return (numerator + denominator // 2) // denominator


@implements(proc=RLSReadout, protocol=LoihiProtocol)
@requires(CPU)
@tag("fixed_pt")
class RLSReadoutModel(PyLoihiProcessModel):
    """Written from the equations in `FixedReadout`, apart from the `fixed` kernels, so that each checks the other."""

    state_in: Any = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    inputs_in: Any = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    target_in: Any = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    credit_in: Any = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    outputs_out: Any = LavaPyType(PyOutPort.VEC_DENSE, np.int32)
    weights: Any = LavaPyType(np.ndarray, np.int32)
    factor: Any = LavaPyType(np.ndarray, np.int32)
    eligibility: Any = LavaPyType(np.ndarray, np.int64)
    features: Any = LavaPyType(np.ndarray, np.int64)
    saturations: Any = LavaPyType(np.ndarray, np.int64)

    def __init__(self, proc_params: Any) -> None:
        super().__init__(proc_params)
        self._readout: FixedReadout = proc_params["readout"]
        self._updates = self._readout.updates
        self._inputs = np.zeros(self._readout.inputs, np.int64)
        self._previous_features = np.zeros(self._readout.features, np.int64)

    def run_spk(self) -> None:
        readout, state = self._readout, self.state_in.recv()
        self._inputs += self.inputs_in.recv()
        outputs: Ints = np.zeros(readout.outputs, np.int64)
        if (self.time_step - 1) % self.proc_params["period"] == self.proc_params["phase"]:
            self._previous_features = self.features
            self.features = np.concatenate(
                [state * 2**readout.state_shift, self._inputs * readout.input_gain, [2**FEATURE_BITS]]
            )
            self._inputs[:] = 0
            outputs = self._outputs(self.features)
        self.outputs_out.send(outputs)
        *target, root, lag = self.target_in.recv().tolist()
        if root:
            self._learn(self._previous_features if lag else self.features, np.array(target), root)
        *credit, penalty, flag = self.credit_in.recv().tolist()
        if flag:
            self._reinforce(np.array(credit), penalty)

    def _reinforce(self, credit: Ints, penalty: int) -> None:
        fresh, kept = _nearest(np.outer(credit, self.features), 2**FEATURE_BITS), self._readout.trace_decay
        mixed = kept * self.eligibility + (2**TRACE_DECAY_BITS - kept) * fresh
        self.eligibility[:] = self._saturate(_nearest(mixed, 2**TRACE_DECAY_BITS))
        change = _nearest(penalty * self.eligibility, 2 ** (PENALTY_BITS + OUTPUT_BITS - WEIGHT_BITS))
        self.weights[:] = self._saturate(self.weights - change)

    def _outputs(self, features: Ints) -> Ints:
        return self._saturate(_nearest(self.weights @ features, 2 ** (WEIGHT_BITS + FEATURE_BITS - OUTPUT_BITS)))

    def _learn(self, features: Ints, target: Ints, root: int) -> None:
        readout = self._readout
        self.factor[:] = _nearest(self.factor.astype(np.int64) * readout.growth, 2**ROTATION_BITS)
        error = _nearest((target - self._outputs(features)) * root, 2**ROOT_BITS)
        self._observe(_nearest(features * root, 2**ROOT_BITS), error)
        if readout.refresh:
            made_up = readout.refresh * (np.arange(readout.features) == self._updates % readout.features)
            self._observe(made_up, -self._outputs(made_up))
        self._updates += 1

    def _observe(self, features: Ints, error: Ints) -> None:
        readout, unity = self._readout, 2**ROTATION_BITS
        gain = np.zeros(len(features), np.int64)
        squares = 4**readout.norm_bits
        for length in range(1, len(features) + 1):
            entries = slice(length * (length - 1) // 2, length * (length + 1) // 2)
            row, carried = self.factor[entries].astype(np.int64), gain[:length].copy()
            product = int(row @ features[:length])
            projection = _nearest(product, 2 ** (readout.factor_bits + FEATURE_BITS - readout.norm_bits))
            before, after = math.isqrt(squares), math.isqrt(squares + projection**2)
            squares += projection**2
            cosine, sine = _nearest(before * unity, after), _nearest(projection * unity, after)
            self.factor[entries] = _nearest(cosine * row - sine * carried, unity)
            gain[:length] = _nearest(sine * row + cosine * carried, unity)
        stride = _nearest(self._saturate(error) * 2**readout.norm_bits, math.isqrt(squares))
        change = _nearest(np.outer(stride, gain), 2 ** (readout.factor_bits + OUTPUT_BITS - WEIGHT_BITS))
        self.weights[:] = self._saturate(self.weights + change)

    def _saturate(self, values: Ints) -> Ints:
        self.saturations += np.count_nonzero(np.abs(values) > INT32_MAX)
        return np.clip(values, -INT32_MAX, INT32_MAX)


class ChipReadout(AbstractProcess):
    """It has the ports of `RLSReadout` but those for learning, and answers one step later."""

    def __init__(self, circuit: Circuit) -> None:
        super().__init__(circuit=circuit)
        self.state_in = InPort(shape=(circuit.populations[STATE].size,))
        self.inputs_in = InPort(shape=(circuit.populations[INPUTS].size,))
        self.outputs_out = OutPort(shape=(circuit.populations["outputs"].size,))


@implements(proc=ChipReadout, protocol=LoihiProtocol)
@tag("fixed_pt")
class ChipReadoutModel(AbstractSubProcessModel):
    outputs: Any

    def __init__(self, proc: ChipReadout) -> None:
        realise_stage(self, proc, {STATE: proc.state_in, INPUTS: proc.inputs_in})
        self.outputs.s_out.connect(proc.outputs_out)
