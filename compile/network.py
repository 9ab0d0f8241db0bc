"""The integer network, and the quantiser that makes it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compile import words
from compile.cube import STAGE as CUBE
from compile.cube import FixedCube, FixedPulsedCube, quantise_cube, quantise_pulsed_cube
from compile.readout import WEIGHT_SCALE, FixedReadout, FrozenReadout, freeze_readout, quantise_readout
from compile.reservoir import FixedReservoir, quantise_reservoir
from compile.rounding import EACH_PRODUCT, SUM
from compile.schedule import Schedule, make_schedule
from compile.traces import FixedTraces, quantise_traces
from compile.words import WordUse, require_fit
from reference.arrays import Array, Floats, Ints
from reference.cube import CubeModel
from reference.network import RESERVOIR_OF, Network, ReadoutModel
from reference.network_kind import NetworkKind
from reference.settings import Settings
from reference.timing import Timing

# Where readouts that learn run: on the host, or in C on the chip's embedded cores.
HOST = "host"
CHIP = "chip"


@dataclass(frozen=True)
class FixedNetwork:
    """Holds a whole network in integers: the cube, the reservoirs and the readouts."""

    cube: FixedCube | FixedPulsedCube  # a model file is read as one of the classes named here
    count_baseline: Ints
    reservoirs: dict[str, FixedReservoir | FixedTraces]
    readouts: dict[str, FixedReadout]  # those that can learn
    frozen_readouts: dict[str, FrozenReadout]  # in their place, on neuron cores
    rounding: str = SUM  # that of all its stages; file format 1 has no such field
    readout_site: str = HOST  # file formats 1 and 2 have no such field

    @property
    def kind(self) -> NetworkKind:
        return self.cube.kind

    @property
    def tanh_reservoirs(self) -> dict[str, FixedReservoir]:
        return {name: model for name, model in self.reservoirs.items() if isinstance(model, FixedReservoir)}

    @property
    def host_readouts(self) -> dict[str, FixedReadout]:
        return self.readouts if self.readout_site == HOST else {}

    @property
    def embedded_readouts(self) -> dict[str, FixedReadout]:
        return self.readouts if self.readout_site == CHIP else {}

    def schedule(self, timing: Timing) -> Schedule:
        """Return the steps of a block in which each stage acts.

        If the block leaves no time for an outbox, the schedule has none, and then only the simulator takes a wide
        state.
        """
        for_board = self._board_schedule(timing)
        return make_schedule(timing, self.reservoirs, bool(self.frozen_readouts)) if for_board.overrun else for_board

    def board_timing(self, timing: Timing) -> Timing:
        """Return a timing in which counting stops early enough for a wide state to leave the neuron cores.

        If the block is too short for that, `timing` is returned as it is.
        """
        late = self._board_schedule(timing).overrun
        return replace(timing, handover_steps=timing.handover_steps + late) if late < timing.counted_steps else timing

    def _board_schedule(self, timing: Timing) -> Schedule:
        reservoirs = self.reservoirs.values()
        wide = bool(self.readouts) and any(model.size + model.inputs > words.SPIKE_COUNTERS for model in reservoirs)
        parts = math.ceil(max(model.size for model in reservoirs) / words.SPIKE_COUNTERS)
        return make_schedule(timing, self.reservoirs, bool(self.frozen_readouts), wide * parts)

    def at_rest(self) -> "FixedNetwork":
        reservoirs = {name: reservoir.at_rest() for name, reservoir in self.reservoirs.items()}
        readouts = {name: readout.at_rest() for name, readout in self.readouts.items()}
        return replace(self, cube=self.cube.at_rest(), reservoirs=reservoirs, readouts=readouts)


@dataclass(frozen=True)
class _Quantisers:
    """Holds the functions that turn the float stages of one kind of network into integers."""

    cube: Callable[[Any, float, int], tuple[FixedCube, list[WordUse]]]
    reservoir: Callable[[str, Any, int], tuple[FixedReservoir | FixedTraces, list[WordUse]]]


_QUANTISERS = {
    NetworkKind.RESERVOIR: _Quantisers(quantise_cube, quantise_reservoir),
    NetworkKind.RSNN: _Quantisers(quantise_pulsed_cube, lambda stage, traces, _: quantise_traces(stage, traces)),
}


def quantise(
    network: Network, settings: Settings, timing: Timing, freeze_readouts: bool = False
) -> tuple[FixedNetwork, list[WordUse]]:
    """Return the integer network at rest, and how full its words are. `network` is left as it is."""
    quantisers = _QUANTISERS[network.kind]
    cube, uses = quantisers.cube(network.cube, settings.frontend.current_max_pa, settings.seed)
    baseline = network.count_baseline
    fewer = "Lower block_ms or frontend.current_mean_pa."
    uses.append(WordUse(CUBE, "count baseline (spikes)", 1.0, int(baseline.max()), words.WEIGHT_MAX, fewer))
    require_fit(uses)
    input_max = int(max(baseline.max(), timing.block_steps - baseline.min(), network.action_amplitude))
    reservoirs: dict[str, FixedReservoir | FixedTraces] = {}
    readouts = {}
    frozen = {}
    for name, reservoir in network.reservoirs.items():
        reservoirs[name], more = quantisers.reservoir(f"reservoir.{name}", reservoir, input_max)
        uses += more
    for name, readout in network.readouts.items():
        behind = reservoirs[RESERVOIR_OF[name]]
        arguments = f"readout.{name}", readout, behind, behind.input_max
        if freeze_readouts:
            frozen[name], more = freeze_readout(*arguments)
        else:
            readouts[name], more = quantise_readout(*arguments)
        uses += more
    return FixedNetwork(cube, baseline.copy(), reservoirs, readouts, frozen, EACH_PRODUCT), uses


def adopt_learning(network: Network, before: FixedNetwork, after: FixedNetwork) -> Network:
    """Return `network` at rest, with what was learned from `before` to `after`, so the two can still be compared.

    A stage that was wrong `before` does not move it, or the fault would become the reference.
    """
    readouts = network.readouts | {
        name: _adopt_readout(network.readouts[name], fixed, after.readouts[name])
        for name, fixed in before.readouts.items()
    }
    return replace(network, cube=_adopt_cube(network.cube, before.cube, after.cube), readouts=readouts).at_rest()


def _adopt_cube(cube: CubeModel, before: FixedCube, after: FixedCube) -> CubeModel:
    def weights_pa(fixed: FixedCube) -> Floats:
        """Return the weights, clipped: random rounding can carry one past its ceiling, where the float cube's stops."""
        return np.clip(fixed.weights * fixed.pa_per_weight / cube.ceilings_pa, 0, 1) * cube.ceilings_pa

    if not before.stdp or after.stdp == before.stdp:
        return cube
    held = weights_pa(before) / before.pa_per_weight if before.stdp.steps_run else before.weights
    return replace(cube, weights_pa=weights_pa(after)) if _holds(held, cube.weights_pa, before.pa_per_weight) else cube


def _adopt_readout(readout: ReadoutModel, before: FixedReadout, after: FixedReadout) -> ReadoutModel:
    """Return the float readout with what the integer one has learned. What has not changed keeps its full precision."""
    by_rls = after.updates != before.updates
    factor_scale = 2.0**-before.factor_bits
    if np.array_equal(before.weights, after.weights) and not by_rls:
        return readout
    if before.updates != readout.updates or not _holds(before.weights, readout.weights, WEIGHT_SCALE):
        return readout
    if by_rls:
        if not _holds(before.factor, readout.factor, factor_scale):
            return readout
        readout = replace(readout, factor=after.factor * factor_scale, updates=after.updates)
    return replace(readout, weights=after.weights * WEIGHT_SCALE)


def _holds(steps: Array, real: Floats, scale: float) -> bool:
    """Tell whether each value of `steps` is the nearest to its real value.

    The arrays are compared in parts, since a large factor leaves no memory for a copy.
    """
    parts = (np.array_split(array.ravel(), 1 + array.size // (1 << 20)) for array in (steps, real))
    return steps.shape == real.shape and all(
        words.peak(b / scale - a) <= 0.5 + 1e-9 for a, b in zip(*parts, strict=True)
    )
