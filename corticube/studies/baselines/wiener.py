"""The Wiener filter: ridge regression on the latest blocks of our decoder's features."""

from collections.abc import Sequence

import numpy as np

from corticube.studies.baselines.features import (
    WindowDecoder,
    balancing_weights,
    fit_rows,
    linear_layer,
    training_windows,
)
from corticube.studies.method import Choice, Factors, Method
from corticube.studies.task import Part, Task
from corticube.training.wiener import fit_filter
from reference.arrays import Array, Floats


def _train(task: Task, parts: Sequence[Part], choice: Choice) -> WindowDecoder:
    features = fit_rows(task, parts)
    windows, labels = training_windows(task, parts, features, choice["lags"])
    weights = balancing_weights(task, labels)
    fitted = fit_filter(windows, labels, weights / weights.mean(), choice["ridge"], choice["smoothness"])
    coefficients, intercept = (array.astype(np.float32) for array in fitted)

    def predict(batch: Array) -> Floats:
        return (batch.reshape(len(batch), -1) @ coefficients.T + intercept).astype(float)

    layers = linear_layer(lambda batch: batch, coefficients, intercept)
    return WindowDecoder(task, features, choice["lags"], predict, layers)


_FACTORS: Factors = {"lags": (10, 20), "ridge": (1000.0, 100.0), "smoothness": (0.0, 10_000.0)}
WIENER = Method(_train, lambda _: _FACTORS, needs_raw_signal=False)
