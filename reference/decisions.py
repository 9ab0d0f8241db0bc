"""From scores to a decision: hysteresis, the critic's margin, and the vote across frequencies. State 0 is rest."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reference.arrays import Floats, Ints
from reference.metrics import balanced_accuracy, confusion

# The values of the hysteresis that are tried, and drawn. Scores lie about between 0 and 1.
HYSTERESES = np.concatenate([np.arange(0, 0.5, 0.01), np.geomspace(0.5, 8, 15)])


@dataclass(frozen=True)
class Thresholds:
    """These thresholds turn scores into a decision. The defaults are the published rules."""

    hysteresis: float = 0.0  # by so much another state must outscore the present one
    overturn_margin: float | None = 0.0  # by so much dissatisfaction must outscore satisfaction; None for never


def next_state(scores: Floats, present: Any, hysteresis: Any) -> Any:
    """Return the best-scoring state if it leads the present one by at least `hysteresis`, or else the present one.

    `present` and `hysteresis` may be arrays, to try several at once. A decoder at rest is in state 0.
    """
    best = scores.argmax()
    return np.where(scores[best] - scores[present] >= hysteresis, best, present)


def states_under_each(scores: Floats) -> Ints:
    """Return the decisions (hystereses, blocks) for one run's scores (blocks, states) under each of `HYSTERESES`."""
    states = np.zeros((len(scores) + 1, len(HYSTERESES)), np.int64)
    for block, row in enumerate(scores):
        states[block + 1] = next_state(row, states[block], HYSTERESES)
    return states[1:].T


def vote(ballots: Ints, needed: int, states: int) -> Ints:
    """Return, for each block (column), the most-voted state other than 0 if it has `needed` votes, and 0 otherwise."""
    votes = (ballots[..., None] == np.arange(1, states)).sum(axis=0)
    return np.where(votes.max(axis=-1) >= needed, votes.argmax(axis=-1) + 1, 0)


def choose_voters(ballots: Ints, true: Ints, states: int, keep_all: bool) -> tuple[list[int], int]:
    """Return the members (rows of `ballots`) and the votes needed that score best. Members are added greedily."""

    def best_threshold(members: list[int]) -> tuple[float, int]:
        scores = [
            balanced_accuracy(confusion(true, vote(ballots[members], needed, states), states))
            for needed in range(1, len(members) + 1)
        ]
        return max(scores), int(np.argmax(scores)) + 1

    order: list[int] = []
    while others := [member for member in range(len(ballots)) if member not in order]:
        order.append(max(others, key=lambda member: best_threshold([*order, member])[0]))
    sizes = [len(order)] if keep_all else range(1, len(order) + 1)
    chosen = sorted(order[: max(sizes, key=lambda size: best_threshold(order[:size])[0])])
    return chosen, best_threshold(chosen)[1]
