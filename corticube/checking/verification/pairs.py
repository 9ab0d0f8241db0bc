"""What is demanded of each pair of backends, and how far rounding alone can move a compiled model."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compile.readout import FrozenReadout
from compile.reservoir import FixedReservoir
from compile.traces import FixedTraces
from compile.words import LIF_SHIFT
from corticube.checking.verification import measures
from corticube.checking.verification.measures import CheckResult
from corticube.checking.verification.traces import COUNTS, DECISION, SPIKES, Trace
from corticube.decoding.decision import Decision
from corticube.model import Member, Model, integer_network
from reference.arrays import Array, Floats, Ints
from reference.engine import CubeOutput, Engine, EngineWrapper
from reference.network import RESERVOIR_OF, Network, ReadoutModel, ReservoirModel, Traces

EQUAL_INPUTS = "equal inputs"
FREE_RUNNING = "free-running"

ROUNDING_ERROR = 1e-8
COUNT_RMS, COUNT_SHARE = 1.0, 0.2  # spikes; or of the counts' standard deviation, where that is more
# With well under one spike a block, a count is mostly chance. Two unrelated cubes would differ by 1.41 deviations.
PULSED_COUNT_SHARE = 1.0
OUTPUT_RMS = 1e-3
READOUT_WEIGHT_DIFFERENCE = 1e-3
# Running freely, fixed may stray so many times as far from float as float does when its counts are rounded anew.
CONTROL_MARGIN = 1.25
FREE_RMS = 0.02  # and this far in any case, for the tanh. A trajectory counts in standard deviations.
VERDICT_AGREEMENT = 0.95

CheckResults = Iterator[tuple[str, str, CheckResult]]  # stage, mode, result
# Stated here and not worked out from the table, or a wrong table would widen its own bound.
_TANH_ERROR = 0.0085
# Two roundings of one rate differ with a variance of up to 1/2, which this gives once it is rounded itself.
_COUNT_NOISE = 0.65
_RATE_NOISE = 0.002  # spikes a step, from the rounding of a neuron's constants
_NUDGE = 8  # of a voltage's lowest bit
_ROWS_AT_A_TIME = 256  # a large reservoir leaves no memory for a copy


def _stacks(left: Trace, right: Trace, mode: str) -> Iterator[tuple[str, Array, Array]]:
    """Yield each stage's name with its values in both traces.

    On equal inputs only the stages are run, and no decision is made.
    """
    for stage, values in right.stages.items():
        if (stage, mode) != (DECISION, EQUAL_INPUTS):
            assert len(left.stages[stage]) == len(values), f"Blocks of {stage} are missing."
            yield stage, np.array(left.stages[stage]), np.array(values)


def same_results(led: Trace, free: Trace, leader: Trace, tolerance: float) -> CheckResults:
    """Check that `led` and `free` equal `leader` in every stage. Real values may differ by `tolerance`."""
    for mode, trace in ((EQUAL_INPUTS, led), (FREE_RUNNING, free)):
        for stage, left, right in _stacks(trace, leader, mode):
            if tolerance and stage not in (SPIKES, COUNTS, DECISION):
                yield stage, mode, measures.largest_difference(left, right, tolerance)
            else:
                yield stage, mode, measures.equal(left, right)


@dataclass(frozen=True)
class Tolerances:
    """Says how far `fixed` may lie from `float` on equal inputs, in the stages of one kind of network."""

    counts: Callable[[Network, Ints], float]  # given the float cube's counts less their baseline
    state: Callable[[Any, Any, Floats, Ints], float]  # given both reservoirs, and the fixed one's states and inputs


def close_results(member: Member, led: Trace, fixed: Trace, tolerances: Tolerances) -> CheckResults:
    """Compare float with fixed. The cube is chaotic, so over a whole run it is judged on counts.

    `lockstep` looks closer.
    """
    real = member.network
    integer = integer_network(member, "verify")

    def seen_by(reservoir: str) -> tuple[Array, Array]:
        responses = [outcome.responses[reservoir] for outcome in fixed.outcomes]
        return np.array([seen.state for seen in responses]), np.array([seen.inputs for seen in responses])

    for stage, left, right in _stacks(led, fixed, EQUAL_INPUTS):
        name = stage.split(".")[1]
        frozen = integer.frozen_readouts.get(name)
        if stage == COUNTS:
            counts = real.cube.counts_in(left)
            bound = tolerances.counts(real, counts)
            yield stage, EQUAL_INPUTS, measures.count_difference(counts, real.cube.counts_in(right), bound)
        elif stage.startswith("reservoir."):
            bound = tolerances.state(integer.reservoirs[name], real.reservoirs[name], *seen_by(name))
            yield stage, EQUAL_INPUTS, measures.largest_difference(left, right, bound)
        elif stage.endswith(".outputs"):
            bound = OUTPUT_RMS
            if frozen:
                bound = frozen_outputs(frozen, real.readouts[name], *seen_by(RESERVOIR_OF[name]))
            yield stage, EQUAL_INPUTS, measures.rms_difference(left, right, bound)
        elif stage.startswith("readout.") and not frozen:  # a frozen one's weights are as stored
            yield stage, EQUAL_INPUTS, measures.largest_difference(left, right, READOUT_WEIGHT_DIFFERENCE)
    for stage, count in fixed.saturations.items():
        yield stage, FREE_RUNNING, CheckResult("saturations", count, 0, False, np.zeros((0, 0), bool))


def close_decisions(
    model: Model, floating: Sequence[Decision], fixed: Sequence[Decision], control: Sequence[Decision]
) -> CheckResults:
    """Check that fixed's decisions stray little further from float's than those of `control` do.

    `control` is float with its counts rounded anew. States are judged by their scores, which have no ties.
    """
    sides = floating, fixed, control

    def close(left: Array, right: Array, rerounded: Array) -> CheckResult:
        bound = CONTROL_MARGIN * float(np.sqrt(np.mean(np.square(left - rerounded))))
        return measures.rms_difference(left, right, max(FREE_RMS, bound))

    if model.states:
        result = close(*(np.array([list(decision.scores.values()) for decision in side]) for side in sides))
        yield DECISION, FREE_RUNNING, replace(result, measure="rms difference of scores")
    if model.has_critic:
        left, right, rerounded = (np.array([[decision.satisfied] for decision in side]) for side in sides)
        bound = VERDICT_AGREEMENT - CONTROL_MARGIN * float(np.mean(left != rerounded))
        yield "decision.satisfaction", FREE_RUNNING, measures.agreement(left, right, bound)
    if model.trajectory:
        paths = (np.array([list(decision.trajectory.values()) for decision in side]) for side in sides)
        yield "decision.trajectory", FREE_RUNNING, close(*(path / model.targets.trajectory_spread for path in paths))


def count_error(network: Network, counts: Ints) -> float:
    """Return the rms error allowed in the counts of a cube that fires often."""
    return max(COUNT_RMS, COUNT_SHARE * float(np.std(counts + network.count_baseline)))


def pulsed_count_error(network: Network, counts: Ints) -> float:
    """Return the rms error allowed in the counts of a pulsed cube."""
    return PULSED_COUNT_SHARE * float(np.std(counts))


def trace_error(fixed: FixedTraces, real: Traces, states: Floats, inputs: Ints) -> float:
    """Return the largest error of a trace: half a step of rounding in each step, which decays as the trace does."""
    return fixed.scale / 2 / (1 - fixed.keep.max() / 256) + ROUNDING_ERROR


def reservoir_step(fixed: FixedReservoir, real: ReservoirModel, states: Floats, inputs: Ints) -> float:
    """Return the largest error of one update, in a run from rest with these states and inputs (blocks, values)."""
    before = np.vstack([np.zeros(real.size), states[:-1]])
    by_weights = np.empty(real.size)
    for start in range(0, real.size, _ROWS_AT_A_TIME):
        rows = slice(start, start + _ROWS_AT_A_TIME)
        drives = (fixed.halves[rows] * fixed.weight_scale - real.weights[rows]) @ before.T
        drives = drives + (fixed.input_halves[rows] * fixed.input_weight_scale - real.input_weights[rows]) @ inputs.T
        by_weights[rows] = np.abs(drives).max(axis=1)
    # The worst of very many sums, and so seven of their standard deviations.
    by_products = 7 * _rounding_steps(fixed.size + fixed.inputs) * fixed.scale / 2**fixed.extra_bits
    by_leak = 2 * np.abs(fixed.leak / 2**fixed.leak_bits - real.leak)  # a state lies at most 2 from its tanh
    by_state = 5 * fixed.scale  # the products of the tanh's pieces and of the leak round too
    return float(np.max(real.leak * (_TANH_ERROR + by_weights + by_products) + by_leak) + by_state)


def frozen_outputs(frozen: FrozenReadout, real: ReadoutModel, states: Floats, inputs: Ints) -> float:
    """Return the rms error allowed in the outputs of a frozen readout.

    It is what the stored weights change, plus what the products that round add to that.
    """
    features = np.array([real.assemble(*pair) for pair in zip(states, inputs, strict=True)])
    by_weights = np.sqrt(np.mean(np.square(features @ (frozen.weights - real.weights).T)))
    products = sum(plane.halves.shape[1] for plane in frozen.planes.values() if plane.exponent < 0)
    return float(by_weights + (1 + 4 * _rounding_steps(products)) / 2**frozen.output_bits)


def _rounding_steps(products: int) -> float:
    """Return the standard deviation of the error in a sum of so many products, each rounded to a whole step."""
    return float(np.sqrt(products / 12))


def nudged(model: Model) -> Model:
    """Return the model with every voltage of its pulsed float cubes lowered a little in each step.

    The amount is a few times what the chip's decay cuts off.

    Their spikes are too few to be rounded anew, as `Rerounded` does with counts.
    """
    members = {}
    for name, member in model.members.items():
        cube = member.network.cube
        fixed = integer_network(member, "verify").cube
        assert cube.projection
        bias_pa = cube.projection.bias_pa - _NUDGE * fixed.pa_per_weight / 2**LIF_SHIFT
        cube = replace(cube, projection=replace(cube.projection, bias_pa=bias_pa))
        members[name] = replace(member, network=replace(member.network, cube=cube))
    return replace(model, members=members)


class Rerounded(EngineWrapper):
    """Wraps an engine and rounds each spike count anew. A cube on the chip changes its counts as much."""

    def __init__(self, engine: Engine, _: Network) -> None:
        super().__init__(engine)
        self._rng = np.random.default_rng(0)

    def run_cube(self, currents_pa: Floats) -> CubeOutput:
        counts = self.engine.run_cube(currents_pa)
        noise = self._rng.normal(0, np.hypot(_COUNT_NOISE, _RATE_NOISE * len(currents_pa)), len(counts))
        return counts + np.rint(noise).astype(np.int64)
