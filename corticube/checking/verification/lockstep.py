"""Compares the float and the fixed cube where chaos cannot blur them.

Left alone, the two drift apart as soon as one spike moves. Here the float cube is given the fixed cube's spikes, and
every few steps both restart: from the same voltages, and each from its stored weights.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from compile.cube import FixedCube
from compile.kernels.cube import IntegerCube, IntegerPulsedCube
from compile.words import LIF_SHIFT
from corticube.checking.verification import measures
from corticube.checking.verification.measures import CheckResult
from corticube.checking.verification.pairs import CheckResults
from reference.arrays import Bools, Floats
from reference.cube import CubeModel
from reference.float_backend import FloatCube

RESTARTED = "restarted"
STEPS = 4000
_MOST_STEPS = 100_000  # slow STDP gets longer, to average out the random rounding of its weights
WINDOW_STEPS = 5

VOLTAGE_RMS = 0.005  # in thresholds
SPIKE_AGREEMENT = 0.97
_FEWEST_SPIKES = 100  # to judge that share
WEIGHT_CHANGE_ERROR = 0.5
# With more noise than this from random rounding, chance alone could break that bound.
_WEIGHT_CHANGE_NOISE = 0.15


@dataclass(frozen=True)
class _Window:
    spikes: Bools  # (steps, neurons)
    voltages: Floats  # at its end, in thresholds
    weight_changes: Floats  # in steps of an integer weight


@dataclass(frozen=True)
class Lockstep:
    """Says how the two cubes of one kind of network are run side by side."""

    run: Callable[[CubeModel, FixedCube, Iterable[Floats]], Iterator[tuple[_Window, _Window]]]
    window_steps: int | None  # between two restarts; None is a block


def close_cubes(
    real: CubeModel, fixed: FixedCube, currents_pa: Floats, block_steps: int, way: Lockstep
) -> CheckResults:
    """Compare the two cubes. `currents_pa` (steps, inputs) is repeated if it is shorter than the comparison."""
    window_steps = way.window_steps or block_steps
    starts = range(0, _MOST_STEPS, window_steps)
    windows = (currents_pa.take(range(start, start + window_steps), axis=0, mode="wrap") for start in starts)
    gaps = []
    moved = []
    fired = 0
    sums = np.zeros(3)
    for start, (left, right) in zip(starts, way.run(real, fixed, windows), strict=True):
        if start < STEPS:
            gaps.append(left.voltages - right.voltages)
            moved.append(np.sum(left.spikes != right.spikes, axis=0))
            fired += int(np.sum(left.spikes | right.spikes))
        elif not _too_noisy(*sums[1:]) or _too_noisy(*sums[1:] * _MOST_STEPS / start):  # enough, or hopeless
            break
        sums += _change_sums(left.weight_changes, right.weight_changes)
    blocks = np.arange(0, STEPS, window_steps) % len(currents_pa) // block_steps

    def by_block(result: CheckResult) -> CheckResult:
        suspects = np.zeros((blocks.max() + 1, real.size), bool)
        np.logical_or.at(suspects, blocks, result.suspects)
        return replace(result, suspects=suspects)

    silent = None if fired >= _FEWEST_SPIKES else f"the cube hardly fired, with {fired} spikes in {STEPS:,} steps"
    yield "cube.voltages", RESTARTED, by_block(measures.rms_difference(np.array(gaps), np.zeros(1), VOLTAGE_RMS))
    share = float(1 - np.sum(moved) / max(fired, 1))
    yield (
        "cube.spikes",
        RESTARTED,
        by_block(CheckResult("share on the same step", share, SPIKE_AGREEMENT, True, np.array(moved) > 0, silent)),
    )
    if real.stdp_rate and len(real.sources):
        yield "cube.weight_changes", RESTARTED, _weight_changes(*sums)


def _side_by_side(real: CubeModel, fixed: FixedCube, windows: Iterable[Floats]) -> Iterator[tuple[_Window, _Window]]:
    follower = _Follower(real)
    now = fixed
    for currents_pa in windows:
        kernel = IntegerCube(replace(now, weights=fixed.weights), counted_steps=0)
        spikes, _ = kernel.step(currents_pa)
        before, now = now, kernel.snapshot()
        start, end = (cube.activity.voltage / (fixed.vth << LIF_SHIFT) for cube in (before, now))
        followed = follower.follow(currents_pa, spikes, start, fixed.pa_per_weight)
        yield followed, _Window(spikes, end, (now.weights - fixed.weights).astype(float))


def _pulsed_side_by_side(
    real: CubeModel, fixed: FixedCube, blocks: Iterable[Floats]
) -> Iterator[tuple[_Window, _Window]]:
    """Start the float cube from the fixed one's state in each block, which is enough since their timing is the same.

    Once a spike has moved, the voltages of that block say nothing more, and only the spike counts against it.
    """
    kernel = IntegerPulsedCube(fixed, counted_steps=0)
    unchanged = np.zeros(0)
    threshold = fixed.vth << LIF_SHIFT
    start = fixed.activity
    spikes = np.zeros((1, real.size), bool)
    for currents_pa in blocks:
        arriving_pa = np.bincount(real.targets, real.weights_pa * spikes[-1, real.sources], real.size).astype(float)
        activity = replace(
            real.activity, voltage_mv=start.voltage / threshold * real.threshold_mv, synaptic_pa=arriving_pa
        )
        follower = FloatCube(replace(real, activity=activity), counted_steps=0)
        own = follower.step(currents_pa)[0]
        spikes = kernel.step(currents_pa)[0]
        start = kernel.snapshot().activity
        end = start.voltage / threshold
        followed = follower.snapshot().activity.voltage_mv / real.threshold_mv if np.array_equal(own, spikes) else end
        yield _Window(own, followed, unchanged), _Window(spikes, end, unchanged)


BY_WINDOWS = Lockstep(_side_by_side, WINDOW_STEPS)
BY_BLOCKS = Lockstep(_pulsed_side_by_side, None)


class _Follower:
    """Runs the float kernel, and makes it fire and reset where it is told to."""

    def __init__(self, real: CubeModel) -> None:
        self._threshold_mv = real.threshold_mv
        self._stored = replace(real, threshold_mv=np.inf)
        self._activity = real.activity

    def follow(self, currents_pa: Floats, spikes: Bools, voltages: Floats, pa_per_weight: float) -> _Window:
        """Run one window with the given spikes imposed.

        The spikes in the returned window are those that the float cube would have fired by itself.
        """
        cube = self._stored
        history = self._activity.recent_spikes
        now = replace(self._activity, voltage_mv=voltages * self._threshold_mv, gap_factors=np.ones(len(cube.sources)))
        own = np.empty_like(spikes)
        for step, fired in enumerate(spikes):
            # On Loihi a spike reaches its target a step sooner than in NEST, so it is entered a step early.
            history = np.concatenate([history[1:], fired[None]])
            kernel = FloatCube(replace(cube, activity=replace(now, recent_spikes=history)), counted_steps=0)
            kernel.step(currents_pa[step : step + 1])
            cube = kernel.snapshot()
            own[step] = cube.activity.voltage_mv >= self._threshold_mv
            now = replace(cube.activity, voltage_mv=np.where(fired, 0.0, cube.activity.voltage_mv))
        self._activity = replace(now, recent_spikes=history)
        # The float cube holds strengthening back until a spike crosses the synapse.
        weights_pa = cube.ceilings_pa - (cube.ceilings_pa - cube.weights_pa) * now.gap_factors
        return _Window(own, now.voltage_mv / self._threshold_mv, (weights_pa - self._stored.weights_pa) / pa_per_weight)


def _change_sums(real: Floats, fixed: Floats) -> tuple[float, float, float]:
    """Return a window's terms of the slope of `fixed` on `real`, and of a bound on the slope's variance.

    The bound takes the worst case, in which all synapses round together.
    """
    sizes = np.abs(real)
    product = real @ fixed if real.shape == fixed.shape else 0.0
    return float(product), float(real @ real), float(sizes @ np.sqrt(np.minimum(sizes, 0.25))) ** 2


def _too_noisy(squares: float, variance: float) -> bool:
    return not np.sqrt(variance) < _WEIGHT_CHANGE_NOISE * squares


def _weight_changes(product: float, squares: float, variance: float) -> CheckResult:
    """Compare the mean weight change of the fixed cube with that of the float cube.

    Most changes are a fraction of a step and are rounded at random, so only their average can be compared.
    """
    measure = "relative error of the mean"
    nobody = np.zeros((0, 0), bool)
    if _too_noisy(squares, variance):
        idle = "STDP changed the weights too little to tell from rounding (--freeze stdp compiles without it)"
        return CheckResult(measure, np.nan, WEIGHT_CHANGE_ERROR, False, nobody, idle)
    return CheckResult(measure, float(abs(product / squares - 1)), WEIGHT_CHANGE_ERROR, False, nobody)
