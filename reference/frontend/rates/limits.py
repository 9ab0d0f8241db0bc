"""Widens the limits of each fault to what the array did in training, where that was behaviour or its habit.

Behaviour is told from a fault by its labels, and so counts however rare it is. A habit is what happened many times.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import scipy.ndimage

from reference.arrays import Bools, Floats, Ints
from reference.frontend.rates import RateFollower, UnitRates, rule
from reference.frontend.rates.rule import ONE, window_blocks
from reference.label_evidence import LabelEvidence, stretches_of

LEAST_BURST = 4.0
LEAST_STEP = 0.05
LEAST_LOST_SHARE = 0.15
_HABIT = 10  # so many times
_MOST_WIDENINGS = 4
_LIKE_STRENGTH = 1.5  # the largest ratio of two peaks that are alike
_DEEP_REST_SHARE = 1 / 4  # a window with less of its session's spikes may be a deep rest
_REST_SHARE = 0.6
_COMMON = 1 / 10  # of the time. The recorded arrays that we know spend under 1% below that share.
_SILENCE_SHARE = 1 / 8  # of a rest's spikes
_CHANCE_SPIKES = rule.MISSED_SPIKES / 2**rule.MEAN_BITS
_MARGIN = 1.5  # between what training showed and a limit
_LOST_SHARES = LEAST_LOST_SHARE / _MARGIN * 1.25 ** np.arange(11)  # tried in turn
_SURE_LOSS = 0.24  # no recorded array that we know pauses with so large a share of its spikes, even briefly
_NEVER = 2 * ONE
_CHUNKS = 16


@dataclass(frozen=True)
class LabelledCounts:
    """This holds one recording's blocks, without those that held NaN."""

    counts: Floats  # (blocks, units)
    labels: Floats  # as `label_table` gives them


def faults_of(rates: UnitRates, counts: Floats, block_s: float) -> Ints:
    """Return each block's fault."""
    follower = RateFollower(rates, None, block_s, 0)
    parts = np.array_split(counts, _CHUNKS)  # the followed counts of thousands of units would take gigabytes
    return np.concatenate([follower.step(np.ascontiguousarray(part, float))[1] for part in parts])


def with_limits_for(rates: UnitRates, sessions: Sequence[LabelledCounts], block_s: float) -> UnitRates:
    """Return the rates with limits that pass the behaviour and the habits of these sessions. None gets tighter."""
    training = _Training(sessions, rates.count, block_s)
    for widen in (_past_deep_rests, _past_lasting_rests, _past_silences, _past_bursts, _past_repeats, _past_pauses):
        rates = widen(rates, training)
    return rates


class _Training:
    """This holds the sessions' blocks, one after the other."""

    def __init__(self, sessions: Sequence[LabelledCounts], count: float, block_s: float) -> None:
        self.sessions = sessions
        self.block_s = block_s
        self.window = window_blocks(block_s)
        self.totals = np.concatenate([session.counts.sum(axis=1) / count for session in sessions])
        # The spikes around each block, as a share of its session's mean.
        levels = scipy.ndimage.uniform_filter1d(self.totals, self.window).round(9)
        self.shares = np.concatenate([own / max(own.mean(), 1e-9) for own in self.by_session(levels)])
        self.labels = np.concatenate([session.labels for session in sessions])
        self.evidence = LabelEvidence(self.labels, block_s)

    def faults(self, rates: UnitRates) -> Ints:
        return np.concatenate([faults_of(rates, session.counts, self.block_s) for session in self.sessions])

    def by_session(self, values: np.ndarray) -> list[np.ndarray]:
        return np.split(values, np.cumsum([len(session.counts) for session in self.sessions[:-1]]))


def _usual_spikes(rates: UnitRates) -> float:
    return max(float(rates.first_mean.sum()) / 2**rule.MEAN_BITS, 1e-9)


def _past_deep_rests(rates: UnitRates, training: _Training) -> UnitRates:
    """Hold silence against the array's deepest rest, so that a rest may last any time."""
    usual = _usual_spikes(rates)
    shares = training.shares
    lulls = stretches_of(shares < _DEEP_REST_SHARE, training.window)
    lulls = [lull for lull in lulls if usual * np.sum(1 - shares[lull]) >= _CHANCE_SPIKES]
    rests = LabelEvidence(training.labels, training.block_s, stillness=True).standing_out(lulls)
    # No brain falls wholly silent, so only labels that say so again and again make that a rest.
    if sum(np.median(shares[rest]) == 0 for rest in rests) >= _HABIT:
        return _never_jumping_to(replace(rates, quiet_ratio=0), rests, training)
    lulls = [lull for lull in lulls if np.median(shares[lull]) > 0 and lull.stop - lull.start >= training.window]
    rests = lulls if len(lulls) >= _HABIT else [rest for rest in rests if rest in lulls]
    if not rests:
        return rates
    deepest = float(np.quantile([np.median(shares[rest]) for rest in rests], 0.1))
    return _never_jumping_to(resting_at(rates, deepest * usual), rests, training)


def _past_lasting_rests(rates: UnitRates, training: _Training) -> UnitRates:
    """Let a shallower rest last any time too, if the array is often in it."""
    resting = (training.shares < _REST_SHARE) & (training.shares > 0)
    rests = stretches_of(resting, training.window)
    return _never_jumping_to(rates, rests, training) if resting.mean() >= _COMMON and len(rests) >= _HABIT else rates


def _never_jumping_to(rates: UnitRates, rests: Sequence[slice], training: _Training) -> UnitRates:
    """Return rates by which an epoch that is all like these `rests` does not pass for a new day."""
    resting = np.zeros(len(training.totals), bool)
    for rest in rests:
        resting[rest] = True
    steps = [rates.usual_step]
    for session, own in zip(training.sessions, training.by_session(resting), strict=True):
        if own.any():
            spread = np.maximum(session.counts.std(axis=0), rates.count * rule.LEAST_SPREAD / 2**rule.MEAN_BITS)
            away = (session.counts[own].mean(axis=0) - session.counts.mean(axis=0)) / spread
            steps.append(round(2 * np.minimum(ONE * away**2, rule.LARGEST_STEP).mean()))
    return replace(rates, usual_step=max(steps))


def resting_at(rates: UnitRates, spikes: float) -> UnitRates:
    """Return rates that hold silence against a rest with so many spikes in a block."""
    return replace(
        rates,
        quiet_ratio=min(rates.quiet_ratio, math.ceil(ONE * _SILENCE_SHARE * spikes / _usual_spikes(rates))),
        quiet_blocks=max(rates.quiet_blocks, math.ceil(_CHANCE_SPIKES / spikes)),
    )


def _past_silences(rates: UnitRates, training: _Training) -> UnitRates:
    """Wait out the silences that are a session's habit, and the brief ones that go with a behaviour."""
    quiet = [totals * ONE < rates.quiet_ratio * totals.mean() for totals in training.by_session(training.totals)]
    waits = [_longer_than_habit(own) for own in quiet]
    brief = [run for run in stretches_of(np.concatenate(quiet)) if run.stop - run.start < training.window]
    waits += [1 + 2 * (run.stop - run.start) for run in training.evidence.standing_out(brief)]
    return replace(rates, quiet_blocks=max(rates.quiet_blocks, *waits))


def _longer_than_habit(chosen: Bools) -> int:
    """Return a number of blocks in a row that is well beyond the habitual runs, or 1 if there is no habit."""
    lengths = [run.stop - run.start for run in stretches_of(chosen)]
    return 1 + int(2 * np.quantile(lengths, 0.9)) if len(lengths) >= _HABIT else 1


def _past_bursts(rates: UnitRates, training: _Training) -> UnitRates:
    """Allow twice the spikes of the strongest behaviour. Real artefacts recur, so there is no habit of bursts."""
    usual = _usual_spikes(rates)
    for _ in range(_MOST_WIDENINGS):
        faults = training.faults(replace(rates, burst_ratio=round(rates.burst_ratio / _MARGIN)))
        loud = np.isin(faults, (rule.BURST, rule.FAR)) & (training.totals > usual)
        for own in training.by_session(loud):
            own &= own.mean() < 0.5  # a session that is mostly loud is in another unit, whatever its labels
        movements = _movements_among(stretches_of(loud, training.window), training)
        if not movements:
            break
        strongest = np.quantile(np.concatenate([training.totals[movement] for movement in movements]), 0.95)
        rates = replace(rates, burst_ratio=round(max(2 * ONE * strongest / usual, _MARGIN * rates.burst_ratio)))
    return rates


def _movements_among(loud: Sequence[slice], training: _Training) -> list[slice]:
    """Return the loud stretches that stand out by their labels, as most of those of a like strength must too.

    A jolt of the body can shake the cable. So some true artefacts stand out by their labels, but not most.
    """
    standing_out = training.evidence.standing_out(loud)
    stands_out = np.array([stretch in standing_out for stretch in loud], bool)
    peaks = np.log([training.totals[stretch].max() for stretch in loud])
    alike = np.abs(peaks[:, None] - peaks) < math.log(_LIKE_STRENGTH)
    return list(compress(loud, stands_out & (2 * (alike & stands_out).sum(axis=1) > alike.sum(axis=1))))


def _past_repeats(rates: UnitRates, training: _Training) -> UnitRates:
    """Pass a signal whose values are held for several blocks."""
    if np.count_nonzero(training.faults(rates) == rule.STUCK) < _HABIT:
        return rates
    repeated = np.concatenate([(own.counts[1:] == own.counts[:-1]).all(axis=1) for own in training.sessions])
    # A buffer that sticks now and then is still a fault, however often.
    if repeated.mean() < 1 / 4 or (wait := _longer_than_habit(repeated)) == 1:
        return rates
    return replace(rates, stuck_blocks=max(rates.stuck_blocks, wait))


def _past_pauses(rates: UnitRates, training: _Training) -> UnitRates:
    """Take for a loss only what is well beyond the pauses that the units made together."""
    for share in _LOST_SHARES:
        flagged = training.faults(replace(rates, lost_share=round(share * ONE))) == rule.PARTLY_SILENT
        pauses = stretches_of(flagged, training.window)
        lasting = all(pause.stop - pause.start >= rule.TELLING_WINDOWS * training.window for pause in pauses)
        if (lasting or share >= _SURE_LOSS) and len(pauses) < _HABIT and not training.evidence.standing_out(pauses):
            return replace(rates, lost_share=max(rates.lost_share, round(_MARGIN * share * ONE)))
    return replace(rates, lost_share=_NEVER)
