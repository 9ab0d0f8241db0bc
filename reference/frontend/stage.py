"""What every kind of front end shares: cleaning before its transform, scaling to currents after it, and fitting."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numba
import numpy as np

from reference.arrays import Bools, Floats, Ints
from reference.errors import InputError
from reference.frontend.faults import checksum, clean, held_channels, with_stand_ins
from reference.frontend.kinds import transform_of
from reference.frontend.rates import PlainFollower, RateActivity, RateFollower, UnitRates
from reference.frontend.rates.fitting import fit_rates, recalibrated
from reference.frontend.rates.limits import LabelledCounts
from reference.frontend.rates.older_files import assumed_rates
from reference.frontend.rates.rule import SOUND
from reference.label_evidence import label_table
from reference.session import Session
from reference.settings import FrontEndSettings
from reference.timing import Timing

# Far below any real signal in any unit; keeps the logarithm of a flat channel finite.
_FLOOR = 1e-30
# Recentring trusts the training median as much as this much new signal, and caps each block's pull.
_PRIOR_S = 5.0
_PULL_MAX = 2.5
_CHUNK_BLOCKS = 512


@dataclass(frozen=True)
class FrontEndActivity:
    """This holds what the front end carries from one block to the next."""

    last_good: Floats  # per channel
    filter_state: Floats
    drift: Floats  # per feature, in units of its spread
    blocks: int
    faulty_blocks: Ints | None = None  # per channel, the latest blocks in a row; None while all are sound
    checksum: int | None = None  # of the latest block of voltages, by which a stuck buffer is noticed


@dataclass(frozen=True)
class FrontEndModel:
    """This describes a fitted front end: its filters, its scaling and its activity.

    ``current = clip(mean_pa + spread_pa * ((feature - centre) / spread - drift), 0, max_pa)``
    """

    frequencies_hz: tuple[float, ...]  # of the wavelets
    spatial_filters: Floats  # (bands, channels, filters); empty where the kind has none
    centre: Floats
    spread: Floats
    activity: FrontEndActivity | None  # None before a recording's first block
    rates: UnitRates | None = None  # of spike counts
    rate_activity: RateActivity | None = None

    def at_rest(self) -> "FrontEndModel":
        return replace(self, activity=None, rate_activity=None)

    def keeping_rates(self) -> "FrontEndModel":
        """Return a copy that starts later recordings from the rates that it has followed."""
        if not (self.rates and self.rate_activity):
            return self
        return replace(self, rates=replace(self.rates, kept=self.rate_activity.means_and_gains))


class FrontEnd:
    """A front end turns blocks of samples into the cube's input currents.

    It works a whole block at a time, so the way the input was chunked cannot change a bit.
    """

    def __init__(self, settings: FrontEndSettings, timing: Timing, model: FrontEndModel, plain: bool = False) -> None:
        """Start from the model's activity.

        A `plain` front end follows the units' rates without the kernel, as the reference does.
        """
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
        self.follower = _follower(settings, timing, model, plain)
        self.array_fault = SOUND  # of the latest block

    @property
    def faulty_blocks(self) -> Ints | None:
        """Return, for each channel, how many of the latest blocks in a row were faulty; None if all are sound."""
        return self._activity.faulty_blocks if self._activity else self._earlier_faults

    def restart(self) -> None:
        """Forget the signal so far, but not the dead channels or the units' rates.

        A dead channel could otherwise never be held in short trials, and the rates take longer to learn than a trial
        lasts.

        So do the units' rates, which take longer to learn than a trial lasts.
        """
        self._earlier_faults = self.faulty_blocks
        self._activity = None

    def features(self, block: Floats, hold_dead: bool = False) -> tuple[Floats, bool]:
        """Return the unscaled features (samples, inputs) of a block (samples, channels), and whether it is suspect."""
        before = self._activity
        faulty = self.transform.faulty(block)
        streaks = None
        self._held = None
        own_checksum = checksum(block) if self.transform.in_volts else None
        if before and own_checksum is not None and own_checksum == before.checksum:
            faulty = np.ones_like(faulty)
        if np.count_nonzero(faulty):
            streaks = faulty * (1 + (0 if self.faulty_blocks is None else self.faulty_blocks))
            if hold_dead and (held := held_channels(streaks, self._block_s)).any():
                block = with_stand_ins(block, held)
                faulty = faulty & ~held
                self._held = held
        block, last_good, suspect = clean(
            block, before.last_good if before else None, self._reference, lambda _: faulty
        )
        # Starting from the first sample, not from zero, spares the filters a step of the DC offset.
        features, state = self.transform(block, before.filter_state if before else self.transform.start(block[0]))
        drift, blocks = (before.drift, before.blocks) if before else (np.zeros(features.shape[1]), 0)
        self._activity = FrontEndActivity(last_good, state, drift, blocks, streaks, own_checksum)
        if self._settings.log and self.transform.positive:
            features = np.log(features + _FLOOR)
        return features, suspect

    def step(self, block: Floats, hold_dead: bool = False) -> tuple[Floats, bool]:
        """Return the currents in pA (steps, inputs) for one block, and whether the block is suspect."""
        return self.currents(*self.features(block, hold_dead))

    def currents(self, features: Floats, suspect: bool) -> tuple[Floats, bool]:
        """Turn the result of `features` into that of `step`: the currents, and whether the block is suspect."""
        settings = self._settings
        activity = self._activity
        assert activity
        if self.follower:
            followed, (self.array_fault,) = self.follower.step(features, suspect)
            features = followed if self.follower.follows else features
            suspect = bool(self.array_fault)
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

    @property
    def takes_many_blocks(self) -> bool:
        """Return whether `step_all` can stand in for `step`."""
        return self.follower is not None and not self._settings.recentre_s

    def step_all(self, blocks: Floats) -> tuple[Floats, Ints] | None:
        """Return one row of currents for each block, and each block's fault.

        If a block has NaN to be mended, return None and change nothing.
        """
        counts = blocks[:, 0] if blocks.shape[1] == 1 else blocks.sum(axis=1)
        if not np.isfinite(counts).all():
            return None
        self.features(blocks[-1])  # but for the rates, all that is remembered is of the last block
        assert self._activity and self.follower
        followed, faults = self.follower.step(np.ascontiguousarray(counts))
        currents = np.empty(counts.shape)
        features = followed if self.follower.follows else np.ascontiguousarray(counts)
        score(features, self._model.centre, self._model.spread, self._activity.drift, currents)
        to_currents(currents, *self._range_pa)
        self.array_fault = faults[-1]
        return currents, faults

    def snapshot(self) -> FrontEndModel:
        rates = self.follower.snapshot() if self.follower else None
        return replace(self._model, activity=self._activity, rate_activity=rates)


def _follower(settings: FrontEndSettings, timing: Timing, model: FrontEndModel, plain: bool) -> RateFollower | None:
    if transform_of(settings).in_volts:
        return None
    if not (rates := model.rates or assumed_rates(model.centre, model.spread, timing.rate_hz)):
        return None
    memory_s = settings.follow_s if model.rates else 0
    return (PlainFollower if plain else RateFollower)(rates, model.rate_activity, timing.block_s, memory_s)


@numba.njit(cache=True, error_model="numpy")
def score(features: Floats, centre: Floats, spread: Floats, drift: Floats, scores: Floats) -> None:
    """Fill `scores` with the features in spreads from their centres, less the drift."""
    assert features.shape[1] == len(centre) == len(spread) == len(drift)
    for row in range(len(features)):
        for i in range(len(centre)):
            scores[row, i] = (features[row, i] - centre[i]) / spread[i] - drift[i]


@numba.njit(cache=True)
def to_currents(scores: Floats, mean_pa: float, spread_pa: float, max_pa: float) -> None:
    """Turn scores into currents between 0 and `max_pa`, in place."""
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
    """Fit the front end's spatial filters, its scaling and any units' rates to the training sessions.

    Suspect blocks take no part in the scaling.
    """
    filters = transform_of(settings).fit(settings, timing.rate_hz, sessions, positions)
    unscaled = FrontEndModel(frequencies_hz, filters, np.zeros(1), np.ones(1), None)
    sound = [own for own in _sound_features(settings, timing, unscaled, sessions) if len(own.counts)]
    if not sound:
        raise InputError(
            "Every training block has a channel that is flat, clipped or NaN. Find it with corticube inspect."
        )
    rates = None if transform_of(settings).in_volts else fit_rates(sound, timing.block_s)
    rows = [own.counts for own in sound]
    if rates:
        rows = [
            _followed_in_place(RateFollower(rates, None, timing.block_s, settings.follow_s), counts) for counts in rows
        ]
    centre, spread = transform_of(settings).scaling(rows[0] if len(rows) == 1 else np.concatenate(rows))
    return replace(unscaled, centre=centre, spread=spread, rates=rates)


def _followed_in_place(follower: RateFollower, counts: Floats) -> Floats:
    """Return the followed counts of the sound blocks, written over `counts`.

    A copy of thousands of units would take gigabytes.
    """
    kept = 0
    for start in range(0, len(counts), _CHUNK_BLOCKS):
        followed, faults = follower.step(part := counts[start : start + _CHUNK_BLOCKS])
        sound = (followed if follower.follows else part)[faults == SOUND]
        counts[kept : kept + len(sound)] = sound
        kept = kept + len(sound)
    return counts[:kept]


def calibrated_on(settings: FrontEndSettings, timing: Timing, model: FrontEndModel, session: Session) -> FrontEndModel:
    """Return the model with its units' rates calibrated on a session.

    Later recordings then start from this session's rates, and their drift is measured from there.
    """
    if not model.rates:
        return model
    (sound,) = _sound_features(settings, timing, model, [session])
    return replace(model, rates=recalibrated(model.rates, sound, timing.block_s)) if len(sound.counts) else model


def _sound_features(
    settings: FrontEndSettings, timing: Timing, model: FrontEndModel, sessions: Sequence[Session]
) -> Iterator[LabelledCounts]:
    """Yield each session's blocks that are not suspect, as their last features and their labels."""
    labels = label_table([truth for session in sessions for truth in session.truths])
    for session in sessions:
        rows = []
        sound = []
        for stretch in session.unbroken():
            for features, suspect in map(FrontEnd(settings, timing, model).features, stretch.blocks()):
                sound.append(not suspect)
                if not suspect:
                    rows.append(features[-1].copy())
        own, labels = np.split(labels, [len(session.truths)])
        yield LabelledCounts(np.array(rows), own[sound])
