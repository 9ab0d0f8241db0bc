"""Fits the chip model's coefficients to a board's readings, by non-negative least squares."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.stats import t as student

from profiling.coefficients import COEFFICIENTS
from reference.arrays import Floats

_CONFIDENCE = 0.95
# A fit that leaves more of the readings unexplained has found noise, or a chip that the model does not describe.
_WORST_MISFIT = 0.5
_PUBLISHED = {name: (coefficient.low + coefficient.high) / 2 for name, coefficient in COEFFICIENTS.items()}
# First guesses at each cost of work, as shares of the most that the readings allow.
_GUESSES = (1, 0.2)
_ROUNDS = 8
# A link that takes less of a step than this cannot be told from an error in the chip's own time.
_LEAST_LINK_SHARE = 0.05
_BARRIER = "barrier_s"
_OF_WORK = ("synapse_s", "spike_s", "neuron_update_s", "neuron_access_s")
Counts = Mapping[str, float]
Graph = Callable[[Counts], Counts]  # from the coefficients to the counts of a step's largest cost


@dataclass(frozen=True)
class Fit:
    """A fit holds the ranges of the coefficients that were found, and how badly they explain the readings."""

    ranges: dict[str, tuple[float, float]]  # of the coefficients that the readings identify
    misfit: float  # the residuals' root mean square, as a share of the readings'


def fit(counts: Sequence[Counts], readings: Floats, held: Counts = _PUBLISHED) -> Fit:
    """Fit the coefficients to the readings, and return a confidence range for each that they identify.

    Each reading is the sum of its counts times the coefficients, plus noise of one size for all.

    A coefficient that the readings do not pin down stays at its value in `held`, and left out of the result.
    """
    names, units, design = _design(counts)
    standing = np.array([held[name] for name in names]) / units
    free = _separable(design)
    while free.any() and np.any(readings) and len(readings) > free.sum():
        columns = design[:, free]
        rest = readings - design[:, ~free] @ standing[~free]
        values, residual = nnls(columns, rest)
        spare = len(readings) - len(values)
        errors = residual / np.sqrt(spare) * np.linalg.norm(np.linalg.pinv(columns), axis=1)
        margins = student.ppf((1 + _CONFIDENCE) / 2, spare) * errors
        vagueness = margins / np.maximum(values, 1)
        misfit = float(residual / np.linalg.norm(readings))
        if misfit > _WORST_MISFIT:
            return Fit({}, misfit)
        if vagueness.max() < 1:
            lows, highs = np.maximum(values - margins, 0) * units[free], (values + margins) * units[free]
            ranges = zip(lows.tolist(), highs.tolist(), strict=True)
            return Fit(dict(zip(np.array(names)[free].tolist(), ranges, strict=True)), misfit)
        free[np.flatnonzero(free)[vagueness.argmax()]] = False
    return Fit({}, 1.0)


def fit_times(graphs: Sequence[Graph], times_s: Sequence[float]) -> Fit:
    """Fit the coefficients of time to the measured step times of several graphs.

    Each time is the largest of several costs. Errors count as shares of a time, since its noise grows with it.

    Once it is known which cost is the largest in each graph, the fit is linear. So the two are found by turns.
    """

    def shares(cost: Counts) -> list[Counts]:
        return [
            {name: count / time_s for name, count in graph(cost).items() if count}
            for graph, time_s in zip(graphs, times_s, strict=True)
        ]

    def explained(cost: Counts) -> Floats:
        return np.array([sum(count * cost[name] for name, count in row.items()) for row in shares(cost)])

    # No cost can outlast the step that it is part of.
    most = {name: 1 / explained(dict.fromkeys(_PUBLISHED, 0) | {name: 1}).max() for name in (_BARRIER, *_OF_WORK)}

    def settled(guesses: Sequence[float]) -> tuple[float, dict[str, float]]:
        cost = most | {name: guess * most[name] for name, guess in zip(_OF_WORK, guesses, strict=True)}
        counts = None
        for _ in range(_ROUNDS):
            before, counts = counts, shares(cost)
            if counts == before:
                break
            names, units, design = _design(counts)
            cost |= dict(zip(names, units * nnls(design, np.ones(len(design)))[0], strict=True))
        return float(np.sqrt(np.mean((explained(cost) - 1) ** 2))), cost

    misfit, cost = min(map(settled, itertools.product(_GUESSES, repeat=len(_OF_WORK))), key=lambda result: result[0])
    if misfit > _WORST_MISFIT:
        return Fit({}, misfit)
    # A cost that only draws level with another could be any smaller, so such a reading is no evidence for it.
    noise = 3 * misfit + 1e-9
    for name in _OF_WORK:
        if np.max(explained(cost) - explained(cost | {name: 0})) < noise:
            cost[name] = 0
    counts = shares(cost | {_BARRIER: cost[_BARRIER] * (1 + noise)})
    ranges = fit(counts, np.ones(len(counts)), cost).ranges
    for name in _OF_WORK:
        if name not in ranges and (bound := float(most[name] * (1 + noise))) < COEFFICIENTS[name].high:
            ranges[name] = (0, bound)  # not measured, but the published value is ruled out
    return Fit(ranges, misfit)


def fit_link(values: Sequence[int], step_s: Floats, chip_s: Floats) -> Fit:
    """Fit the link's two coefficients to the measured step times.

    Each step is the chip's own time, one exchange, and so many values. Errors count as shares of a step.
    """
    shares = 1 - chip_s / step_s
    if shares.max() < _LEAST_LINK_SHARE:
        return Fit({}, 1.0)
    counts = [
        {"host_exchange_s": 1 / time_s, "host_value_s": count / time_s}
        for count, time_s in zip(values, step_s, strict=True)
    ]
    return fit(counts, shares)


def _design(counts: Sequence[Counts]) -> tuple[list[str], Floats, Floats]:
    """Return the names of the coefficients in use, their units, and the design matrix.

    The units are the published values, so that all unknowns are near 1.
    """
    names = [name for name in COEFFICIENTS if any(row.get(name) for row in counts)]
    units = np.array([_PUBLISHED[name] for name in names])
    return names, units, np.array([[row.get(name, 0) for name in names] for row in counts]) * units


def _separable(design: Floats) -> np.ndarray:
    """Return which columns no combination of the others can stand in for."""
    if design.shape[1] == 1:
        return np.ones(1, bool)
    scaled = design / np.linalg.norm(design, axis=0)
    rank = np.linalg.matrix_rank(scaled)
    return np.array([np.linalg.matrix_rank(np.delete(scaled, column, 1)) < rank for column in range(scaled.shape[1])])
