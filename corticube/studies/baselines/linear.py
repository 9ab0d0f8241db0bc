"""Baselines from scikit-learn and pyriemann, and the user's own estimators."""

import pickle
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from corticube.studies.baselines.features import (
    CovarianceRows,
    Features,
    MorletRows,
    WindowDecoder,
    blocks_in,
    fit_rows,
    linear_layer,
    standardiser,
    training_windows,
)
from corticube.studies.method import Choice, Factors, Method
from corticube.studies.task import Part, Task
from reference.arrays import Array, Floats
from reference.errors import InputError

SCIKIT_LEARN = (("sklearn", "compare"),)
_SHRINKAGE = 0.01
# The windows overlap by nine tenths, so a few of them fix the mean covariance as well as all do.
_MEAN_WINDOWS = 300


def _decoder(
    task: Task,
    features: Features,
    length: int,
    vectors: Callable[[Array], Array],
    fitted: Any,
    *other_arrays: Array,
    own: bool = False,
) -> WindowDecoder:
    """Wrap a fitted estimator as a decoder on windows.

    `vectors` counts as part of the front end. Of the user's `own` estimator, only the size is known.
    """

    def predict(windows: Array) -> Floats:
        predicted = np.asarray(fitted.predict(vectors(windows)))
        return (
            np.eye(len(task.goal.names))[predicted.astype(int)]
            if task.goal.target == "state"
            else predicted.reshape(len(predicted), -1)
        )

    if own:
        return WindowDecoder(task, features, length, predict, None, _pickled_bytes(fitted))
    arrays = fitted.coef_, np.asarray(fitted.intercept_), *other_arrays
    return WindowDecoder(task, features, length, predict, linear_layer(lambda batch: vectors(batch)[:, None], *arrays))


def _pickled_bytes(fitted: Any) -> int:
    try:
        return len(pickle.dumps(fitted))
    except (pickle.PicklingError, AttributeError, TypeError):
        return 0


def _targets(task: Task, labels: Floats) -> Array:
    return labels.argmax(axis=1) if task.goal.target == "state" else labels[:, 0] if labels.shape[1] == 1 else labels


def _on_band_powers(
    task: Task, parts: Sequence[Part], choice: Choice, estimator: Any, own: bool = False
) -> WindowDecoder:
    features = MorletRows(choice["reference"])
    length = blocks_in(task, choice["window_s"])
    windows, labels = training_windows(task, parts, features, length)
    scale = standardiser(windows)

    def vectors(batch: Array) -> Floats:
        return scale(batch).mean(axis=1, dtype=float).reshape(len(batch), -1)

    estimator.fit(windows.map(vectors), _targets(task, labels))
    return _decoder(task, features, length, vectors, estimator, own=own)


def _lda(task: Task, shrinkage: float | str) -> Any:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    # Equal priors, since the score is balanced.
    priors = np.full(len(task.goal.names), 1 / len(task.goal.names))
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage=shrinkage, priors=priors)


def _train_lda(task: Task, parts: Sequence[Part], choice: Choice) -> WindowDecoder:
    return _on_band_powers(task, parts, choice, _lda(task, choice["shrinkage"]))


def _train_fbcsp(task: Task, parts: Sequence[Part], choice: Choice) -> WindowDecoder:
    """Train an LDA on filter-bank common spatial patterns.

    It uses our own `csp` front end, with our bands and our recentring, so that only what follows it differs.
    """
    own = {"kind": "csp", "reference": "none", "log": True, "filters": choice["filters"]}
    features = fit_rows(task, parts, task.plan.settings.frontend.model_copy(update=own))
    length = blocks_in(task, choice["window_s"])
    lda = _lda(task, "auto")
    windows, labels = training_windows(task, parts, features, length)
    spread = features.models[0].spread

    def vectors(batch: Array) -> Floats:
        if choice["mean_of"] == "power":
            return np.log(np.exp(batch * spread).mean(axis=1))
        return batch.mean(axis=1, dtype=float)

    lda.fit(windows.map(vectors), _targets(task, labels))
    return _decoder(task, features, length, vectors, lda)


def _train_ridge(task: Task, parts: Sequence[Part], choice: Choice) -> WindowDecoder:
    from sklearn.linear_model import Ridge

    return _on_band_powers(task, parts, choice, Ridge(choice["ridge"]))


def _train_riemann(task: Task, parts: Sequence[Part], choice: Choice) -> WindowDecoder:
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression, Ridge

    features = CovarianceRows(tuple(choice["band_hz"]))
    length = blocks_in(task, choice["window_s"])
    windows, labels = training_windows(task, parts, features, length)
    channels = windows.rows.shape[1]
    # In units of the mean power, since volts squared are too small for pyriemann's tolerances.
    power = float(np.einsum("nii->", windows.rows, dtype=float)) / len(windows.rows) / channels

    def covariances(batch: Array) -> Floats:
        mean = batch.mean(axis=1, dtype=float) / power
        level = np.einsum("nii->n", mean)[:, None, None] / channels
        return (1 - _SHRINKAGE) * mean + (_SHRINKAGE * level + 1e-9) * np.eye(channels)

    tangent = TangentSpace().fit(windows[:: max(1, len(windows) // _MEAN_WINDOWS)].map(covariances))

    def vectors(batch: Array) -> Floats:
        return tangent.transform(covariances(batch))

    # scikit-learn 1.10 replaces C with its inverse.
    penalty = {"alpha": choice["ridge"]} if "alpha" in LogisticRegression().get_params() else {"C": 1 / choice["ridge"]}
    linear = (
        LogisticRegression(**penalty, class_weight="balanced", max_iter=2000)
        if task.goal.target == "state"
        else Ridge(choice["ridge"])
    )
    linear.fit(windows.map(vectors), _targets(task, labels))
    return _decoder(task, features, length, vectors, linear, tangent.reference_)


def _riemann_factors(task: Task) -> Factors:
    gamma = [60, 150] if task.plan.timing.rate_hz > 320 else [8, 70]
    return {"band_hz": ([8, 30], gamma), "window_s": (1.0, 0.5), "ridge": (30.0, 1000.0)}


_POWERS: Factors = {"reference": ("average", "none"), "window_s": (1.0, 0.5)}
LDA = Method(_train_lda, lambda _: _POWERS | {"shrinkage": ("auto", 0.5)}, SCIKIT_LEARN, targets=("state",))
_FILTER_BANK: Factors = {"window_s": (1.0, 1.5), "filters": (4, 8), "mean_of": ("power", "logarithm")}
FBCSP = Method(_train_fbcsp, lambda _: _FILTER_BANK, SCIKIT_LEARN, targets=("state",))
RIDGE = Method(_train_ridge, lambda _: _POWERS | {"ridge": (300.0, 10_000.0)}, SCIKIT_LEARN, targets=("trajectory",))
RIEMANN = Method(_train_riemann, _riemann_factors, (*SCIKIT_LEARN, ("pyriemann", "compare")))


def own_estimator(name: str, estimator: Any) -> Method:
    """Make a method of the user's scikit-learn estimator. It gets the features of `lda`, and is cloned for each fit."""
    if not all(callable(getattr(estimator, verb, None)) for verb in ("fit", "predict", "get_params")):
        raise InputError(f"{name} is no scikit-learn estimator: it needs fit, predict and get_params.")

    def train(task: Task, parts: Sequence[Part], choice: Choice) -> WindowDecoder:
        from sklearn.base import clone, is_classifier

        if is_classifier(estimator) != (task.goal.target == "state"):
            kind = "classifier" if task.goal.target == "state" else "regressor"
            raise InputError(f"The target is a {task.goal.target}, so {name} must be a {kind}.")
        return _on_band_powers(task, parts, choice, clone(estimator), own=True)

    return Method(train, lambda _: _POWERS, SCIKIT_LEARN)
