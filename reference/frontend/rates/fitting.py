"""Finds each unit's usual rate in training, and what the array does there by itself, so that this is no fault later."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reference.arrays import Floats, Ints
from reference.frontend.rates import RateFollower, UnitRates, in_words, kernel, window_blocks
from reference.frontend.rates.kernel import COUNT_BITS, GAIN_BITS, LEAST_SPREAD, MEAN_BITS, ONE, WINDOWS

_SAMPLED_BLOCKS, _STEPS_PER_SPREAD = 2000, 2
_LEAST_BURST, _LEAST_STEP = 4.0, 0.05
_NATURAL_SILENCES = 10  # so many are the units' habit, and fewer are failures
_MOST_LIVELY = 100.0


def fit_rates(sessions: Sequence[Floats], block_s: float) -> UnitRates | None:
    """Each session is (blocks, units), without NaN. None if they are no rates: negative, or never changing."""
    sessions = [each for each in sessions if len(each)]
    if any(each.min() < 0 for each in sessions) or not any(np.ptp(each, axis=0).any() for each in sessions):
        return None
    lively = [each for each in sessions if each.any()]
    count, whole = _count(lively[0])
    words = [in_words(each, count) for each in lively]
    # The first session says what is usual, as it says which channels there are.
    first = _fit(words[:1], count, whole, block_s)
    sound = [each[_faults(first, values, block_s) == 0] for each, values in zip(words, lively, strict=True)]
    mostly_sound = [each for each, given in zip(sound, words, strict=True) if 2 * len(each) > len(given)]
    fitted = _fit(mostly_sound or words, count, whole, block_s)
    return replace(fitted, quiet_blocks=max(map(_quiet_blocks, words)))


def recalibrated(rates: UnitRates, session: Floats, block_s: float) -> UnitRates:
    """To start from this session's rates, unless most of it is faulty."""
    sound = in_words(session, rates.count)[_faults(rates, session, block_s) == 0]
    return _starting_at(rates, *_moments(sound)) if 2 * len(sound) > len(session) else rates


def assumed_rates(mean: Floats, spread: Floats) -> UnitRates | None:
    """For a model file that holds no more than these. A Poisson count's variance is its mean."""
    if mean.min() < 0 or not mean.any():
        return None
    count = float(np.median(spread[mean > 0] ** 2 / mean[mean > 0]))
    count = max(count, float(mean.max() + 8 * spread.max()) * (1 << COUNT_BITS) / kernel.LARGEST_COUNT)
    centre, width = (np.rint(each / count * (1 << MEAN_BITS)).astype(np.int64) for each in (mean, spread))
    limits = round(_LEAST_BURST * ONE), ONE, round(4 * _LEAST_STEP * ONE)
    return UnitRates(count, False, centre, np.maximum(width, LEAST_SPREAD), centre, np.full(len(mean), ONE), 1, *limits)


def _count(session: Floats) -> tuple[float, bool]:
    """The size of a count, and whether there is one. Smoothed rates and band powers get a step to suit their spread."""
    sample = session[:: 1 + len(session) // _SAMPLED_BLOCKS].astype(float)
    finest = float(session.max()) * (1 << COUNT_BITS) / kernel.LARGEST_COUNT
    for count in (float(f"{session[session > 0].min():.6g}"), 1.0):
        if finest <= count <= session.max() and np.abs(sample / count - np.rint(sample / count)).max() < 0.01:
            return count, True
    spread = sample.std(axis=0)
    return max(float(np.median(spread[spread > 0])) / _STEPS_PER_SPREAD if spread.any() else 0, 2 * finest), False


def _faults(rates: UnitRates, session: Floats, block_s: float) -> Ints:
    follower = RateFollower(rates, None, block_s, 0)
    return np.concatenate([follower.step(np.ascontiguousarray(part, float))[1] for part in np.array_split(session, 16)])


def _moments(words: Ints) -> tuple[Floats, Floats]:
    mean, squares = words.mean(axis=0), np.einsum("ij,ij->j", words, words, dtype=np.int64) / len(words)
    scale = 1 << MEAN_BITS - COUNT_BITS
    return scale * mean, np.maximum(scale * np.sqrt(np.maximum(squares - mean**2, 0)), LEAST_SPREAD)


def _starting_at(rates: UnitRates, mean: Floats, spread: Floats) -> UnitRates:
    gain = np.clip(rates.spread / spread * (1 << GAIN_BITS), kernel.LEAST_GAIN, kernel.MOST_GAIN)
    return replace(
        rates, first_mean=np.rint(mean).astype(np.int64), first_gain=np.rint(gain).astype(np.int64), kept=None
    )


def _fit(sessions: Sequence[Ints], count: float, whole: bool, block_s: float) -> UnitRates:
    """Each session is measured by itself, so that what differs between days is no part of a spread."""
    moments = np.array([_moments(each) for each in sessions])
    mean, spread = np.rint(np.average(moments, 0, [len(each) for each in sessions])).astype(np.int64)
    totals = [each.sum(axis=1) for each in sessions]
    burst = max(_LEAST_BURST, *(2 * np.quantile(each, 0.95) / max(each.mean(), 1e-9) for each in totals))
    epochs = [row for each, own in zip(sessions, moments, strict=True) for row in _epochs(each, own, spread, block_s)]
    liveliness, steps = np.array(epochs or [(1.0, 1.0)]).T
    usual = np.clip(np.median(liveliness), 1, _MOST_LIVELY)
    step = max(2 * np.quantile(steps, 0.95), _LEAST_STEP)
    limits = (round(each * ONE) for each in (burst, usual, step))
    rates = UnitRates(count, whole, mean, spread, mean, mean, max(map(_quiet_blocks, sessions)), *limits)
    return _starting_at(rates, *moments[-1])


def _epochs(words: Ints, moments: Floats, wanted: Ints, block_s: float) -> list[tuple[float, float]]:
    """For each, its liveliness and its step from the means, as the kernel takes them."""
    (mean, spread), window, found = moments, window_blocks(block_s), []
    for start in range(0, len(words) - WINDOWS * window + 1, WINDOWS * window):
        scores = (words[start : start + WINDOWS * window] * float(1 << MEAN_BITS - COUNT_BITS) - mean) / spread
        windows = (scores * wanted).reshape(WINDOWS, window, -1)
        between, within = windows.mean(axis=1).var(axis=0, ddof=1).sum(), windows.var(axis=1, ddof=1).mean(axis=0).sum()
        step = np.minimum(scores.mean(axis=0) ** 2, kernel.LARGEST_STEP / ONE).mean()
        found.append((window * between / max(within, 1), step))
    return found


def _quiet_blocks(words: Ints) -> int:
    totals = words.sum(axis=1)
    edges = np.flatnonzero(np.diff(kernel.QUIET_SHARE * totals < totals.mean(), prepend=False, append=False))
    runs = edges[1::2] - edges[::2]
    return 1 + int(2 * np.quantile(runs, 0.9)) if len(runs) >= _NATURAL_SILENCES else 1
