"""The `float` backend: the float network in compiled kernels."""

from reference.engine import StagedEngine
from reference.kernels.cube import FloatCube
from reference.kernels.readout import BatchedReadout, FloatReadout
from reference.kernels.reservoir import FloatReservoir
from reference.network import Network
from reference.timing import Timing


def float_engine(network: Network, timing: Timing, batched: bool = False) -> StagedEngine:
    return StagedEngine(
        network,
        FloatCube(network.cube, timing.counted_steps),
        {name: FloatReservoir(model) for name, model in network.reservoirs.items()},
        {name: (BatchedReadout if batched else FloatReadout)(model) for name, model in network.readouts.items()},
    )
