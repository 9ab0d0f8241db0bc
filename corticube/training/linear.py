"""Linear filters on the training data: what training by gradient falls back on, and the rival that `train` prints."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy

from corticube.model import Model
from corticube.training.dataset import Dataset
from corticube.training.validation import first_held_out, metrics_of
from corticube.training.wiener import Design, fit_filter, padded_windows
from reference.arrays import Bools, Floats
from reference.session import stretches

# Units lead a movement by different times, so each target gets a direction for its means over so many coming blocks.
_HORIZONS, _SMOOTHING_BLOCKS = (1.0, 12.0, 4.0), 4.0
# In units of a feature's variance. The largest leaves each feature its plain correlation, as in a population vector.
_RIDGES = (0.03, 0.1, 0.3, 1.0, 3.0, 100.0)
_NEARLY = 0.98  # a smaller ridge that gains less than the rest of this has been lucky
_TRAINING_FOLDS = 5
_LAGS, _LAG_RIDGES, _MOST_WIENER_FEATURES = 10, (100.0, 1000.0, 10_000.0), 512
_NARROW = 20, 100.0  # the lags and the ridge of a filter on the directions


@dataclass(frozen=True)
class Directions:
    """A few weighted sums of the features, which hold what a linear filter can use. Each is (features, directions).

    Blocks that the weights were fitted on look clearer than new ones, the more so the more features there are. So what
    follows must learn from `unseen`, where each fold has passed through weights that were fitted without it.
    """

    weights: Floats
    without: dict[range, Floats]  # per fold of blocks; the last is the held-out end
    unseen: Floats  # (rows, directions)
    error: float  # that of a Wiener filter on them, on the held-out end


def find_directions(dataset: Dataset) -> Directions:
    labelled = dataset.weights.any(axis=1)
    blocks = np.sort(dataset.blocks[dataset.training_ends])
    starts = {0, *(int(part[0]) for part in np.array_split(blocks, _TRAINING_FOLDS)[1:]), dataset.held_from}
    folds = [range(*pair) for pair in itertools.pairwise([*sorted(starts), np.flatnonzero(labelled)[-1] + 1])]
    rows = [(fold.start <= dataset.blocks) & (dataset.blocks < fold.stop) for fold in folds]
    smooth = _leaky_mean(dataset.features, _SMOOTHING_BLOCKS)
    smooth -= smooth[labelled].mean(axis=0)
    mean = np.sum(dataset.weights * dataset.targets, axis=0) / np.maximum(dataset.weights.sum(axis=0), 1e-9)
    targets = dataset.weights * (dataset.targets - mean)
    coming = np.hstack([_leaky_mean(targets[::-1], horizon)[::-1] for horizon in _HORIZONS])

    def products(own: Bools) -> tuple[Floats, Floats]:
        part = smooth[own & labelled]
        return part.T @ part, part.T @ coming[own & labelled]

    gram, cross = products(labelled)

    def solve(less: tuple[Floats, Floats], ridge: float) -> Floats:
        own = gram - less[0]
        own.flat[:: len(own) + 1] += ridge * np.trace(own) / len(own) + 1e-6
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(own.T, overwrite_a=True), cross - less[1])

    late = products(dataset.blocks >= first_held_out(labelled, 0.3))

    def explained(ridge: float) -> float:
        weights = solve(late, ridge)
        along = np.maximum(np.sum(weights * late[1], axis=0), 0)
        return float(np.sum(along**2 / (np.sum(weights * (late[0] @ weights), axis=0) + 1e-30)))

    shares = {ridge: explained(ridge) for ridge in _RIDGES}
    ridge = max(ridge for ridge, share in shares.items() if share >= _NEARLY * max(shares.values()))
    without = [solve(products(own), ridge) for own in rows]
    weights = solve((np.zeros(1, np.float32),) * 2, ridge)
    unseen = dataset.features @ weights
    for own, fitted in zip(rows, without, strict=True):
        unseen[own] = dataset.features[own] @ fitted
    spread = unseen.std(axis=0) + np.float32(1e-30)
    unseen /= spread
    error = _error(dataset, _held_out_outputs(dataset, unseen, *_NARROW))
    return Directions(weights / spread, dict(zip(folds, without / spread, strict=True)), unseen, error)


def _leaky_mean(rows: Floats, blocks: float) -> Floats:
    return scipy.signal.lfilter(*np.array([[1 / blocks, 0], [1, 1 / blocks - 1]], np.float32), rows, axis=0)


def held_out_score(model: Model, dataset: Dataset) -> dict[str, float]:
    """Of the best of several Wiener filters: on the features, and on their `Directions`.

    Choosing by the error on the held-out blocks themselves favours the filter a little.
    """
    found = find_directions(dataset.without_held_out())
    tried = [(np.concatenate([found.unseen, dataset.features[dataset.held_from :] @ found.weights]), *_NARROW)]
    if dataset.features.shape[1] <= _MOST_WIENER_FEATURES:
        tried += [(dataset.features, _LAGS, ridge) for ridge in _LAG_RIDGES]
    best = min((_held_out_outputs(dataset, *each) for each in tried), key=lambda outputs: _error(dataset, outputs))
    weights, states = dataset.weights[dataset.held_from :], len(model.states)
    pairs = np.stack([dataset.targets[dataset.held_from :], best], axis=1)
    cued = pairs[weights[:, :states].any(axis=1), :, :states]
    paths = pairs[weights[:, states:].any(axis=1), :, states:]
    return metrics_of(model, cued.argmax(axis=2).tolist() if states else [], list(paths))


def _error(dataset: Dataset, outputs: Floats) -> float:
    targets, weights = dataset.targets[dataset.held_from :], dataset.weights[dataset.held_from :]
    return float(np.sum(weights * (outputs - targets) ** 2) / weights.sum())


def _held_out_outputs(dataset: Dataset, rows: Floats, lags: int, ridge: float) -> Floats:
    """It starts from rest in each recording and trial."""
    starts = {*dataset.session_start.tolist(), *np.flatnonzero(dataset.restarts).tolist()} - {0}
    windows = padded_windows([rows[own] for own in stretches(len(rows), sorted(starts))], lags)
    held, outputs = Design(windows[dataset.held_from :]), np.zeros_like(dataset.targets[dataset.held_from :])
    for columns in (slice(dataset.states), slice(dataset.states, None)):
        weights = dataset.weights[: dataset.held_from, columns].max(axis=1, initial=0)
        if len(used := np.flatnonzero(weights)):
            coefficients, intercept = fit_filter(windows[used], dataset.targets[used, columns], weights[used], ridge, 0)
            outputs[:, columns] = np.transpose([held.times(each) for each in coefficients]) + intercept
    return outputs
