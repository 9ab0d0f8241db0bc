"""Recursive exponentially weighted N-way partial least squares (REW-NPLS), with recursive validation.

The method is that of Eliseyev et al. (2017), as Śliwowski et al. (2023) describe its use. Its input covariance would
have 9,600 x 9,600 entries, and is needed only in products with a vector. Those are taken from the rows instead.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from corticube.studies.baselines.features import (
    MorletRows,
    WindowDecoder,
    balancing_weights,
    blocks_in,
    linear_layer,
    standardiser,
    training_windows,
)
from corticube.studies.method import Choice, Method
from corticube.studies.task import Part, Task
from corticube.training.wiener import Design, Windows
from reference.arrays import Array, Floats

MAX_FACTORS = 40
CHUNK_S = 15.0
_SWEEPS = 100
_SETTLED = 1e-7


def rank_one(tensor: Floats) -> list[Floats]:
    """Return the unit vectors, one per axis, whose outer product lies closest to `tensor`.

    They are found by alternating least squares.
    """
    unfolded = [np.moveaxis(tensor, axis, 0).reshape(size, -1) for axis, size in enumerate(tensor.shape)]
    vectors = [np.linalg.eigh(unfolding @ unfolding.T)[1][:, -1] for unfolding in unfolded]
    before = 0.0
    for _ in range(_SWEEPS):
        for axis, matrix in enumerate(unfolded):
            vector = matrix @ _outer(vectors[:axis] + vectors[axis + 1 :])
            size = float(np.linalg.norm(vector))
            vectors[axis] = vector / (size or 1)
        if size - before <= _SETTLED * size:
            break
        before = size
    return vectors


def _outer(vectors: Sequence[Floats]) -> Floats:
    return functools.reduce(np.multiply.outer, vectors).ravel()


def fit_factors(windows: Windows, labels: Floats, weights: Floats, most: int) -> tuple[Floats, Floats]:
    """Return coefficients (factors, features, outputs) and intercepts (factors, outputs), for 1 to `most` factors."""
    design = Design(windows)
    weights = weights / weights.sum()
    mean = design.transposed_times(weights)
    label_mean = weights @ labels
    cross = np.column_stack([design.transposed_times(weights * column) for column in (labels - label_mean).T])
    rotations, loadings = np.zeros((2, most, len(mean)))
    responses = np.zeros((most, labels.shape[1]))
    for factor in range(most):
        direction = _outer(rank_one(cross.reshape(windows.length, *windows.rows.shape[1:], -1))[:-1])
        rotation = direction - rotations.T @ (loadings @ direction)
        scores = design.times(rotation) - mean @ rotation
        variance = weights @ scores**2
        if variance < 1e-10:  # nothing is left to explain
            break
        rotations[factor] = rotation
        loadings[factor] = design.transposed_times(weights * scores) / variance
        responses[factor] = rotation @ cross / variance
        cross = cross - variance * np.outer(loadings[factor], responses[factor])
    coefficients = np.cumsum(rotations[:, :, None] * responses[:, None], axis=0)
    return coefficients, label_mean - mean @ coefficients


def rew_npls(
    windows: Windows, labels: Floats, weights: Floats, chunk: int, forgetting: float, most: int = MAX_FACTORS
) -> tuple[Floats, Floats, int]:
    """Fit REW-NPLS chunk by chunk, and choose the number of factors by recursive validation.

    Each chunk first tests the models with every number of factors, and then joins their training data.

    Returns the coefficients and intercept of the number that has done best, and that number.
    """
    errors = np.zeros(most)
    models = None
    for start in range(0, len(windows), chunk):
        new = slice(start, start + chunk)
        seen = min(start + chunk, len(windows))
        if models:
            predicted = windows[new].array().reshape(seen - start, -1) @ models[0] + models[1][:, None]
            errors = forgetting * errors + ((predicted - labels[new]) ** 2).sum(axis=2) @ weights[new]
        age = start // chunk - np.arange(seen) // chunk
        models = fit_factors(windows[:seen], labels[:seen], weights[:seen] * forgetting**age, most)
    assert models
    best = int(errors.argmin())
    return models[0][best], models[1][best], best + 1


def _train(task: Task, parts: Sequence[Part], choice: Choice) -> WindowDecoder:
    features = MorletRows(choice["reference"], choice["log"])
    length = blocks_in(task, 1.0)
    windows, labels = training_windows(task, parts, features, length)
    scale = standardiser(windows)
    weights = balancing_weights(task, labels)
    scaled = replace(windows, rows=scale(windows.rows).astype(float))
    coefficients, intercept, _ = rew_npls(scaled, labels, weights, blocks_in(task, CHUNK_S), choice["forgetting"])
    coefficients = coefficients.copy()

    def predict(batch: Array) -> Floats:
        return scale(batch).reshape(len(batch), -1) @ coefficients + intercept

    return WindowDecoder(task, features, length, predict, linear_layer(scale, coefficients.T, intercept))


NPLS = Method(_train, lambda _: {"reference": ("average", "none"), "log": (True, False), "forgetting": (1.0, 0.97)})
