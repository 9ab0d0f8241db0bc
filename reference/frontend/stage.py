"""What every kind of front end shares: cleaning before its transform, scaling to currents after it, and fitting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numba
import numpy as np

from reference.arrays import Bools, Floats, Ints
from reference.errors import InputError
from reference.frontend.faults import clean, held_channels, with_stand_ins
from reference.frontend.kinds import transform_of
from reference.session import Session
from reference.settings import FrontEndSettings
from reference.timing import Timing

# Far below any real signal in any unit; keeps the logarithm of a flat channel finite.
_FLOOR = 1e-30
# Recentring trusts the training median as much as this much new signal, and caps each block's pull.
_PRIOR_S, _PULL_MAX = 5.0, 2.5


@dataclass(frozen=True)
class FrontEndActivity:
    last_good: Floats  # per channel
    filter_state: Floats
    drift: Floats  # per feature, in units of its spread
    blocks: int
    faulty_blocks: Ints | None = None  # per channel, the latest blocks in a row; None while all are sound


@dataclass(frozen=True)
class FrontEndModel:
    """``current = clip(mean_pa + spread_pa * ((feature - centre) / spread - drift), 0, max_pa)``"""

    frequencies_hz: tuple[float, ...]  # of the wavelets
    spatial_filters: Floats  # (bands, channels, filters); empty where the kind has none
    centre: Floats
    spread: Floats
    activity: FrontEndActivity | None  # None before a recording's first block

    def at_rest(self) -> "FrontEndModel":
        return replace(self, activity=None)


class FrontEnd:
    """Works a whole block at a time, so the way the input was chunked cannot change a bit."""

    def __init__(self, settings: FrontEndSettings, timing: Timing, model: FrontEndModel) -> None:
        self._settings = settings
        self._block_s = timing.block_s
        self._sample_of_step = timing.sample_of_step
        self._model = model
        self._activity = model.activity
        self.transform = transform_of(settings)(settings, timing.rate_hz, model.frequencies_hz, model.spatial_filters)
        self._reference = settings.reference if self.transform.referenced else "none"
        self._range_pa = settings.current_mean_pa, settings.current_spread_pa, settings.current_max_pa
        self._held: Bools | None = None
        self._earlier_faults: Ints | None = None

    @property
    def faulty_blocks(self) -> Ints | None:
        return self._activity.faulty_blocks if self._activity else self._earlier_faults

    def restart(self) -> None:
        """Forgets the signal so far. A dead channel stays known, or it could never be held in short trials."""
        self._earlier_faults, self._activity = self.faulty_blocks, None

    def features(self, block: Floats, hold_dead: bool = False) -> tuple[Floats, bool]:
        """Unscaled features (samples, inputs) of a block (samples, channels), and whether it is suspect."""
        before, faulty = self._activity, self.transform.faulty(block)
        streaks, self._held = None, None
        if np.count_nonzero(faulty):
            streaks = faulty * (1 + (0 if self.faulty_blocks is None else self.faulty_blocks))
            if hold_dead and (held := held_channels(streaks, self._block_s)).any():
                block, faulty, self._held = with_stand_ins(block, held), faulty & ~held, held
        block, last_good, suspect = clean(
            block, before.last_good if before else None, self._reference, lambda _: faulty
        )
        # Starting from the first sample, not from zero, spares the filters a step of the DC offset.
        features, state = self.transform(block, before.filter_state if before else self.transform.start(block[0]))
        drift, blocks = (before.drift, before.blocks) if before else (np.zeros(features.shape[1]), 0)
        self._activity = FrontEndActivity(last_good, state, drift, blocks, streaks)
        if self._settings.log and self.transform.positive:
            features = np.log(features + _FLOOR)
        return features, suspect

    def step(self, block: Floats, hold_dead: bool = False) -> tuple[Floats, bool]:
        """Currents in pA (steps, inputs) for one block, and whether the block is suspect."""
        features, suspect = self.features(block, hold_dead)
        settings, activity = self._settings, self._activity
        assert activity
        scores = np.empty(features.shape)
        score(np.ascontiguousarray(features, float), self._model.centre, self._model.spread, activity.drift, scores)
        if self._held is not None and self.transform.at_electrodes:
            scores[:, self._held] = 0
        if settings.recentre_s and not suspect:
            memory_s = min(_PRIOR_S + activity.blocks * self._block_s, settings.recentre_s)
            pull = min(1.0, self._block_s / memory_s) * np.clip(scores.mean(axis=0), -_PULL_MAX, _PULL_MAX)
            self._activity = replace(activity, drift=activity.drift + pull, blocks=activity.blocks + 1)
        to_currents(scores, *self._range_pa)
        currents = scores.mean(axis=0, keepdims=True) if settings.per_block and len(scores) > 1 else scores
        return currents.take(self._sample_of_step, axis=0, mode="clip"), suspect

    def step_all(self, blocks: Floats) -> Floats | None:
        """Each block's one row of currents. None, with nothing changed, if they have to be stepped one by one."""
        if self._settings.recentre_s or (features := self.transform.of_blocks(blocks)) is None:
            return None
        self.features(blocks[-1])  # all that is remembered is of the last block
        assert self._activity
        currents = np.empty(features.shape)
        score(np.ascontiguousarray(features), self._model.centre, self._model.spread, self._activity.drift, currents)
        to_currents(currents, *self._range_pa)
        return currents

    def snapshot(self) -> FrontEndModel:
        return replace(self._model, activity=self._activity)


@numba.njit(cache=True, error_model="numpy")
def score(features: Floats, centre: Floats, spread: Floats, drift: Floats, scores: Floats) -> None:
    assert features.shape[1] == len(centre) == len(spread) == len(drift)
    for row in range(len(features)):
        for i in range(len(centre)):
            scores[row, i] = (features[row, i] - centre[i]) / spread[i] - drift[i]


@numba.njit(cache=True)
def to_currents(scores: Floats, mean_pa: float, spread_pa: float, max_pa: float) -> None:
    for row in range(len(scores)):
        for i in range(scores.shape[1]):
            current = mean_pa + spread_pa * scores[row, i]
            current = 0.0 if current < 0 else current
            scores[row, i] = max_pa if current > max_pa else current


def fit_frontend(
    settings: FrontEndSettings,
    timing: Timing,
    frequencies_hz: tuple[float, ...],
    sessions: Sequence[Session],
    positions: Floats,
) -> FrontEndModel:
    """Suspect blocks take no part in the scaling."""
    filters = transform_of(settings).fit(settings, timing.rate_hz, sessions, positions)
    unscaled = FrontEndModel(frequencies_hz, filters, np.zeros(1), np.ones(1), None)
    rows = []
    for session in (stretch for whole in sessions for stretch in whole.unbroken()):
        results = map(FrontEnd(settings, timing, unscaled).features, session.blocks())
        rows += [features[-1].copy() for features, suspect in results if not suspect]
    if not rows:
        raise InputError(
            "Every training block has a channel that is flat, clipped or NaN. Find it with corticube inspect."
        )
    centre, spread = transform_of(settings).scaling(np.array(rows))
    return replace(unscaled, centre=centre, spread=spread)
