"""A look at each recording's Morlet tensors, with no decoder involved: Śliwowski et al.'s (2023) checks."""

import warnings
from typing import Any

import numpy as np

from corticube.studies.baselines.features import MorletRows, blocks_in, require_raw_signal, standardiser, windows_of
from corticube.studies.task import Task
from corticube.support.formatting import finite_or_none
from corticube.support.progress import progress
from reference.arrays import Floats, Ints
from reference.errors import import_extra

_MOST_POINTS = 400
_FEWEST_POINTS = 10
_NEIGHBOURS = 100
_ESS_CENTRES = 30


def require_libraries() -> tuple[Any, Any]:
    """Import and return umap and skdim, or raise an error that names the extra to install."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ImportWarning)  # umap tells of its optional TensorFlow part
        return import_extra("umap", "curve", "The UMAP view"), import_extra("skdim", "curve", "Intrinsic dimension")


def assess_recordings(task: Task) -> list[dict[str, Any]]:
    """Return each recording's UMAP view, separability and intrinsic dimensions.

    One UMAP is fitted to all recordings, on windows that do not overlap.
    """
    require_raw_signal(task, "The check of the recordings", "Use --no-views.")
    require_libraries()
    parts = [*task.training, *task.testing]
    length = blocks_in(task, 1.0)
    features = MorletRows()
    everything, suspect = windows_of(task, parts, features, length)
    scale = standardiser(everything if suspect.all() else everything[~suspect])
    points = []
    states = []
    for part in parts:
        every = max(length, -(-len(part) // _MOST_POINTS))
        # The first second holds the wavelets' start, which would show as an island.
        chosen = slice(min(2 * length, len(part)) - 1, None, every)
        tensors = scale(windows_of(task, [part], features, length)[0][chosen].array())
        points.append(tensors.reshape(len(tensors), -1))
        states.append(np.array([-1 if truth.state is None else truth.state for truth in part.session.truths[chosen]]))
    names = [*task.plan.states, None]
    rows = []
    with progress("Looking at the recordings", 1 + len(parts)) as advance:
        views = np.split(embed(np.concatenate(points), task.plan.settings.seed), np.cumsum(list(map(len, points)))[:-1])
        advance()
        for part, tensors, view, state in zip(parts, points, views, states, strict=True):
            found = {"separability": separability(view, state), **intrinsic_dimensions(tensors)}
            drawn = {"umap": view.round(3).tolist(), "umap_states": [names[index] for index in state]}
            rows.append(
                {"recording": part.name, **{key: finite_or_none(value) for key, value in found.items()}, **drawn}
            )
            advance()
    return rows


def embed(points: Floats, seed: int) -> Floats:
    """Return the points' two UMAP coordinates, or zeros if there are too few points."""
    if len(points) < _FEWEST_POINTS:
        return np.zeros((len(points), 2))
    umap = require_libraries()[0].UMAP(n_neighbors=min(15, len(points) - 1), random_state=seed, n_jobs=1)
    return umap.fit_transform(_in_own_span(points)).astype(float)


def separability(view: Floats, states: Ints) -> float:
    """Return the balanced accuracy of a linear SVM that tells the states apart in `view`.

    It is scored on the very points it was fitted to, so noise gives a little above chance.
    """
    from sklearn.metrics import balanced_accuracy_score
    from sklearn.svm import SVC

    view, states = view[states >= 0], states[states >= 0]
    if len(view) < _FEWEST_POINTS or len(set(states)) < 2:
        return np.nan
    return balanced_accuracy_score(
        states, SVC(kernel="linear", class_weight="balanced").fit(view, states).predict(view)
    )


def intrinsic_dimensions(points: Floats) -> dict[str, float]:
    """Estimate the intrinsic dimension of the points in two ways.

    One is TwoNN over all points. The other is the mean of expected simplex skewness (ESS) in neighbourhoods of up to
    100.
    """
    estimators = require_libraries()[1].id
    points = np.unique(points, axis=0)  # a flat stretch repeats one point
    if len(points) < _FEWEST_POINTS:
        return {"dimension_twonn": np.nan, "dimension_ess": np.nan}
    points = _in_own_span(points)
    centres = points[:: -(-len(points) // _ESS_CENTRES)]
    nearest = (np.argsort(np.linalg.norm(points - centre, axis=1))[:_NEIGHBOURS] for centre in centres)
    local = [estimators.ESS(random_state=0).fit_once(points[neighbours]).dimension_ for neighbours in nearest]
    return {"dimension_twonn": estimators.TwoNN().fit(points).dimension_, "dimension_ess": float(np.mean(local))}


def _in_own_span(points: Floats) -> Floats:
    """Centre and turn the points so that there are no more coordinates than points. Every distance stays as it is."""
    centred = points - points.mean(axis=0, dtype=float)
    return np.transpose(np.linalg.qr(centred.T, mode="r")) if len(points) < points.shape[1] else centred
