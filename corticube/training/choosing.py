"""Chooses the hysteresis and the critic's margin from rehearsals on held-out training data."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from corticube.model import Model
from corticube.training.held_out import Rehearsal
from reference import metrics
from reference.approaches import reverted
from reference.arrays import Ints
from reference.errors import InputError, InputWarning
from reference.network import CRITIC, SATISFACTION
from reference.session import state_labels
from reference.thresholds import HYSTERESES, states_under_each
from reference.voting import vote

Rehearsals = Sequence[Sequence[Rehearsal]]  # per member, the same stretches
_MARGINS = np.arange(0, 1.5, 0.05)
# A gain counts only if it stands this many standard errors clear, over so many pieces of the held-out data.
_SURE, _PIECES = 2.5, 10


def choose_hysteresis(model: Model, rehearsals: Rehearsals) -> Model:
    """The least that keeps the false activations within the limit, since any more only delays."""
    labels = [state_labels(each.truths) for each in rehearsals[0]]
    decided = [
        _vote(model, [states_under_each(np.array([said.scores for said in each.outcomes])) for each in stretch])
        for stretch in zip(*rehearsals, strict=True)
    ]
    runs = [[(true, said[row]) for true, said in zip(labels, decided, strict=True)] for row in range(len(HYSTERESES))]
    rates = np.array([metrics.false_per_min(each, model.timing.block_s) for each in runs])
    limit = model.settings.decision.max_false_per_min
    # The first to keep to the limit is likely to have been lucky. One more activation makes up for that on average.
    idle_min = sum(int(np.sum(true == 0)) for true in labels) * model.timing.block_s / 60
    steady = (rates * idle_min + 1 <= limit * idle_min) | (rates == 0)
    if not steady.any():
        raise InputError(
            f"No hysteresis keeps to decision.max_false_per_min = {limit:g} on held-out data. "
            f"Check that {next(iter(model.states))}, the first state, is the resting one and has sound blocks."
        )
    row = int(np.argmax(steady))
    before, after = (_accuracy(model, runs[each]) for each in (0, row))
    if after - 1 / len(model.states) < (before - 1 / len(model.states)) / 2 and row:
        message = (
            f"Keeping to {limit:g} false activations a minute lowers the held-out balanced accuracy from {before:.3f} "
            f"to {after:.3f}, so the decoder will seldom leave rest. Raise decision.max_false_per_min."
        )
        warnings.warn(message, InputWarning, stacklevel=5)
    return replace(
        model,
        thresholds=replace(model.thresholds, hysteresis=float(HYSTERESES[row])),
        findings=replace(model.findings, false_per_min=float(rates[row]), hysteresis_cost=before - after),
    )


def choose_overturn_margin(model: Model, rehearsals: Rehearsals) -> Model:
    """The one that gains most, of those whose gain is beyond chance. If there is none, the critic never overturns."""
    labels = [state_labels(each.truths) for each in rehearsals[0]]
    stretches = [[_under_each_margin(each) for each in stretch] for stretch in zip(*rehearsals, strict=True)]
    decided = [_vote(model, each) for each in stretches]
    true, (plain, *overturned) = np.concatenate(labels), np.concatenate(decided, axis=1)
    known = true >= 0
    # Each block's share of the balanced accuracy.
    worth = known / np.bincount(true[known], minlength=len(model.states)).clip(1)[true] / max(1, len(set(true[known])))
    best, record, limit = None, 0.0, model.settings.decision.max_false_per_min
    for row, (margin, said) in enumerate(zip(_MARGINS.tolist(), overturned, strict=True), start=1):
        gains = [each.sum() for each in np.array_split(worth * (1.0 * (said == true) - (plain == true)), _PIECES)]
        runs = [(each, states[row]) for each, states in zip(labels, decided, strict=True)]
        steady = not limit or metrics.false_per_min(runs, model.timing.block_s) <= limit
        if steady and sum(gains) > max(record, _SURE * np.sqrt(_PIECES) * float(np.std(gains, ddof=1))):
            best, record = margin, float(sum(gains))
    thresholds = replace(model.thresholds, overturn_margin=best)
    return replace(model, thresholds=thresholds, findings=replace(model.findings, feedback_gain=record))


def _under_each_margin(rehearsal: Rehearsal) -> Ints:
    """The decisions (margins, blocks), after a first row without feedback."""
    predicted = np.array([said.predicted for said in rehearsal.outcomes])
    others = [reverted(action, said.scores) for action, said in zip(predicted, rehearsal.outcomes, strict=True)]
    doubt = -np.diff([said.responses[CRITIC].outputs[SATISFACTION] for said in rehearsal.outcomes])[:, 0]
    return np.where(doubt > np.append(np.inf, _MARGINS)[:, None], others, predicted)


def _vote(model: Model, ballots: Sequence[Ints]) -> Ints:
    return vote(np.array(ballots), model.votes_needed, len(model.states))


def _accuracy(model: Model, runs: Sequence[tuple[Ints, Ints]]) -> float:
    true, decided = (np.concatenate(side) for side in zip(*runs, strict=True))
    return metrics.balanced_accuracy(metrics.confusion(true, decided, len(model.states)))
