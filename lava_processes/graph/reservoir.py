"""The leaky tanh reservoir, built from stock Lava processes."""

from typing import Any

from lava.magma.core.decorator import implements, tag
from lava.magma.core.model.sub.model import AbstractSubProcessModel
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.process import AbstractProcess
from lava.magma.core.process.variable import Var
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from compile.circuits.network import reservoir_circuit
from compile.reservoir import FixedReservoir
from compile.schedule import RESERVOIR_LATENCY
from lava_processes.graph.wiring import NOT_FOR_RSNN, check_phase, realise_stage
from reference.errors import InputError


class LeakyReservoir(AbstractProcess):
    """Updates the state of a leaky tanh reservoir once a period.

    The update is ``state = (1 - leak) * state + leak * tanh(W_in @ inputs + W @ state)``.

    Between updates only the synapses that hold the state carry spikes.

    Parameters
    ----------
    reservoir
        One of a compiled decoder's ``integer_network.reservoirs``.
    period
        Steps per block; at least 5.
    phase
        The step of each period, counted from 0, in which the inputs arrive; at least 1.

    Attributes
    ----------
    inputs_in : InPort
        The inputs in step `phase`. It must carry zeros in every other step.
    state_out : OutPort
        The state times ``2**reservoir.state_bits``, four steps after the inputs, and zeros in the other steps.
    """

    def __init__(self, reservoir: FixedReservoir, *, period: int, phase: int) -> None:
        if not isinstance(reservoir, FixedReservoir):
            raise InputError(f"LeakyReservoir {NOT_FOR_RSNN}")
        check_phase(period, phase, shortest_period=RESERVOIR_LATENCY + 1, earliest_phase=1)
        super().__init__(circuit=reservoir_circuit(reservoir, period, phase))
        self.inputs_in = InPort(shape=(reservoir.inputs,))
        self.state_out = OutPort(shape=(reservoir.size,))
        self._state = Var(shape=(reservoir.size,))  # which a saved decoder needs in order to continue


@implements(proc=LeakyReservoir, protocol=LoihiProtocol)
@tag("fixed_pt")
class LeakyReservoirModel(AbstractSubProcessModel):
    """Builds the reservoir's circuit from stock processes, and ties `LeakyReservoir` to them."""

    report: Any
    hold: Any

    def __init__(self, proc: LeakyReservoir) -> None:
        realise_stage(self, proc, {"inputs": proc.inputs_in})
        self.report.s_out.connect(proc.state_out)
        proc._state.alias(self.hold.a_buff)  # noqa: SLF001
