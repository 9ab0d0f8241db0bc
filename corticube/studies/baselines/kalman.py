"""The velocity Kalman filter (Wu et al. 2006; Kim et al. 2008), with its steady-state gain.

The state is the trajectory, less its mean::

    state = transition @ state + process noise;  features = observation @ state + observation noise
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from corticube.studies.baselines.features import FrontEndRows, blocks_in, fit_rows, median_of, windows_of
from corticube.studies.method import Choice, Factors, Method
from corticube.studies.task import Part, Task
from profiling.neurobench import Layer, Workload
from reference.arrays import Array, Floats

_JITTER = 1e-9
_MOST_ROUNDS = 10_000


def regress(given: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """Return the least-squares matrix from rows of `given` to rows of `wanted`, and its residuals' covariance."""
    if not len(given):
        return np.zeros((wanted.shape[1], given.shape[1])), np.eye(wanted.shape[1])
    matrix = np.linalg.lstsq(given, wanted, rcond=None)[0].T
    left = wanted - given @ matrix.T
    return matrix, left.T @ left / len(left) + _JITTER * np.eye(wanted.shape[1])


def steady_filter(transition: Floats, process: Floats, observation: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return the matrices of ``state = memory @ state + gain @ features``, once the covariance has settled."""
    weighted = np.linalg.solve(noise, observation).T
    information = weighted @ observation
    covariance = process
    for _ in range(_MOST_ROUNDS):
        before = covariance
        covariance = np.linalg.inv(np.linalg.inv(transition @ before @ transition.T + process) + information)
        if np.allclose(covariance, before, rtol=1e-10, atol=1e-14):
            break
    return transition - covariance @ information @ transition, covariance @ weighted


@dataclass(frozen=True)
class Kalman:
    """Runs a trained Kalman filter as a method of a study."""

    task: Task
    features: FrontEndRows
    lag: int  # the features that it observes are this many blocks old
    memory: Array
    gain: Array
    bias: Array
    centre: Array
    spread: Array

    @property
    def size_bytes(self) -> int:
        return sum(array.nbytes for array in self._arrays)

    @property
    def _arrays(self) -> tuple[Array, ...]:
        return self.memory, self.gain, self.bias, self.centre, self.spread

    def run(self, part: Part) -> Floats:
        rows = self._observed(part)
        return self.centre + self.spread * np.concatenate([self._states(rows[own])[1:] for own in part.stretches])

    def stepper(self) -> Callable[[Floats], Floats]:
        row_of = self.features.stream(self.task)
        rows = deque[Array](maxlen=self.lag + 1)
        state = np.zeros(len(self.bias))

        def step(block: Floats) -> Floats:
            nonlocal state
            rows.append(row_of(block)[0])
            state = self.memory @ state + self.gain @ rows[0] + self.bias
            return self.centre + self.spread * state

        return step

    def workload(self, parts: Sequence[Part]) -> Workload:
        costs = self.features.costs(self.task, parts)
        median = median_of(np.concatenate([self._observed(part) for part in self.task.training]))
        for part in parts:
            rows = self._observed(part)
            costs.connect(Layer.of(self.gain), rows - median)
            for own in part.stretches:
                costs.connect(Layer.of(self.memory), self._states(rows[own])[:-1])
        costs.store_arrays(*self._arrays)
        costs.store(self.lag * len(median) + len(self.bias), self.bias.itemsize)  # the rows that wait, and the state
        return costs.workload(sum(map(len, parts)), self.task.plan.timing.block_s)

    def _observed(self, part: Part) -> Array:
        windows = windows_of(self.task, [part], self.features, self.lag + 1)[0]
        return windows.rows[windows.ends - self.lag]

    def _states(self, rows: Array) -> Floats:
        """Return the state at rest, and after each row."""
        states = np.zeros((len(rows) + 1, len(self.bias)))
        for index, drive in enumerate(rows @ self.gain.T + self.bias):
            states[index + 1] = self.memory @ states[index] + drive
        return states


def _train(task: Task, parts: Sequence[Part], choice: Choice) -> Kalman:
    features = fit_rows(task, parts)
    lag = blocks_in(task, choice["lag_s"]) if choice["lag_s"] else 0
    windows, suspect = windows_of(task, parts, features, lag + 1)
    labels = task.training_labels(parts)
    known = np.isfinite(labels[:, 0])
    centre, spread = labels[known].mean(axis=0), labels[known].std(axis=0)
    states = (labels - centre) / np.where(spread > 0, spread, 1)
    follows = np.concatenate([np.arange(own.stop - own.start) > 0 for part in parts for own in part.stretches])
    later = np.flatnonzero(follows & known & np.roll(known, 1))
    transition, process = regress(states[later - 1], states[later])
    rows = windows.rows[windows.ends - lag][known & ~suspect].astype(float)
    observation, noise = regress(states[known & ~suspect], rows - rows.mean(axis=0))
    # Without shrinkage, a feature that hardly varies would be taken for a perfect witness.
    noise = (1 - choice["shrinkage"]) * noise + choice["shrinkage"] * noise.diagonal().mean() * np.eye(len(noise))
    memory, gain = steady_filter(transition, choice["process_noise"] * process, observation, noise)
    arrays = memory, gain, -gain @ rows.mean(axis=0), centre, spread
    return Kalman(task, features, lag, *(array.astype(np.float32) for array in arrays))


_FACTORS: Factors = {"lag_s": (0.0, 0.1), "process_noise": (1.0, 2.0), "shrinkage": (0.01, 0.3)}
KALMAN = Method(_train, lambda _: _FACTORS, targets=("trajectory",), needs_raw_signal=False)
