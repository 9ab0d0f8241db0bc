"""The training data as rows of features and targets, and windows over them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from corticube.model import Model
from corticube.training.building import random_stream
from corticube.training.simulated_drift import SimulatedDrift
from corticube.training.validation import first_held_out
from reference.arrays import Bools, Floats, Ints
from reference.errors import InputError
from reference.frontend.kinds.counts import Counts
from reference.frontend.stage import FrontEnd, FrontEndModel
from reference.session import Session, shuffled_cue_order

# A window starts from rest, so its first blocks are left out of the loss.
WINDOW_BLOCKS, WARM_UP_BLOCKS = 60, 15
_MOST_CHECKED_WINDOWS, _FEWEST_BLOCKS = 128, 20


class Batch(NamedTuple):
    """Each is shaped (blocks, windows, values)."""

    features: Floats
    targets: Floats
    weights: Floats
    kept: Floats | None  # 0 where a block starts from rest, and otherwise 1; None for unbroken recordings


@dataclass(frozen=True)
class Dataset:
    """One row per block of all sessions. The rows from `held_from` on only choose when to stop."""

    features: Floats  # the front end's currents, less `mean_pa` and over `spread_pa`
    mean_pa: Floats
    spread_pa: float
    targets: Floats  # one value per state, then the standardised trajectory
    weights: Floats  # per target; 0 where there is no label
    session_start: Ints
    training_ends: Ints  # the labelled rows before `held_from`
    held_from: int
    restarts: Bools
    blocks: Ints  # that of each row, counting through all sessions: cues may be shuffled
    states: int
    drift: SimulatedDrift
    window_blocks: int = WINDOW_BLOCKS
    warm_up_blocks: int = WARM_UP_BLOCKS

    def standardised(self) -> tuple["Dataset", Floats, Floats]:
        """Also each feature's mean and spread, which are those of the rows that train."""
        mean, spread = (each.astype(np.float32) for each in Counts.scaling(self.features[: self.held_from]))
        return replace(self, features=(self.features - mean) / spread), mean, spread

    def with_none_held_out(self) -> "Dataset":
        return replace(self, training_ends=np.flatnonzero(self.weights.any(axis=1)), held_from=len(self.features))

    def without_held_out(self) -> "Dataset":
        """The rows that train, whose own end is then held out."""
        rows = ("features", "targets", "weights", "session_start", "restarts", "blocks")
        cut: dict[str, Any] = {name: getattr(self, name)[: self.held_from] for name in rows}
        held_from = first_held_out(cut["weights"].any(axis=1))
        return replace(
            self, **cut, training_ends=self.training_ends[self.training_ends < held_from], held_from=held_from
        )

    def draw(self, windows: int, rng: np.random.Generator) -> Batch:
        batch = self._windows(rng.choice(self.training_ends, windows), first=0)
        return batch._replace(features=self.drift(batch.features, rng))

    def held_out(self) -> Batch:
        labelled = self.held_from + np.flatnonzero(self.weights[self.held_from :].any(axis=1))
        every = max(self.window_blocks - self.warm_up_blocks, len(labelled) // _MOST_CHECKED_WINDOWS)
        return self._windows(labelled[::-every], first=self.held_from)

    def _windows(self, ends: Ints, first: int) -> Batch:
        """Before its session began, a window repeats the first row."""
        rows = ends + np.arange(1 - self.window_blocks, 1)[:, None]
        counts = rows >= np.maximum(self.session_start[ends], first)
        rows = np.maximum(rows, self.session_start[ends])
        settled, kept = window_memory(self.restarts, rows, self.warm_up_blocks)
        return Batch(self.features[rows], self.targets[rows], self.weights[rows] * (counts & settled)[..., None], kept)


def window_memory(restarts: Bools, rows: Ints, warm_up: int) -> tuple[Bools, Floats | None]:
    """Of windows (blocks, windows): which blocks have the past that they have in use, and `Batch.kept`."""
    settled = np.logical_or.accumulate(restarts[rows]) | (np.arange(len(rows)) >= warm_up)[:, None]
    return settled, (~restarts[rows, None]).astype(np.float32) if restarts.any() else None


def restart_rows(sessions: Sequence[Session]) -> Bools:
    """One per block of all sessions. The first trial of a session counts as a restart, like its others."""
    own = (np.isin(np.arange(len(each.truths)), [0, *each.restarts] if each.restarts else []) for each in sessions)
    return np.concatenate(list(own))


def build_dataset(model: Model, frontend: FrontEndModel, sessions: Sequence[Session]) -> Dataset:
    lengths = [len(session.truths) for session in sessions]
    starts, outputs = np.cumsum([0, *lengths]), len(model.states) + len(model.trajectory)
    features = np.empty((starts[-1], len(frontend.centre)), np.float32)
    targets, weights = np.zeros((2, starts[-1], outputs), np.float32)
    start = 0
    for session in sessions:
        filters = FrontEnd(model.settings.frontend, model.timing, frontend.at_rest())
        for stretch in session.unbroken():
            own = slice(start, start := start + len(stretch.truths))
            filters.restart()
            _fill(model, filters, stretch, features[own], targets[own], weights[own])
    truths = [truth for session in sessions for truth in session.truths]
    labelled = weights.any(axis=1)
    if labelled.sum() < _FEWEST_BLOCKS:
        raise InputError(
            f"Training by gradient needs at least {_FEWEST_BLOCKS} labelled blocks with a sound signal, and there "
            f"are {labelled.sum()}. Add recordings, or use training.method = random."
        )
    held_from, restarts = first_held_out(labelled), restart_rows(sessions)
    order: Ints = np.arange(len(truths))
    if model.settings.training.shuffle_cues:
        edges = sorted({*starts.tolist(), held_from, *np.flatnonzero(restarts).tolist()})[1:-1]
        order = shuffled_cue_order(truths, random_stream(model.settings, "cue order"), edges)
        features, targets, weights = features[order], targets[order], weights[order]
    mean_pa, spread_pa = features.mean(axis=0, dtype=float), model.settings.frontend.current_spread_pa
    features -= mean_pa.astype(np.float32)
    features /= np.float32(spread_pa)
    training_ends = np.flatnonzero(weights[:held_from].any(axis=1))
    session_start = np.repeat(starts[:-1], lengths)
    rows = features, mean_pa, spread_pa, targets, weights, session_start, training_ends, held_from, restarts, order
    return Dataset(*rows, len(model.states), SimulatedDrift(model.settings.training.changed_units, len(sessions)))


def _fill(
    model: Model, filters: FrontEnd, session: Session, features: Floats, targets: Floats, weights: Floats
) -> None:
    known, states = model.targets, len(model.states)
    for row, (block, truth) in enumerate(zip(session.blocks(), session.truths, strict=True)):
        currents_pa, suspect = filters.step(block)
        features[row] = currents_pa[-1]
        if suspect or truth.update_actor is False:
            continue
        if truth.state is not None:
            # Centred and doubled, so that two states weigh as much as two standardised values.
            targets[row, :states] = 2 * (np.arange(states) == truth.state) - 2 / states
            weights[row, :states] = known.state_weights[truth.state]
        if truth.trajectory is not None:
            targets[row, states:] = (truth.trajectory - known.trajectory_centre) / known.trajectory_spread
            weights[row, states:] = 1
