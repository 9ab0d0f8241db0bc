"""Keeps the synapses that do the most for the operations that they cost."""

import numpy as np

from reference.arrays import Bools, Floats

# Of the operations, what the cube's own synapses may take. What they leave goes to the projection.
_RECURRENT_SHARE = 0.4
# A source that was nearly silent in training may not stay so.
_LEAST_ACTIVITY = 0.02
_START, _END = 0.15, 0.65  # as shares of training


def prune(
    projection: Floats, synapses: Floats, active: Floats, rates: Floats, budget: float, progress: float
) -> tuple[Bools, Bools]:
    """Which weights [source, target] stay. Those of the projection are per spread of a feature.

    `active` is the share of blocks in which a feature is sent, and `rates` a neuron's spikes in a block: a weight costs
    that many operations. What is allowed beyond the `budget` falls on a cubic curve.
    """
    spare = synapses.shape[1] * (1 - np.clip((progress - _START) / (_END - _START), 0, 1)) ** 3
    active, rates = np.maximum(active, _LEAST_ACTIVITY), np.maximum(rates, _LEAST_ACTIVITY)
    # A spike count's variance is about its mean, so a synapse's effect and its cost grow alike with the rate.
    recurrent = _best(synapses**2, rates, _RECURRENT_SHARE * budget + spare * rates.sum())
    left = budget - min(_RECURRENT_SHARE * budget, rates @ recurrent.sum(axis=1))
    return _best(projection**2 / active[:, None], active, left + spare * active.sum()), recurrent


def _best(worth: Floats, cost_of_source: Floats, budget: float) -> Bools:
    order = np.argsort(-worth, axis=None, kind="stable")[: np.count_nonzero(worth)]
    kept = np.zeros(worth.shape, bool)
    kept.flat[order[np.cumsum(cost_of_source[order // worth.shape[1]]) <= budget]] = True
    return kept
