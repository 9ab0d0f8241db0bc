"""Validation on held-out training data: its scores, and the hysteresis and critic's margin that it chooses."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from corticube.model import Model
from corticube.training.building import CountedSession
from corticube.training.readouts import ReadoutTrainer
from reference import metrics
from reference.arrays import Bools, Floats, Ints
from reference.decisions import HYSTERESES, states_under_each, vote
from reference.errors import InputError, InputWarning
from reference.frontend.kinds import transform_of
from reference.network import CRITIC, SATISFACTION, Network
from reference.rules import Mode, Outcome, reverted
from reference.session import UNUSABLE, Session, Truth, state_labels, stretches

HELD_OUT_SHARE = 0.15
Labelled = TypeVar("Labelled", Session, CountedSession)
METRIC_NAMES = {"balanced_accuracy": "balanced accuracy", "r2": "R²"}


@dataclass(frozen=True)
class ValidationRun:
    """One unbroken stretch of held-out blocks."""

    truths: Sequence[Truth]
    outcomes: Sequence[Outcome]


def first_held_out(labelled: Bools, share: float = HELD_OUT_SHARE) -> int:
    blocks = np.flatnonzero(labelled)
    return int(blocks[int((1 - share) * len(blocks))])


def last_fold(sessions: Sequence[Labelled], share: float = HELD_OUT_SHARE) -> range:
    """Blocks count through all sessions."""
    labelled = np.array([truth.is_trainable for session in sessions for truth in session.truths])
    return range(first_held_out(labelled, share), len(labelled))


def equal_folds(sessions: Sequence[CountedSession], count: int) -> list[range]:
    labelled = np.array([truth.is_trainable for session in sessions for truth in session.truths])
    edges = [0, *(first_held_out(labelled, 1 - fold / count) for fold in range(1, count)), len(labelled)]
    return [range(*pair) for pair in itertools.pairwise(edges)]


def exclude_from_training(sessions: Sequence[Labelled], fold: range) -> list[Labelled]:
    """The same signal, where the blocks of `fold` are not learned from."""
    muted = []
    for session, own in _parts_in(sessions, fold):
        truths = list(session.truths)
        truths[own] = [
            replace(each, update_actor=False, update_critic=False, update_reinforcement=False) for each in truths[own]
        ]
        muted.append(replace(session, truths=truths))
    return muted


def exclude_last_fold(model: Model, sessions: Sequence[Session]) -> list[Session]:
    """Before there are counts. Faulty blocks are found first, so that the fold is the one that the counts will give."""
    faulty, sound = transform_of(model.settings.frontend).faulty, []
    for session in sessions:
        pairs = zip(session.blocks(), session.truths, strict=True)
        sound.append(replace(session, truths=[UNUSABLE if faulty(block).any() else truth for block, truth in pairs]))
    has_labels = any(truth.is_trainable for session in sound for truth in session.truths)
    return exclude_from_training(sound, last_fold(sound)) if has_labels else sound


def _parts_in(sessions: Sequence[Labelled], fold: range) -> Iterator[tuple[Labelled, slice]]:
    start = 0
    for session in sessions:
        yield session, slice(max(fold.start - start, 0), max(fold.stop - start, 0))
        start += len(session.truths)


def validate(
    model: Model, untrained: Network, sessions: Sequence[CountedSession], fold: range, learns: bool = True
) -> list[ValidationRun]:
    """Trains the readouts on all but `fold` if it `learns`, and decodes each session's part of that from rest."""
    trainer = ReadoutTrainer(model, untrained)
    if learns:
        trainer.train(exclude_from_training(sessions, fold), resumed=False, advance=lambda: None)
    parts = [session.excerpt(own) for session, own in _parts_in(sessions, fold)]
    unbroken = [part.excerpt(own) for part in parts for own in stretches(len(part.truths), part.restarts)]
    return [ValidationRun(each.truths, list(trainer.copy().run(each, Mode()))) for each in unbroken if each.truths]


def score(
    model: Model, untrained: Network, sessions: Sequence[CountedSession], fold: range, learns: bool = True
) -> dict[str, float]:
    """Balanced accuracy for states and the mean R² for a trajectory, where the labels allow them."""
    blocks = [
        pair
        for each in validate(model, untrained, sessions, fold, learns)
        for pair in zip(each.truths, each.outcomes, strict=True)
    ]
    states = [(truth.state, outcome.predicted) for truth, outcome in blocks if truth.state is not None]
    paths = [(truth.trajectory, outcome.trajectory) for truth, outcome in blocks if truth.trajectory is not None]
    return metrics_of(model, states, paths)


def metrics_of(
    model: Model, states: Sequence[tuple[int, Any]], paths: Sequence[tuple[Floats, Floats]]
) -> dict[str, float]:
    """Each pair is a block's label and what was decoded."""
    scores = {}
    if len({true for true, _ in states}) > 1:  # on one state alone, a decoder that is stuck would be perfect
        true, decided = np.array(states).T
        scores["balanced_accuracy"] = metrics.balanced_accuracy(metrics.confusion(true, decided, len(model.states)))
    if paths:
        scores["r2"] = float(np.mean([metrics.r2(*column) for column in np.array(paths, float).T]))
    return {name: value for name, value in scores.items() if np.isfinite(value)}


ValidationRuns = Sequence[Sequence[ValidationRun]]  # per member, the same stretches
_MARGINS = np.arange(0, 1.5, 0.05)
# A gain counts only if it stands this many standard errors clear, over so many pieces of the held-out data.
_SURE, _PIECES = 2.5, 10


def choose_hysteresis(model: Model, validations: ValidationRuns) -> Model:
    """The least that keeps the false activations within the limit, since any more only delays."""
    labels = [state_labels(each.truths) for each in validations[0]]
    decided = [
        _vote(model, [states_under_each(np.array([outcome.scores for outcome in each.outcomes])) for each in stretch])
        for stretch in zip(*validations, strict=True)
    ]
    runs = [
        [(true, states[row]) for true, states in zip(labels, decided, strict=True)] for row in range(len(HYSTERESES))
    ]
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


def choose_overturn_margin(model: Model, validations: ValidationRuns) -> Model:
    """The one that gains most, of those whose gain is beyond chance. If there is none, the critic never overturns."""
    labels = [state_labels(each.truths) for each in validations[0]]
    stretches = [[_under_each_margin(each) for each in stretch] for stretch in zip(*validations, strict=True)]
    decided = [_vote(model, each) for each in stretches]
    true, (plain, *overturned) = np.concatenate(labels), np.concatenate(decided, axis=1)
    known = true >= 0
    # Each block's share of the balanced accuracy.
    worth = known / np.bincount(true[known], minlength=len(model.states)).clip(1)[true] / max(1, len(set(true[known])))
    best, record, limit = None, 0.0, model.settings.decision.max_false_per_min
    for row, (margin, changed) in enumerate(zip(_MARGINS.tolist(), overturned, strict=True), start=1):
        gains = [each.sum() for each in np.array_split(worth * (1.0 * (changed == true) - (plain == true)), _PIECES)]
        runs = [(each, states[row]) for each, states in zip(labels, decided, strict=True)]
        steady = not limit or metrics.false_per_min(runs, model.timing.block_s) <= limit
        if steady and sum(gains) > max(record, _SURE * np.sqrt(_PIECES) * float(np.std(gains, ddof=1))):
            best, record = margin, float(sum(gains))
    thresholds = replace(model.thresholds, overturn_margin=best)
    return replace(model, thresholds=thresholds, findings=replace(model.findings, feedback_gain=record))


def _under_each_margin(run: ValidationRun) -> Ints:
    """The decisions (margins, blocks), after a first row without feedback."""
    predicted = np.array([outcome.predicted for outcome in run.outcomes])
    others = [reverted(action, outcome.scores) for action, outcome in zip(predicted, run.outcomes, strict=True)]
    doubt = -np.diff([outcome.responses[CRITIC].outputs[SATISFACTION] for outcome in run.outcomes])[:, 0]
    return np.where(doubt > np.append(np.inf, _MARGINS)[:, None], others, predicted)


def _vote(model: Model, ballots: Sequence[Ints]) -> Ints:
    return vote(np.array(ballots), model.votes_needed, len(model.states))


def _accuracy(model: Model, runs: Sequence[tuple[Ints, Ints]]) -> float:
    true, decided = (np.concatenate(side) for side in zip(*runs, strict=True))
    return metrics.balanced_accuracy(metrics.confusion(true, decided, len(model.states)))
