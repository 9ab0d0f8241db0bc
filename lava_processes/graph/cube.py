"""The LIF cube with STDP, built from stock Lava processes."""

from typing import Any

from lava.magma.core.decorator import implements, tag
from lava.magma.core.model.sub.model import AbstractSubProcessModel
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.process import AbstractProcess
from lava.magma.core.process.variable import Var
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from compile.circuits.network import cube_circuit
from compile.cube import FixedCube
from compile.schedule import COUNT_LATENCY
from lava_processes.graph.wiring import NOT_FOR_RSNN, check_phase, realise_stage
from reference.arrays import Ints
from reference.errors import InputError
from reference.network_kind import NetworkKind


class LIFCube(AbstractProcess):
    """Runs LIF neurons joined by plastic synapses, and counts their spikes.

    Parameters
    ----------
    cube
        A compiled decoder's ``integer_network.cube``.
    period
        Steps per block.
    phase
        The step of each period, counted from 0, in which the counts go out. They include spikes up to
        two steps before.
    baseline
        Subtracted from each count; 0 to 255.
    held_input
        `currents_in` takes changes of the input, which the cube adds up and holds. They act one step later still.

    Attributes
    ----------
    currents_in : InPort
        One integer per feature and step. It acts in the following step.
    spikes_out : OutPort
        Every neuron's spike, each step.
    counts_out : OutPort
        Each input neuron's count in step `phase`, and zeros in the other steps.
    excitatory, inhibitory : Var
        The weights, indexed [target, source].
    u, v : Var
        Synaptic current and voltage.
    """

    def __init__(
        self, cube: FixedCube, *, period: int, phase: int, baseline: Ints | int = 0, held_input: bool = False
    ) -> None:
        if cube.kind is not NetworkKind.RESERVOIR:
            raise InputError(f"LIFCube {NOT_FOR_RSNN}")
        check_phase(period, phase, shortest_period=3, earliest_phase=COUNT_LATENCY)
        circuit = cube_circuit(cube, period, phase, baseline, held_input)
        super().__init__(circuit=circuit)
        self.currents_in = InPort(shape=(cube.features,))
        self.spikes_out = OutPort(shape=(cube.size,))
        self.counts_out = OutPort(shape=(cube.inputs,))
        self.excitatory = Var(shape=(cube.size, cube.size), init=circuit.connections["excitatory"].weights)
        self.inhibitory = Var(shape=(cube.size, cube.size), init=circuit.connections["inhibitory"].weights)
        self.u = Var(shape=(cube.size,), init=cube.activity.current)
        self.v = Var(shape=(cube.size,), init=cube.activity.voltage)
        # The rest of the state, which a saved decoder needs in order to continue.
        self._excitatory_arriving = Var(shape=(cube.size,))
        self._inhibitory_arriving = Var(shape=(cube.size,))
        self._counted = Var(shape=(cube.inputs,))
        self._uncounted = Var(shape=(cube.inputs,))
        if cube.stdp:
            self._pre_trace = Var(shape=(cube.size,))
            self._post_trace = Var(shape=(cube.size,))


@implements(proc=LIFCube, protocol=LoihiProtocol)
@tag("fixed_pt")
class LIFCubeModel(AbstractSubProcessModel):
    """Builds the cube's circuit from stock processes, and ties the ports and Vars of `LIFCube` to them."""

    neurons: Any
    excitatory: Any
    inhibitory: Any
    emit: Any
    hold: Any
    add_spikes: Any

    def __init__(self, proc: LIFCube) -> None:
        circuit = proc.proc_params["circuit"]
        realise_stage(self, proc, {"currents": proc.currents_in})
        self.neurons.s_out.connect(proc.spikes_out)
        self.emit.s_out.connect(proc.counts_out)
        proc.u.alias(self.neurons.u)
        proc.v.alias(self.neurons.v)
        proc.excitatory.alias(self.excitatory.weights)
        proc.inhibitory.alias(self.inhibitory.weights)
        proc._excitatory_arriving.alias(self.excitatory.a_buff)  # noqa: SLF001
        proc._inhibitory_arriving.alias(self.inhibitory.a_buff)  # noqa: SLF001
        proc._counted.alias(self.hold.a_buff)  # noqa: SLF001
        proc._uncounted.alias(self.add_spikes.a_buff)  # noqa: SLF001
        if circuit.connections["excitatory"].plasticity:
            proc._pre_trace.alias(self.excitatory.x1)  # noqa: SLF001
            proc._post_trace.alias(self.excitatory.y1)  # noqa: SLF001
