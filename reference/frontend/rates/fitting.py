"""Finds each unit's usual rate in training, and how much the rates move within a day."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reference.arrays import Floats, Ints
from reference.frontend.rates import USUAL_QUIET_RATIO, UnitRates, in_words, rule
from reference.frontend.rates.limits import (
    LEAST_BURST,
    LEAST_LOST_SHARE,
    LEAST_STEP,
    LabelledCounts,
    faults_of,
    resting_at,
    with_limits_for,
)
from reference.frontend.rates.rule import COUNT_BITS, FINER, LEAST_SPREAD, ONE, WINDOWS, window_blocks
from reference.label_evidence import LabelEvidence

_SAMPLED_BLOCKS = 2000
_STEPS_PER_SPREAD = 2
_LEAST_LIVELY, _MOST_LIVELY = 1.3, 100.0  # an epoch with less liveliness than the first is a rest


class _Epoch(NamedTuple):
    blocks: slice
    liveliness: float
    step: float  # from the session's means, as the rule measures it


def fit_rates(sessions: Sequence[LabelledCounts], block_s: float) -> UnitRates | None:
    """Return the sessions' rates and limits, or None if these are no rates: negative, or never changing."""
    sessions = [session for session in sessions if len(session.counts)]
    if any(session.counts.min() < 0 for session in sessions):
        return None
    if not any(np.ptp(session.counts, axis=0).any() for session in sessions):
        return None
    sessions = [session for session in sessions if session.counts.any()]
    count, whole = _count(sessions[0].counts)
    # The first session says what is usual, as it says which channels there are.
    first = with_limits_for(_fit(sessions[:1], count, whole, block_s), sessions, block_s)
    sound = [part for session in sessions if (part := _sound_part(first, session, block_s))]
    rates = with_limits_for(_fit(sound or sessions, count, whole, block_s), sessions, block_s)
    if rates.quiet_ratio < USUAL_QUIET_RATIO:  # an array with deep rests must never be followed into one
        return replace(rates, liveliness=max(rates.liveliness, 2 * ONE))
    return rates


def recalibrated(rates: UnitRates, session: LabelledCounts, block_s: float) -> UnitRates:
    """Return rates that start from this session's and pass its behaviour, unless most of it is faulty."""
    # The units that this day does not have are no loss.
    present = replace(rates, first_mean=rates.first_mean * session.counts.any(axis=0), kept=None)
    if not (sound := _sound_part(with_limits_for(present, [session], block_s), session, block_s)):
        return rates
    words = in_words(sound.counts, rates.count)
    followed = _followed_part(words, rates.spread, rates.liveliness / ONE, block_s)
    rates = _past_long_rest(_starting_at(rates, *_moments(followed)), words, followed)
    return with_limits_for(rates, [session], block_s)


def _count(session: Floats) -> tuple[float, bool]:
    """Return the size of a count, and whether there is one. Smoothed rates get a step to suit their spread."""
    sample = session[:: 1 + len(session) // _SAMPLED_BLOCKS].astype(float)
    finest = float(session.max()) * (1 << COUNT_BITS) / rule.LARGEST_COUNT
    for count in (float(f"{session[session > 0].min():.6g}"), 1.0):
        if finest <= count <= session.max() and np.abs(sample / count - np.rint(sample / count)).max() < 0.01:
            return count, True
    spread = sample.std(axis=0)
    return max(float(np.median(spread[spread > 0])) / _STEPS_PER_SPREAD if spread.any() else 0, 2 * finest), False


def _sound_part(rates: UnitRates, session: LabelledCounts, block_s: float) -> LabelledCounts | None:
    """Return the session without its faulty blocks, or None if those are most of it."""
    sound = faults_of(rates, session.counts, block_s) == rule.SOUND
    if sound.all():
        return session
    return LabelledCounts(session.counts[sound], session.labels[sound]) if sound.mean() > 0.5 else None


def _fit(sessions: Sequence[LabelledCounts], count: float, whole: bool, block_s: float) -> UnitRates:
    """Return the units' rates in these sessions, with first limits that are still to be widened.

    Each session is measured by itself, so that what differs between days is no part of a spread.
    """
    words = [in_words(session.counts, count) for session in sessions]
    evidence = LabelEvidence(np.concatenate([session.labels for session in sessions]), block_s)
    moments = np.array([_moments(own) for own in words])
    epochs = _all_epochs(words, moments, block_s)
    liveliness = _usual_liveliness(epochs, evidence)
    followed = [_followed_part(own, _pooled(moments, words)[1], liveliness, block_s) for own in words]
    if any(len(part) < len(own) for part, own in zip(followed, words, strict=True)):
        moments = np.array([_moments(part) for part in followed])
        epochs = _all_epochs(words, moments, block_s)
    mean, spread = _pooled(moments, followed)
    totals = [own.sum(axis=1) for own in words]
    burst = max(LEAST_BURST, *(2 * np.quantile(own, 0.95) / max(own.mean(), 1e-9) for own in totals))
    rates = UnitRates(
        count=count,
        whole=whole,
        mean=mean,
        spread=spread,
        first_mean=mean,
        first_gain=mean,
        quiet_blocks=1,
        burst_ratio=round(burst * ONE),
        liveliness=round(liveliness * ONE),
        usual_step=round(_usual_step(epochs, evidence) * ONE),
        lost_share=round(LEAST_LOST_SHARE * ONE),
    )
    return _past_long_rest(_starting_at(rates, *moments[-1]), words[-1], followed[-1])


def _past_long_rest(rates: UnitRates, words: Ints, followed: Ints) -> UnitRates:
    """Return rates that pass the rest of a session of which only the movements are `followed`."""
    if len(followed) == len(words):
        return rates
    return resting_at(rates, float(words.sum() - followed.sum() + 1) / (len(words) - len(followed)) / 2**COUNT_BITS)


def _moments(words: Ints) -> tuple[Floats, Floats]:
    """Return each unit's mean and spread, as the rule's words."""
    mean = words.mean(axis=0)
    squares = np.einsum("ij,ij->j", words, words, dtype=np.int64) / len(words)
    return mean * 2**FINER, np.maximum(np.sqrt(np.maximum(squares - mean**2, 0)) * 2**FINER, LEAST_SPREAD)


def _pooled(moments: Floats, sessions: Sequence[Ints]) -> Ints:
    return np.rint(np.average(moments, 0, [len(words) for words in sessions])).astype(np.int64)


def _starting_at(rates: UnitRates, mean: Floats, spread: Floats) -> UnitRates:
    gain = np.clip(rates.spread / spread * ONE, rule.LEAST_GAIN, rule.MOST_GAIN)
    return replace(
        rates, first_mean=np.rint(mean).astype(np.int64), first_gain=np.rint(gain).astype(np.int64), kept=None
    )


def _all_epochs(sessions: Sequence[Ints], moments: Floats, block_s: float) -> list[_Epoch]:
    """Return the epochs of all sessions, whose blocks are counted through."""
    wanted = _pooled(moments, sessions)[1]
    epochs = list[_Epoch]()
    first = 0
    for words, own in zip(sessions, moments, strict=True):
        epochs += _epochs(words, own, wanted, block_s, first)
        first += len(words)
    return epochs


def _epochs(words: Ints, moments: Sequence[Floats], wanted: Ints, block_s: float, first: int = 0) -> list[_Epoch]:
    """Return a session's epochs, with its units scaled from their `moments` to the `wanted` spreads."""
    mean, spread = moments
    window = window_blocks(block_s)
    length = WINDOWS * window
    epochs = []
    for start in range(0, len(words) - length + 1, length):
        scores = (words[start : start + length] * float(1 << FINER) - mean) / spread
        windows = (scores * wanted).reshape(WINDOWS, window, -1)
        between = windows.mean(axis=1).var(axis=0, ddof=1).sum()
        within = windows.var(axis=1, ddof=1).mean(axis=0).sum()
        step = np.minimum(scores.mean(axis=0) ** 2, rule.LARGEST_STEP / ONE).mean()
        epochs.append(_Epoch(slice(first + start, first + start + length), window * between / max(within, 1), step))
    return epochs


def _of_behaviour(epochs: Sequence[_Epoch], evidence: LabelEvidence) -> list[_Epoch]:
    standing_out = evidence.standing_out([epoch.blocks for epoch in epochs])
    return [epoch for epoch in epochs if epoch.blocks in standing_out]


def _usual_liveliness(epochs: Sequence[_Epoch], evidence: LabelEvidence) -> float:
    """Return the liveliness of movement: that of most epochs, or, if those are rests, of the labelled movements."""
    if not epochs:
        return 1.0
    usual = np.median([epoch.liveliness for epoch in epochs])
    lively = [epoch for epoch in epochs if epoch.liveliness >= _LEAST_LIVELY]
    if usual < _LEAST_LIVELY and (movements := _of_behaviour(lively, evidence)):
        usual = np.median([epoch.liveliness for epoch in movements])
    return float(np.clip(usual, 1, _MOST_LIVELY))


def _usual_step(epochs: Sequence[_Epoch], evidence: LabelEvidence) -> float:
    """Return a step that neither the common epochs nor a rare movement reach, so that none passes for a new day."""
    step = max(2 * float(np.quantile([epoch.step for epoch in epochs] or [1.0], 0.95)), LEAST_STEP)
    movements = _of_behaviour([epoch for epoch in epochs if epoch.step > step], evidence)
    return max([step, *(2 * epoch.step for epoch in movements)])


def _followed_part(words: Ints, wanted: Ints, liveliness: float, block_s: float) -> Ints:
    """Return all blocks, or, of a session that is mostly rest, the epochs with movement.

    The follower passes over rests. It would leave the moments of such a session for those of its movements.
    """
    epochs = _epochs(words, _moments(words), wanted, block_s) if liveliness >= _LEAST_LIVELY else []
    if not epochs or np.median([epoch.liveliness for epoch in epochs]) >= _LEAST_LIVELY:
        return words
    moving = [words[epoch.blocks] for epoch in epochs if epoch.liveliness >= (1 + liveliness) / 2]
    return np.concatenate(moving) if moving else words
