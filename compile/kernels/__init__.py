"""The `fixed` backend: the integer network in compiled kernels."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from compile.kernels import threads
from compile.kernels.cache import drop_if_outdated, kernel_sources
from compile.kernels.cube import IntegerCube, IntegerPulsedCube, run_block
from compile.kernels.readout import IntegerFrozenReadout, IntegerReadout
from compile.kernels.reservoir import IntegerReservoir
from compile.kernels.traces import IntegerTraces
from compile.network import FixedNetwork
from reference.arrays import Bools, Floats
from reference.engine import StagedEngine, Update
from reference.network import ACTOR
from reference.network_kind import NetworkKind
from reference.timing import Timing

drop_if_outdated(Path(run_block.stats.cache_path), kernel_sources())


@dataclass(frozen=True)
class _Stages:
    """Holds the classes that run one kind of network."""

    cube: type[IntegerCube]
    reservoir: Callable[[Any], IntegerReservoir | IntegerTraces]
    in_bulk: bool  # both have a method `run`, which takes many blocks


_STAGES = {
    NetworkKind.RESERVOIR: _Stages(IntegerCube, IntegerReservoir, in_bulk=False),
    NetworkKind.RSNN: _Stages(IntegerPulsedCube, IntegerTraces, in_bulk=True),
}


def runs_in_bulk(kind: NetworkKind) -> bool:
    """Return whether `FixedEngine.run_blocks` takes this kind of network."""
    return _STAGES[kind].in_bulk


class FixedEngine(StagedEngine):
    """Runs an integer network on the CPU, in compiled kernels."""

    def __init__(self, network: FixedNetwork, timing: Timing) -> None:
        stages = _STAGES[network.cube.kind]
        cube = stages.cube(network.cube, timing.counted_steps)
        reservoirs = {name: stages.reservoir(model) for name, model in network.reservoirs.items()}
        self._integer_cube = cube
        readouts = {name: IntegerReadout(model) for name, model in network.readouts.items()}
        frozen = {name: IntegerFrozenReadout(model) for name, model in network.frozen_readouts.items()}
        self._integer_readouts: dict[str, IntegerReadout | IntegerFrozenReadout] = {**readouts, **frozen}
        self._steps = timing.block_steps
        super().__init__(network, cube, reservoirs, self._integer_readouts)
        self._large = {
            name for name, model in network.readouts.items() if model.factor.size > threads.WORTH_HANDING_OVER
        }
        self._second_core = ThreadPoolExecutor(1)  # its thread starts on first use
        self._counting: dict[str, IntegerCube | IntegerReservoir | IntegerTraces | IntegerReadout] = {
            "cube": cube,
            **{f"reservoir.{name}": stage for name, stage in reservoirs.items()},
            **{f"readout.{name}": stage for name, stage in readouts.items()},
        }

    def learn(self, updates: Mapping[str, Update]) -> None:
        """Apply each update to its readout. Two large readouts learn side by side, one on each of two cores."""
        by_rls = [name for name, update in updates.items() if update.target is not None and name in self._large]
        if len(by_rls) < 2 or threads.CORES < 2:
            super().learn(updates)
            return
        other = self._second_core.submit(self.readouts[by_rls[0]].learn, updates[by_rls[0]])
        try:
            super().learn({name: update for name, update in updates.items() if name != by_rls[0]})
        finally:
            other.result()

    def run_blocks(self, currents_pa: Floats) -> dict[str, Floats]:
        """Run a block for each row of currents, learn nothing, and return each readout's outputs.

        Only a network that `runs_in_bulk` can do so.
        """
        cube: Any = self.cube
        reservoir: Any = self.reservoirs[ACTOR]
        states = reservoir.run(cube.run(currents_pa, self._steps))
        return {name: readout.run(states) for name, readout in self._integer_readouts.items()}

    def spikes(self) -> Bools:
        return self._integer_cube.spikes()

    def close(self) -> None:
        self._second_core.shutdown()

    def saturations(self) -> dict[str, int]:
        return {name: stage.saturations for name, stage in self._counting.items()}
