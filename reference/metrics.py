"""Scores of decisions against labels. States are indices, 0 is idle, and a negative label means none."""

from collections.abc import Sequence

import numpy as np

from reference.arrays import Floats, Ints

# A switch counts once the new state has been decided for this long, so that a flicker cannot pass for one.
HOLD_S = 0.3


def confusion(true: Ints, decided: Ints, states: int) -> Ints:
    """Return the confusion matrix, as counts of labelled blocks indexed [true, decided]."""
    return np.bincount((true * states + decided)[true >= 0], minlength=states**2).reshape(states, states)


def balanced_accuracy(counts: Ints) -> float:
    """Return the mean recall of the states that occur."""
    occurring = counts.sum(axis=1) > 0
    return float(np.mean(counts.diagonal()[occurring] / counts.sum(axis=1)[occurring]))


def f_scores(counts: Ints) -> Floats:
    """Return the F1 score of each state, from a confusion matrix."""
    return 2 * counts.diagonal() / np.maximum(counts.sum(axis=0) + counts.sum(axis=1), 1)


def switch_latencies_s(true: Ints, decided: Ints, block_s: float) -> Floats:
    """Return, for each change of label, the time from its first block until the decision follows.

    The time is NaN if the decision never follows.
    """
    hold = max(1, round(HOLD_S / block_s))
    edges = np.flatnonzero(np.diff(true)) + 1
    latencies = []
    for start, stop in zip(edges, [*edges[1:], len(true)], strict=False):
        if true[start] >= 0 and true[start - 1] >= 0:
            needed = min(hold, stop - start)
            held = np.convolve(decided[start:stop] == true[start], np.ones(needed), "valid") == needed
            latencies.append(held.argmax() * block_s if held.any() else np.nan)
    return np.array(latencies)


def false_activations(true: Ints, decided: Ints) -> int:
    """Count how often the decision leaves idle while the label is idle."""
    return int(np.sum((true == 0) & (decided != 0) & (np.append(0, decided[:-1]) == 0)))


def false_per_min(runs: Sequence[tuple[Ints, Ints]], block_s: float) -> float:
    """Return the false activations per minute of idle, over runs of labels and decisions.

    The result is NaN if nothing is labelled idle.
    """
    idle_min = sum(int(np.sum(true == 0)) for true, _ in runs) * block_s / 60
    return sum(false_activations(*run) for run in runs) / idle_min if idle_min else np.nan


def correlation(true: Floats, decided: Floats) -> float:
    """Return Pearson's r, or NaN if either series never changes."""
    return float(np.corrcoef(true, decided)[0, 1]) if np.ptp(true) and np.ptp(decided) else np.nan


def r2(true: Floats, decided: Floats) -> float:
    """Return the share of the truth's variance that is explained, or NaN if the truth is steady.

    Predicting the mean scores 0, and anything worse scores below 0.
    """
    return float(1 - np.mean(np.square(true - decided)) / np.var(true)) if np.ptp(true) else np.nan


def cosine_similarity(true: Floats, decided: Floats) -> float:
    """Return the mean cosine between rows, over the blocks in which the true vector is not zero."""
    moving = true.any(axis=1)
    lengths = np.linalg.norm(true[moving], axis=1) * np.linalg.norm(decided[moving], axis=1)
    dots = np.sum(true[moving] * decided[moving], axis=1)
    return float(np.mean(dots / np.where(lengths > 0, lengths, 1))) if moving.any() else np.nan
