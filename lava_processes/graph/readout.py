"""The readout that learns. RLS needs a root and a division, so it runs on the host, or in C on an embedded core."""

import contextlib
from typing import Any

import numpy as np
from lava.magma.core.decorator import implements, requires, tag
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.model.py.ports import PyInPort, PyOutPort
from lava.magma.core.model.py.type import LavaPyType
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.process import AbstractProcess
from lava.magma.core.process.variable import Var
from lava.magma.core.resources import CPU, LMT
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from compile.readout import FixedReadout
from lava_processes.c_programs import readout_program
from lava_processes.graph.embedded import hardware_model, simulated_model
from lava_processes.graph.wiring import check_phase
from lava_processes.rls import Rls
from reference.arrays import Ints


class RLSReadout(AbstractProcess):
    """Computes a linear readout of ``[state, inputs, 1]``, and learns its weights by integer inverse-QR RLS.

    Parameters
    ----------
    readout
        One of a compiled decoder's ``integer_network.readouts``.
    period
        Steps per block.
    phase
        The step of each period, counted from 0, in which it reads the state and sends its outputs.
    on_chip
        Run as C: under ``Loihi2HwCfg`` on an embedded core (untested on hardware), and in the simulator built by this
        machine's C compiler. It then has no Vars.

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

    def __init__(self, readout: FixedReadout, *, period: int, phase: int, on_chip: bool = False) -> None:
        check_phase(period, phase, shortest_period=1, earliest_phase=0)
        super().__init__(readout=readout, period=period, phase=phase)
        self._program = readout_program(readout, period, phase) if on_chip else None
        self._models: dict[Any, type] = {}
        self.state_in = InPort(shape=(readout.state_size,))
        self.inputs_in = InPort(shape=(readout.inputs,))
        self.target_in = InPort(shape=(readout.outputs + 2,))
        self.credit_in = InPort(shape=(readout.outputs + 2,))
        self.outputs_out = OutPort(shape=(readout.outputs,))
        if on_chip:
            return
        self.weights = Var(shape=readout.weights.shape, init=readout.weights)
        self.factor = Var(shape=readout.factor.shape, init=readout.factor)
        self.eligibility = Var(shape=readout.weights.shape, init=readout.eligibility)
        self.features = Var(shape=(readout.features,), init=readout.last_features)
        self.saturations = Var(shape=(1,), init=0)

    @property
    def model_class(self) -> Any:
        """Return the model that Lava builds: C if the readout is `on_chip`, and Python if it is not.

        A board's configuration takes any C model that it is offered, so `on_chip` has the last word.
        """
        chosen = super().model_class
        if chosen is None or self._program is None:
            return chosen and RLSReadoutModel
        make = hardware_model if LMT in chosen.required_resources else simulated_model
        if make not in self._models:
            self._models[make] = make(self, "RLSReadoutCModel", self._program)
        return self._models[make]


with contextlib.suppress(ImportError):  # only Intel's extension has C models
    from lava.magma.core.model.c.model import CLoihiProcessModel

    @implements(proc=RLSReadout, protocol=LoihiProtocol)
    @requires(LMT)
    @tag("fixed_pt")
    class RLSReadoutCModel(CLoihiProcessModel):
        """Stands in for the C model while a run configuration chooses.

        The model that is then built has a readout's weights in its source.
        """


@implements(proc=RLSReadout, protocol=LoihiProtocol)
@requires(CPU)
@tag("fixed_pt")
class RLSReadoutModel(PyLoihiProcessModel):
    """Runs `RLSReadout` in Python, on the host."""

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
        self._rls = Rls(proc_params["readout"], self)
        self._inputs = np.zeros(proc_params["readout"].inputs, np.int64)

    def run_spk(self) -> None:
        """Send the outputs, or zeros outside step `phase`, and then learn from any target or credit of this step."""
        state = self.state_in.recv()
        outputs: Ints = np.zeros(len(self.weights), np.int64)
        self._inputs += self.inputs_in.recv()
        if (self.time_step - 1) % self.proc_params["period"] == self.proc_params["phase"]:
            outputs = self._rls.decide(state, self._inputs)
            self._inputs[:] = 0
        self.outputs_out.send(outputs)
        self._rls.learn(self.target_in.recv())
        self._rls.reinforce(self.credit_in.recv())
