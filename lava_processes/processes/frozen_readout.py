"""A frozen readout, built from stock Lava processes."""

from typing import Any

from lava.magma.core.decorator import implements, tag
from lava.magma.core.model.sub.model import AbstractSubProcessModel
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.process import AbstractProcess
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from compile.circuits import Circuit
from compile.readout import INPUTS, STATE
from lava_processes.processes.wiring import realise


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
        realise(self, proc.proc_params["circuit"], {STATE: proc.state_in, INPUTS: proc.inputs_in})
        self.outputs.s_out.connect(proc.outputs_out)
