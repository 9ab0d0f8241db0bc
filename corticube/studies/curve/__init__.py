"""How the score grows with the training data: the four experiments of Śliwowski et al. (2023)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from corticube.studies.compare import run_all
from corticube.studies.method import Method
from corticube.studies.task import Part, Task
from corticube.support.formatting import finite_or_none
from corticube.support.progress import progress
from reference.arrays import Floats

GROWING = ("forward", "backward", "random")
SLIDING = "sliding"
_SMALLEST_SHARE = 1 / 16
_WINDOW_SHARE = 1 / 4
SHARE_OF_PLATEAU = 0.95
_LONGEST_MIN = 1e6


@dataclass(frozen=True)
class Split:
    """Holds the training and testing data for one point of a learning curve."""

    scheme: str
    blocks: int
    start: int | None  # of the training data, where it is one span
    training: list[Part]
    testing: list[Part]


def span(parts: Sequence[Part], start: int, stop: int) -> list[Part]:
    """Return the blocks from `start` to `stop` of the parts laid end to end."""
    pieces = []
    for part in parts:
        first, last = max(start, 0), min(stop, len(part))
        if first < last:
            pieces.append(part if last - first == len(part) else part.excerpt(first, last))
        start, stop = start - len(part), stop - len(part)
    return pieces


def splits(task: Task, points: int, repeats: int) -> Iterator[Split]:
    """Yield the split for each point of the forward, backward, random and sliding schemes."""
    training = task.training
    testing = task.testing
    total = sum(map(len, training))
    rng = np.random.default_rng(task.plan.settings.seed)
    edges = np.cumsum([len(part) for part in training])[:-1]
    for size in np.unique(np.rint(np.geomspace(max(1, _SMALLEST_SHARE * total), total, points)).astype(int)).tolist():
        yield Split("forward", size, 0, span(training, 0, size), testing)
        yield Split("backward", size, total - size, span(training, total - size, total), testing)
        for _ in range(repeats if size < total else 1):
            masks = np.split(rng.permutation(total) < size, edges)
            chosen = [part.training_only(mask) for part, mask in zip(training, masks, strict=True)]
            yield Split("random", size, None, chosen, testing)
    everything = [*training, *testing]
    length = sum(map(len, everything))
    window = round(_WINDOW_SHARE * length)
    for start in np.linspace(0, length - 2 * window, points).astype(int).tolist():
        middle = start + window
        yield Split(SLIDING, window, start, span(everything, start, middle), span(everything, middle, middle + window))


def learning_curves(task: Task, methods: Mapping[str, Method], points: int, repeats: int) -> dict[str, Any]:
    """Train and score each method on every split, and fit a power law to each growing scheme.

    Each method keeps its first choice of settings. A point whose training data lack a state has no score.
    """
    rows = []
    with progress("Drawing curves", len(methods) * sum(1 for _ in splits(task, points, repeats))) as advance:
        for split in splits(task, points, repeats):
            for name, method in methods.items():
                labels = outputs = np.empty((0, len(task.goal.names)))
                if len(split.training) >= method.least_recordings and task.can_train(split.training):
                    trained = method.train(task, split.training, method.choices(task, 1)[0])
                    labels = task.labels(split.testing)
                    outputs = run_all(trained, split.testing)
                start_min = None if split.start is None else task.minutes(split.start)
                place = {"scheme": split.scheme, "minutes": task.minutes(split.blocks), "start_min": start_min}
                score = finite_or_none(task.goal.score(labels, outputs))
                rows.append({"method": name, **place, "score": score, **task.goal.r2_entry(labels, outputs)})
                advance()
    fits = []
    for name in methods:
        for scheme in GROWING:
            minutes, scores = curve_of(rows, name, scheme)
            if fit := fit_power_law(minutes, scores):
                fits.append({"method": name, "scheme": scheme, **fit})
    return {"points": rows, "fits": fits}


def curve_of(points: Sequence[dict[str, Any]], method: str, scheme: str) -> np.ndarray:
    """Return two rows: the minutes of training data, or where a sliding window starts, and the scores."""
    along = "start_min" if scheme == SLIDING else "minutes"
    chosen = [row for row in points if (row["method"], row["scheme"]) == (method, scheme) and row["score"] is not None]
    return np.array([[row[key] for row in chosen] for key in (along, "score")], float)


def power_law(minutes: Floats, plateau: float, gap: float, exponent: float) -> Floats:
    return plateau - gap * minutes**-exponent


def fit_power_law(minutes: Floats, scores: Floats) -> dict[str, Any] | None:
    """Fit `power_law` to the scores by bounded least squares, as in Śliwowski et al. (2023).

    Return None for fewer than four sizes, since three parameters need more than three.
    """
    if len(np.unique(minutes)) < 4:
        return None
    fits = [
        scipy.optimize.least_squares(
            lambda values: power_law(minutes, *values) - scores,
            [np.clip(scores.max(), -0.99, 0.99), np.ptp(scores) * minutes.min() ** start + 1e-6, start],
            bounds=([-1, 0, 0], [1, np.inf, 5]),
        )
        for start in (0.2, 0.7, 2.0)
    ]
    best = min(fits, key=lambda fit: fit.cost)
    plateau, gap, exponent = best.x.tolist()
    needed = None
    # A plateau at the score's own limit, or beyond any recording's length, was not found but imposed.
    if 0 < plateau < 0.999:
        log_minutes = np.log(max(gap, 1e-30) / ((1 - SHARE_OF_PLATEAU) * plateau)) / max(exponent, 1e-9)
        needed = float(np.exp(log_minutes)) if log_minutes < np.log(_LONGEST_MIN) else None
    return {
        "plateau": plateau,
        "gap": gap,
        "exponent": exponent,
        "rms_error": float(np.sqrt(np.mean(best.fun**2))),
        "fewest_minutes_tried": float(minutes.min()),
        "minutes_for_95_percent": needed,
        "extrapolated": needed is None or not bool(minutes.min() <= needed <= minutes.max()),
    }
