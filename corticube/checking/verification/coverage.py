"""Finds the stages that a run gave nothing to do. That two backends agree on those proves nothing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from corticube.checking.verification.pairs import CheckResults
from corticube.checking.verification.traces import COUNTS, CUBE_WEIGHTS, SPIKES, Trace
from corticube.model import Member, Model
from reference.network import SATISFACTION, STATE, TRAJECTORY
from reference.session import Truth

_LABELS = {STATE: "a state", TRAJECTORY: "a trajectory", SATISFACTION: "a satisfaction label"}


def with_dissatisfaction(model: Model, truths: Sequence[Truth]) -> list[Truth]:
    """Mark every third block as dissatisfied, if it has no such label and the model has no critic.

    Without a critic, only dissatisfaction drives the trace rule.
    """
    return [
        replace(truth, satisfied=False) if not model.has_critic and truth.satisfied is None and not block % 3 else truth
        for block, truth in enumerate(truths)
    ]


def frozen_stages(member: Member) -> list[str]:
    """Return the names of the stages whose weights, by design, do not learn."""
    assert member.compiled
    fixed = member.compiled.network
    return ([] if fixed.cube.stdp else [CUBE_WEIGHTS]) + [f"readout.{name}.weights" for name in fixed.frozen_readouts]


def idle_stages(member: Member, trace: Trace, flagged: int) -> dict[str, str]:
    """Return the reason why each idle stage had nothing to do. `flagged` counts the blocks whose signal was faulty."""
    idle = {}
    blocks = len(trace.outcomes)
    fired = np.any(trace.stages[SPIKES], axis=(0, 2))
    if not fired.any():
        idle[SPIKES] = idle[COUNTS] = "no neuron of the cube fired"
    cube = member.network.cube
    if not np.any(fired[cube.sources] & fired[cube.targets]):
        idle[CUBE_WEIGHTS] = "STDP never ran, since no two connected neurons fired"
    for stage, values in trace.stages.items():
        if stage.startswith("reservoir.") and not np.any(values):
            idle[stage] = "the reservoir never left rest"
    faults = f"{flagged} of {blocks} blocks have a flat, clipped or missing channel (corticube inspect names it)"
    for name in member.network.readouts:
        stage = f"readout.{name}.weights"
        updates = [outcome.updates[name] for outcome in trace.outcomes if name in outcome.updates]
        if all(update.target is None for update in updates):
            cause = faults if flagged == blocks else f"no block that it may learn from has {_LABELS[name]}"
            idle[stage] = f"RLS never ran, since {cause}"
        elif name == STATE and not any(update.penalty for update in updates):
            idle[stage] = "the trace rule never ran, since no block that it may learn from was unsatisfying"
    frozen = frozen_stages(member)
    return {stage: reason for stage, reason in idle.items() if stage not in frozen}


def marked(results: CheckResults, idle: dict[str, str]) -> CheckResults:
    """Mark the passing results of idle stages as not exercised. A difference is a failure, even in an idle stage."""
    for stage, mode, result in results:
        yield stage, mode, replace(result, idle=idle.get(stage)) if result.passed else result
