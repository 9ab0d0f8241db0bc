"""Windows over rows of features, and ridge regression on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from reference.arrays import Array, Bools, Floats, Ints

BATCH_BLOCKS = 256


@dataclass(frozen=True)
class Windows:
    """Overlapping windows, held as their rows once. Before its recording or trial began, one repeats the first row."""

    rows: Array
    ends: Ints  # the newest row of each window
    length: int

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, chosen: Ints | Bools | slice) -> "Windows":
        return replace(self, ends=self.ends[chosen])

    def array(self) -> Array:
        """Shaped (windows, length, ...), oldest row first."""
        return self.rows[self.ends[:, None] + np.arange(1 - self.length, 1)]

    def map(self, function: Callable[[Array], Array]) -> Array:
        """`function` of `array`, a batch at a time to bound the memory."""
        starts = range(0, len(self), BATCH_BLOCKS)
        return np.concatenate([function(self[start : start + BATCH_BLOCKS].array()) for start in starts])


def padded_windows(stretches: Sequence[Array], length: int) -> Windows:
    """One for each row of each unbroken stretch."""
    padded = np.concatenate([piece for rows in stretches for piece in (rows[[0] * (length - 1)], rows)])
    real = np.concatenate([np.arange(1 - length, len(rows)) >= 0 for rows in stretches])
    return Windows(padded, np.flatnonzero(real), length)


class Design:
    """The matrix with one flattened window in each row, which is never formed."""

    def __init__(self, windows: Windows) -> None:
        self._rows = windows.rows[: windows.ends.max() + 1].reshape(windows.ends.max() + 1, -1)
        self._lags = np.arange(windows.length)
        self._indices = windows.ends[:, None] + self._lags + 1 - windows.length

    def times(self, vector: Floats) -> Floats:
        return (self._rows @ vector.reshape(len(self._lags), -1).T)[self._indices, self._lags].sum(axis=1)

    def transposed_times(self, vector: Floats) -> Floats:
        spread = np.zeros((len(self._rows), len(self._lags)))
        spread[self._indices, self._lags] = vector[:, None]
        return (spread.T @ self._rows).ravel()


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
