"""Tells whether stretches of a training recording stand out by their labels, as behaviour does and a fault does not."""

from collections.abc import Sequence

import numpy as np
import scipy.special

from reference.arrays import Bools, Floats
from reference.session import Truth

_LAG_S = 0.3  # by which the brain's activity may lead or trail its label
_WINDOW_S = 0.5
_FEWEST_WINDOWS = 10
_STILL = 0.01  # a change, in standard deviations, that is as good as none
_UNUSUAL_SHARE = 0.05  # of the ordinary windows, that may reach an unusual stretch's labels
_FALSE_ALARMS = 0.001
_LEAST_EFFECT, _CERTAIN_GAP = 2.0, 3.0  # in standard deviations of the ordinary windows


def stretches_of(chosen: Bools, bridged: int = 0) -> list[slice]:
    """Return the runs of chosen blocks. Runs that are at most `bridged` blocks apart are joined."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
    runs: list[slice] = []
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        if runs and start - runs[-1].stop <= bridged:
            start = runs.pop().start
        runs.append(slice(start, stop))
    return runs


def label_table(truths: Sequence[Truth]) -> Floats:
    """Return a row for each block: 0 or 1 for each state, then the trajectory. NaN marks what cannot be learned."""
    usable = [(row, truth) for row, truth in enumerate(truths) if truth.is_trainable]
    states = 1 + max((truth.state for _, truth in usable if truth.state is not None), default=-1)
    values = max((len(truth.trajectory) for _, truth in usable if truth.trajectory is not None), default=0)
    table = np.full((len(truths), states + values), np.nan)
    for row, truth in usable:
        if truth.state is not None:
            table[row, :states] = np.arange(states) == truth.state
        if truth.trajectory is not None:
            table[row, states:] = truth.trajectory
    return table


class LabelEvidence:
    """This compares stretches with the rest of the training data, whose labels are a `label_table`."""

    def __init__(self, labels: Floats, block_s: float, stillness: bool = False) -> None:
        """Work out the traits of the labels by which a stretch can stand out.

        With `stillness`, labels that hardly move count as unusual too. That marks a rest, but never a burst.
        """
        self._lag = max(1, round(_LAG_S / block_s))
        self._window = max(1, round(_WINDOW_S / block_s))
        self._traits = _traits(labels, self._lag, stillness)

    def standing_out(self, stretches: Sequence[slice]) -> list[slice]:
        """Return the stretches whose labels are so unusual, singly or together, that chance does not explain it."""
        ordinary = np.ones(len(self._traits), bool)
        for stretch in stretches:
            ordinary[max(stretch.start - self._lag, 0) : stretch.stop + self._lag] = False
        found = np.zeros(len(stretches), bool)
        for trait in self._traits.T if stretches else ():
            windows = _window_means(np.where(ordinary, trait, np.nan), self._window)
            if len(windows) >= _FEWEST_WINDOWS:
                scores = np.array([self._score(trait, stretch) for stretch in stretches])
                found |= self._beyond_chance(scores, windows)
        return [stretch for stretch, stands_out in zip(stretches, found, strict=True) if stands_out]

    def differ(self, chosen: Bools) -> bool:
        """Tell whether the chosen blocks hold other labels than the rest, in some stretches or on the whole."""
        if self.standing_out(stretches_of(chosen, self._window)):
            return True
        for trait in self._traits.T:
            known = ~np.isnan(trait)
            weights = np.maximum(trait[known], 0) ** 2
            if weights[chosen[known]].sum() > weights.sum() * max(0.5, 0.25 + chosen[known].mean()):
                return True
        return False

    def _score(self, trait: Floats, stretch: slice) -> float:
        """Return the trait's mean over the stretch, at the lag that makes it largest; NaN without labels."""
        means = []
        for shift in (-self._lag, 0, self._lag):
            start = max(stretch.start + shift, 0)
            values = trait[start : max(stretch.stop + shift, start + self._window)]
            if len(values := values[~np.isnan(values)]):
                means.append(float(values.mean()))
        return max(means, default=np.nan)

    def _beyond_chance(self, scores: Floats, windows: Floats) -> Bools:
        spread = windows.std() + 1e-9
        found = scores > windows.max() + _CERTAIN_GAP * spread
        # The chance that an ordinary window reaches a score, at any of the three lags.
        reached = len(windows) - np.searchsorted(np.sort(windows), scores - 1e-9)
        chances = 3 * (reached + 1) / (len(windows) + 1)
        unusual = (chances <= 3 * _UNUSUAL_SHARE) & (scores > np.median(windows) + _LEAST_EFFECT * spread)
        ranked = np.sort(chances[unusual])
        # For each k: the chance that k or more of the stretches are as unusual as the k-th.
        tails = scipy.special.bdtrc(np.arange(len(ranked)), np.count_nonzero(~np.isnan(scores)), ranked)
        if len(ranked) and tails.min() * self._traits.shape[1] < _FALSE_ALARMS:
            found |= unusual & (chances <= ranked[tails.argmin()])
        return found


def _traits(labels: Floats, lag: int, stillness: bool) -> Floats:
    """Return what can mark a behaviour: a label that is high or low, rising or falling, far out, or changing fast."""
    labels = labels[:, ~np.isnan(labels).all(axis=0)]
    if not labels.size:
        return labels
    values = (labels - np.nanmedian(labels, axis=0)) / (np.nanstd(labels, axis=0) + 1e-300)
    changes = values - np.concatenate([values[:lag], values[:-lag]])[: len(values)]
    sizes = [np.linalg.norm(part, axis=1, keepdims=True) for part in (values, changes)]
    if stillness:
        sizes.append(-np.log(sizes[1] + _STILL))
    return np.hstack([values, -values, changes, -changes, *sizes])


def _window_means(values: Floats, window: int) -> Floats:
    """Return the means of the windows that hold no NaN."""
    means = values[: len(values) // window * window].reshape(-1, window).mean(axis=1)
    return means[~np.isnan(means)]
