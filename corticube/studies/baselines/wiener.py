"""The Wiener filter: ridge regression on the latest blocks of our decoder's features."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from corticube.studies.baselines.features import (
    Design,
    WindowDecoder,
    Windows,
    balancing_weights,
    fit_rows,
    linear_layer,
    training_windows,
)
from corticube.studies.method import Choice, Factors, Method
from corticube.studies.task import Part, Task
from reference.arrays import Array, Floats


def fit_filter(
    windows: Windows, labels: Floats, weights: Floats, ridge: float, smoothness: float
) -> tuple[Floats, Floats]:
    """Coefficients (outputs, lags * features) and intercepts. `smoothness` penalises the steps from lag to lag.

    By conjugate gradients, since the normal equations of 1,000 features at 20 lags would take 3 GB.
    """
    design = Design(replace(windows, rows=windows.rows.astype(float)))
    mean, label_mean = design.transposed_times(weights) / weights.sum(), weights @ labels / weights.sum()
    steps = np.diff(np.eye(windows.length), axis=0)
    penalty = ridge * np.eye(windows.length) + smoothness * steps.T @ steps

    def times(vector: Floats) -> Floats:
        explained = design.transposed_times(weights * (design.times(vector) - mean @ vector))
        return explained + (penalty @ vector.reshape(windows.length, -1)).ravel()

    normal = scipy.sparse.linalg.LinearOperator((len(mean), len(mean)), times, dtype=float)
    crosses = (design.transposed_times(weights * column) for column in (labels - label_mean).T)
    coefficients = np.array([scipy.sparse.linalg.cg(normal, cross, atol=0)[0] for cross in crosses])
    return coefficients, label_mean - coefficients @ mean


def _train(task: Task, parts: Sequence[Part], choice: Choice) -> WindowDecoder:
    features = fit_rows(task, parts)
    windows, labels = training_windows(task, parts, features, choice["lags"])
    weights = balancing_weights(task, labels)
    fitted = fit_filter(windows, labels, weights / weights.mean(), choice["ridge"], choice["smoothness"])
    coefficients, intercept = (each.astype(np.float32) for each in fitted)

    def predict(batch: Array) -> Floats:
        return (batch.reshape(len(batch), -1) @ coefficients.T + intercept).astype(float)

    layers = linear_layer(lambda batch: batch, coefficients, intercept)
    return WindowDecoder(task, features, choice["lags"], predict, layers)


_FACTORS: Factors = {"lags": (10, 20), "ridge": (1000.0, 100.0), "smoothness": (0.0, 10_000.0)}
WIENER = Method(_train, lambda _: _FACTORS, needs_raw_signal=False)
