"""What is demanded of each pair of backends."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from corticube.checking.verification import measures, tolerances
from corticube.checking.verification.measures import Finding
from corticube.checking.verification.traces import COUNTS, DECISION, SPIKES, Trace
from corticube.decoding.decision import Decision
from corticube.model import Member, Model, integer_network
from reference.arrays import Array
from reference.network import RESERVOIR_OF

EQUAL_INPUTS = "equal inputs"
FREE_RUNNING = "free-running"

ROUNDING_ERROR = 1e-8
COUNT_RMS, COUNT_SHARE = 1.0, 0.2  # spikes; or of the counts' standard deviation, where that is more
OUTPUT_RMS = 1e-3
READOUT_WEIGHT_DIFFERENCE = 1e-3
# Running freely, fixed may stray so many times as far from float as float does when its counts are rounded anew.
CONTROL_MARGIN = 1.25
FREE_RMS = 0.02  # and this far in any case, for the tanh. A trajectory counts in standard deviations.
VERDICT_AGREEMENT = 0.95

Findings = Iterator[tuple[str, str, Finding]]  # stage, mode, finding


def _stacks(left: Trace, right: Trace, mode: str) -> Iterator[tuple[str, Array, Array]]:
    """On equal inputs only the stages are run, and no decision is made."""
    for stage, values in right.stages.items():
        if (stage, mode) != (DECISION, EQUAL_INPUTS):
            assert len(left.stages[stage]) == len(values), f"Blocks of {stage} are missing."
            yield stage, np.array(left.stages[stage]), np.array(values)


def same_results(led: Trace, free: Trace, leader: Trace, tolerance: float) -> Findings:
    """Everything is equal; real values may differ by `tolerance`."""
    for mode, trace in ((EQUAL_INPUTS, led), (FREE_RUNNING, free)):
        for stage, left, right in _stacks(trace, leader, mode):
            if tolerance and stage not in (SPIKES, COUNTS, DECISION):
                yield stage, mode, measures.largest_difference(left, right, tolerance)
            else:
                yield stage, mode, measures.equal(left, right)


def close_results(member: Member, led: Trace, fixed: Trace) -> Findings:
    """The cube is chaotic, so over a whole run it is judged on counts. `lockstep` looks closer."""
    real, integer = member.network, integer_network(member, "verify")

    def seen_by(reservoir: str) -> tuple[Array, Array]:
        responses = [outcome.responses[reservoir] for outcome in fixed.outcomes]
        return np.array([each.state for each in responses]), np.array([each.inputs for each in responses])

    for stage, left, right in _stacks(led, fixed, EQUAL_INPUTS):
        name = stage.split(".")[1]
        frozen = integer.frozen_readouts.get(name)
        if stage == COUNTS:
            bound = max(COUNT_RMS, COUNT_SHARE * float(np.std(left + real.count_baseline)))
            yield stage, EQUAL_INPUTS, measures.count_difference(left, right, bound)
        elif stage.startswith("reservoir."):
            bound = tolerances.reservoir_step(integer.reservoirs[name], real.reservoirs[name], *seen_by(name))
            yield stage, EQUAL_INPUTS, measures.largest_difference(left, right, bound)
        elif stage.endswith(".outputs"):
            bound = OUTPUT_RMS
            if frozen:
                bound = tolerances.frozen_outputs(frozen, real.readouts[name], *seen_by(RESERVOIR_OF[name]))
            yield stage, EQUAL_INPUTS, measures.rms_difference(left, right, bound)
        elif stage.startswith("readout.") and not frozen:  # a frozen one's weights are as stored
            yield stage, EQUAL_INPUTS, measures.largest_difference(left, right, READOUT_WEIGHT_DIFFERENCE)
    for stage, count in fixed.saturations.items():
        yield stage, FREE_RUNNING, Finding("saturations", count, 0, False, np.zeros((0, 0), bool))


def close_decisions(
    model: Model, floating: Sequence[Decision], fixed: Sequence[Decision], control: Sequence[Decision]
) -> Findings:
    """`control` is float with its counts rounded anew. States are judged by their scores, which have no ties."""
    sides = floating, fixed, control

    def close(left: Array, right: Array, rerounded: Array) -> Finding:
        bound = CONTROL_MARGIN * float(np.sqrt(np.mean(np.square(left - rerounded))))
        return measures.rms_difference(left, right, max(FREE_RMS, bound))

    if model.states:
        finding = close(*(np.array([list(each.scores.values()) for each in side]) for side in sides))
        yield DECISION, FREE_RUNNING, replace(finding, measure="rms difference of scores")
    if model.has_critic:
        left, right, rerounded = (np.array([[each.satisfied] for each in side]) for side in sides)
        bound = VERDICT_AGREEMENT - CONTROL_MARGIN * float(np.mean(left != rerounded))
        yield "decision.satisfaction", FREE_RUNNING, measures.agreement(left, right, bound)
    if model.trajectory:
        paths = (np.array([list(each.trajectory.values()) for each in side]) for side in sides)
        yield "decision.trajectory", FREE_RUNNING, close(*(each / model.targets.trajectory_spread for each in paths))
