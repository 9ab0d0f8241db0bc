"""The baselines' causal features, our own front end's among them: one row per block, and windows over those."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from corticube.checking.profile.workload import count_following
from corticube.studies.task import Part, Task
from corticube.training.members import member_frequencies
from corticube.training.positions import layout_at
from corticube.training.wiener import BATCH_BLOCKS, Windows, padded_windows
from profiling.neurobench import CostCounter, Layer, Workload
from reference.arrays import Array, Bools, Floats
from reference.errors import InputError
from reference.frontend.faults import clean
from reference.frontend.filters import BandFilters, usable_bands, usable_frequencies
from reference.frontend.kinds import transform_of
from reference.frontend.kinds.morlet import MorletBank
from reference.frontend.kinds.slow import SlowPotentials, laplacian
from reference.frontend.stage import FrontEnd, FrontEndModel, fit_frontend
from reference.layout import square_grid
from reference.settings import FrontEndSettings

Extractor = Callable[[Floats], Array]  # from a clean block to its row; it keeps its own filters' state
_PACKET_SAMPLES = 25
_FLOOR = 1e-30
_MOST_SPREADS = 8
_ALL = FrontEndSettings()


@dataclass(frozen=True, eq=False)
class FrontEndRows:
    """Gives rows (features,) from our own front end: the block's mean current, in spreads from the usual one.

    Voters' rows stand side by side.
    """

    fitted_on: tuple[Part, ...]
    settings: FrontEndSettings
    models: tuple[FrontEndModel, ...]

    def stream(self, task: Task) -> Callable[[Floats], tuple[Array, bool]]:
        """Return a function from a raw block to its row, and to whether the block is suspect."""
        return next(self.streams(task))

    def streams(self, task: Task) -> Iterator[Callable[[Floats], tuple[Array, bool]]]:
        """Yield a function like that of `stream` for each unbroken stretch of a recording."""
        settings = self.settings
        frontends = [FrontEnd(settings, task.plan.timing, model) for model in self.models]

        def step(raw: Floats) -> tuple[Array, bool]:
            frontend_output = [frontend.step(raw) for frontend in frontends]
            currents_pa = np.concatenate([currents.mean(axis=0) for currents, _ in frontend_output])
            row = (currents_pa - settings.current_mean_pa) / settings.current_spread_pa
            return row.astype(np.float32), frontend_output[0][1]

        while True:
            yield step
            for frontend in frontends:
                frontend.restart()

    def costs(self, task: Task, parts: Sequence[Part]) -> CostCounter:
        """Return a counter that already holds the cost of following drift on these parts, if there is any."""
        costs = CostCounter()
        count_following(costs, task.plan, self.models[0], [part.session for part in parts])
        return costs


def fit_rows(task: Task, parts: Sequence[Part], settings: FrontEndSettings | None = None) -> FrontEndRows:
    """Fit our own front end to these parts, or reuse the latest fit if it had the same parts and settings.

    Only the latest fit's rows are kept, since a learning curve makes dozens.
    """
    plan = task.plan
    if settings:
        plan = replace(plan, settings=plan.settings.model_copy(update={"frontend": settings}))
    for part in (*parts, *task.training, *task.testing):
        for known in [key for key in part.features if isinstance(key, FrontEndRows)]:
            if known.fitted_on == tuple(parts) and known.settings == plan.settings.frontend:
                return known
            del part.features[known]
    sessions = [part.session for part in parts]
    positions = layout_at(plan.settings, task.electrodes)(len(plan.channels))[: len(plan.channels)]
    models = (
        fit_frontend(plan.settings.frontend, plan.timing, frequencies_hz, sessions, positions)
        for frequencies_hz in member_frequencies(plan).values()
    )
    return FrontEndRows(tuple(parts), plan.settings.frontend, tuple(models))


class OwnFeatures(Protocol):
    """Describes features that a baseline works out for itself.

    They must be hashable, since a recording's rows are kept under them.
    """

    @property
    def reference(self) -> str: ...

    def extractor(self, task: Task) -> Extractor: ...


Features = OwnFeatures | FrontEndRows


@dataclass(frozen=True)
class MorletRows:
    """Gives rows (channels, frequencies): the block's mean magnitude at 10, 20 ...

    150 Hz, where below Nyquist. 150 Hz, where below Nyquist.
    """

    reference: str = "average"
    log: bool = True
    cycles: float = 5.0

    def extractor(self, task: Task) -> Extractor:
        rate_hz = task.plan.timing.rate_hz
        banks = [
            MorletBank([hz], np.ones(1), self.cycles, rate_hz)
            for hz in usable_frequencies(_ALL.frequencies_hz, rate_hz)
        ]
        memory = banks[0].memory_samples
        past = None

        def row(block: Floats) -> Floats:
            nonlocal past
            window = np.concatenate([np.tile(block[0], (memory, 1)) if past is None else past, block])
            past = window[len(block) :]
            means = np.array([bank(window[memory - bank.memory_samples :]).mean(axis=0) for bank in banks]).T
            return np.log(means + _FLOOR) if self.log else means

        return row


@dataclass(frozen=True)
class CovarianceRows:
    """Gives rows (channels, channels): the block's covariance in one band."""

    band_hz: tuple[float, float]
    reference: str = "none"

    def extractor(self, task: Task) -> Extractor:
        rate_hz = task.plan.timing.rate_hz
        state = None
        band = BandFilters(usable_bands([self.band_hz], rate_hz), rate_hz)

        def row(block: Floats) -> Floats:
            nonlocal state
            (filtered,), state = band(block[None], band.start(block[:1]) if state is None else state)
            return filtered.T @ filtered / len(block)

        return row


@dataclass(frozen=True)
class SlowRows:
    """Gives rows (samples, channels): the `slow` front end's signal, thinned to at most 25 samples a block."""

    reference: str = "none"

    def extractor(self, task: Task) -> Extractor:
        positions = square_grid(len(task.plan.channels)) if task.electrodes is None else task.electrodes
        slow = SlowPotentials(_ALL, task.plan.timing.rate_hz, (), laplacian(positions)[None])
        state = None
        every = -(-task.plan.timing.block_samples // _PACKET_SAMPLES)

        def row(block: Floats) -> Floats:
            nonlocal state
            filtered, state = slow(block, slow.start(block[0]) if state is None else state)
            return filtered[::-every][::-1]

        return row


def require_raw_signal(task: Task, needed_by: str, remedy: str) -> None:
    """Raise an error unless the recordings hold a raw signal that is sampled fast enough to filter."""
    if not transform_of(task.plan.settings.frontend).in_volts:
        raise InputError(f"{needed_by} filters a raw signal, and these are spike counts. {remedy}")
    if (rate_hz := task.plan.timing.rate_hz) <= 2 * min(_ALL.frequencies_hz):
        raise InputError(f"{needed_by} filters a raw signal, and {rate_hz:g} Hz is too slow for that. {remedy}")


def stream(task: Task, features: Features) -> Callable[[Floats], tuple[Array, bool]]:
    """Return a function from a raw block to its row, and to whether the block is suspect.

    Faults are mended as for our own decoder.
    """
    if isinstance(features, FrontEndRows):
        return features.stream(task)
    extract = features.extractor(task)
    last_good = None

    def step(raw: Floats) -> tuple[Array, bool]:
        nonlocal last_good
        block, last_good, suspect = clean(raw, last_good, features.reference)
        return extract(block).astype(np.float32), suspect

    return step


def windows_of(task: Task, parts: Sequence[Part], features: Features, length: int) -> tuple[Windows, Bools]:
    """Return one window of `length` rows per block, and which blocks are suspect."""
    for part in parts:
        if features not in part.features:
            shared = features.streams(task) if isinstance(features, FrontEndRows) else None
            passes = (
                map(next(shared) if shared else stream(task, features), stretch.blocks())
                for stretch in part.session.unbroken()
            )
            rows, suspect = zip(*itertools.chain.from_iterable(passes), strict=True)
            part.features[features] = np.array(rows), np.array(suspect)
    found = [[array[own] for array in part.features[features]] for part in parts for own in part.stretches]
    return padded_windows([rows for rows, _ in found], length), np.concatenate([suspect for _, suspect in found])


def training_windows(task: Task, parts: Sequence[Part], features: Features, length: int) -> tuple[Windows, Floats]:
    """Return the windows that may be learned from, and their labels."""
    windows, suspect = windows_of(task, parts, features, length)
    labels = task.training_labels(parts)
    usable = np.isfinite(labels[:, 0]) & ~suspect
    return windows[usable], labels[usable]


def balancing_weights(task: Task, labels: Floats) -> Floats:
    """Return a weight per block, such that each state weighs the same in all. A trajectory gets ones."""
    return labels @ (1 / np.maximum(labels.sum(axis=0), 1)) if task.goal.target == "state" else np.ones(len(labels))


def blocks_in(task: Task, seconds: float) -> int:
    """Return the whole number of blocks that is nearest to `seconds`, and at least 1."""
    return max(1, round(seconds / task.plan.timing.block_s))


def standardiser(windows: Windows, shared_axes: tuple[int, ...] = (0,)) -> Callable[[Array], Array]:
    """Return a function that scales rows, or windows of them, by the mean and spread of these windows' newest rows.

    It clips, as our own front end does, so that a dropout in an older row cannot swamp a window.
    """
    rows = windows.rows[windows.ends]
    centre, spread = (
        statistic(axis=shared_axes, dtype=float).astype(np.float32) for statistic in (rows.mean, rows.std)
    )
    spread = np.where(spread > 1e-6 * np.abs(centre), spread, np.float32(1))
    return lambda values: np.clip((values - centre) / spread, -_MOST_SPREADS, _MOST_SPREADS)


def median_of(rows: Array) -> Array:
    """Return what is taken off a baseline's inputs when they are counted, as our projection takes it off its own.

    The layer's bias can make up for it exactly, so an input at its median costs nothing. It is a value that occurs.
    """
    return np.quantile(rows, 0.5, axis=0, method="lower")


@dataclass(frozen=True)
class Layers:
    """Describes what a baseline on windows stores and computes."""

    arrays: Sequence[Array]
    inputs: Callable[[Array], Array]  # from windows to what the first layer gets, shaped (windows, steps, ...)
    count: Callable[[Array, Array, CostCounter], None]  # adds the operations on such inputs, given their median


def linear_layer(inputs: Callable[[Array], Array], coefficients: Array, *other_arrays: Array) -> Layers:
    """Describe a single linear layer, whose `coefficients` (outputs, sources) take all steps in one call."""
    return Layers(
        (coefficients, *other_arrays),
        inputs,
        lambda values, median, costs: costs.connect(Layer.of(coefficients), values - median),
    )


@dataclass(frozen=True)
class WindowDecoder:
    """Holds a trained baseline: its features, and a function from windows of them to outputs."""

    task: Task
    features: Features
    length: int
    predict: Callable[[Array], Floats]
    layers: Layers | None  # None if nothing is known of what it holds
    pickled_bytes: int = 0  # its size in that case

    @property
    def size_bytes(self) -> int:
        return sum(array.nbytes for array in self.layers.arrays) if self.layers else self.pickled_bytes

    def workload(self, parts: Sequence[Part]) -> Workload:
        layers = self.layers
        block_s = self.task.plan.timing.block_s
        if layers is None:
            return Workload(execution_rate_hz=1 / block_s)
        costs = self.features.costs(self.task, parts) if isinstance(self.features, FrontEndRows) else CostCounter()
        training, windows = (
            windows_of(self.task, group, self.features, self.length)[0] for group in (self.task.training, parts)
        )
        median = median_of(training.map(lambda batch: layers.inputs(batch)[:, -1].copy()))
        for start in range(0, len(windows), BATCH_BLOCKS):
            layers.count(layers.inputs(windows[start : start + BATCH_BLOCKS].array()), median, costs)
        costs.store_arrays(*layers.arrays, windows.rows[: self.length - 1])
        return costs.workload(len(windows), block_s)

    def run(self, part: Part) -> Floats:
        return windows_of(self.task, [part], self.features, self.length)[0].map(self.predict)

    def stepper(self) -> Callable[[Floats], Floats]:
        row_of = stream(self.task, self.features)
        rows = deque[Array](maxlen=self.length)

        def step(block: Floats) -> Floats:
            rows.extend([row_of(block)[0]] * (1 if rows else self.length))
            return self.predict(np.array(rows)[None])[0]

        return step
