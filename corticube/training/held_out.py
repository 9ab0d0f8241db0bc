"""How a network does on a part of its training data that its readouts have not learned from."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from corticube.model import Model
from corticube.training.building import CountedSession
from corticube.training.teaching import Teacher
from reference import metrics
from reference.arrays import Bools
from reference.frontend.kinds import transform_of
from reference.network import Network
from reference.rules import Mode, Outcome
from reference.session import UNUSABLE, Session, Truth, stretches

HELD_OUT_SHARE = 0.15
Labelled = TypeVar("Labelled", Session, CountedSession)
METRIC_NAMES = {"balanced_accuracy": "balanced accuracy", "r2": "R²"}


@dataclass(frozen=True)
class Rehearsal:
    """One unbroken stretch of held-out blocks."""

    truths: Sequence[Truth]
    outcomes: Sequence[Outcome]


def first_held_out(labelled: Bools, share: float = HELD_OUT_SHARE) -> int:
    blocks = np.flatnonzero(labelled)
    return int(blocks[int((1 - share) * len(blocks))])


def last_fold(sessions: Sequence[Labelled], share: float = HELD_OUT_SHARE) -> range:
    """Blocks count through all sessions."""
    labelled = np.array([truth.is_lesson for session in sessions for truth in session.truths])
    return range(first_held_out(labelled, share), len(labelled))


def equal_folds(sessions: Sequence[CountedSession], count: int) -> list[range]:
    labelled = np.array([truth.is_lesson for session in sessions for truth in session.truths])
    edges = [0, *(first_held_out(labelled, 1 - fold / count) for fold in range(1, count)), len(labelled)]
    return [range(*pair) for pair in itertools.pairwise(edges)]


def without_lessons(sessions: Sequence[Labelled], fold: range) -> list[Labelled]:
    """The same signal, where the blocks of `fold` teach nothing."""
    muted = []
    for session, own in _parts_in(sessions, fold):
        truths = list(session.truths)
        truths[own] = [
            replace(each, update_actor=False, update_critic=False, update_reinforcement=False) for each in truths[own]
        ]
        muted.append(replace(session, truths=truths))
    return muted


def without_last_fold(model: Model, sessions: Sequence[Session]) -> list[Session]:
    """Before there are counts. Faulty blocks are found first, so that the fold is the one that the counts will give."""
    faulty, sound = transform_of(model.settings.frontend).faulty, []
    for session in sessions:
        pairs = zip(session.blocks(), session.truths, strict=True)
        sound.append(replace(session, truths=[UNUSABLE if faulty(block).any() else truth for block, truth in pairs]))
    taught = any(truth.is_lesson for session in sound for truth in session.truths)
    return without_lessons(sound, last_fold(sound)) if taught else sound


def _parts_in(sessions: Sequence[Labelled], fold: range) -> Iterator[tuple[Labelled, slice]]:
    start = 0
    for session in sessions:
        yield session, slice(max(fold.start - start, 0), max(fold.stop - start, 0))
        start += len(session.truths)


def rehearse(model: Model, untaught: Network, sessions: Sequence[CountedSession], fold: range) -> list[Rehearsal]:
    """Teaches the readouts on all but `fold`, and decodes each session's part of that from rest."""
    teacher = Teacher(model, untaught)
    teacher.teach(without_lessons(sessions, fold), resumed=False, advance=lambda: None)
    parts = [session.excerpt(own) for session, own in _parts_in(sessions, fold)]
    unbroken = [part.excerpt(own) for part in parts for own in stretches(len(part.truths), part.restarts)]
    return [Rehearsal(each.truths, list(teacher.copy().play(each, Mode()))) for each in unbroken if each.truths]


def score(model: Model, untaught: Network, sessions: Sequence[CountedSession], fold: range) -> dict[str, float]:
    """Balanced accuracy for states and the mean R² for a trajectory, where the labels allow them."""
    blocks = [
        pair
        for each in rehearse(model, untaught, sessions, fold)
        for pair in zip(each.truths, each.outcomes, strict=True)
    ]
    scores = {}
    states = [(truth.state, said.predicted) for truth, said in blocks if truth.state is not None]
    if len({true for true, _ in states}) > 1:  # on one state alone, a decoder that is stuck would be perfect
        true, decided = np.array(states).T
        scores["balanced_accuracy"] = metrics.balanced_accuracy(metrics.confusion(true, decided, len(model.states)))
    if paths := [(truth.trajectory, said.trajectory) for truth, said in blocks if truth.trajectory is not None]:
        scores["r2"] = float(np.mean([metrics.r2(*column) for column in np.array(paths).T]))
    return {name: value for name, value in scores.items() if np.isfinite(value)}
