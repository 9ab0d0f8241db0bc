"""Following the units' rates, and noticing a failed array."""

from dataclasses import replace

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

from reference.frontend.rates import RateFollower, kernel
from reference.frontend.rates.fitting import assumed_rates, fit_rates
from reference.frontend.rates.kernel import BURST, FAR, SILENT, SOUND

BLOCK_S, MINUTE, UNITS = 0.05, 1200, 60
MEANS = np.geomspace(0.1, 3, UNITS)


def counts_of(seed, minutes, means=MEANS, depth=0.4):
    rng, angles = np.random.default_rng(seed), 2.4 * np.arange(len(means))
    movement = scipy.ndimage.gaussian_filter1d(rng.standard_normal((round(minutes * MINUTE), 2)), 6, axis=0)
    tuning = 1 + depth * movement / movement.std() @ [np.cos(angles), np.sin(angles)]
    return rng.poisson(means * np.maximum(tuning, 0)).astype(float)


@pytest.fixture(scope="module")
def rates():
    return fit_rates([counts_of(0, 5)], BLOCK_S)


def follower_of(rates):
    return RateFollower(rates, None, BLOCK_S, 120)


def test_it_is_a_running_mean_and_spread_as_floats_give_them(rates):
    counts = counts_of(1, 4, 1.15 * MEANS)
    mean, spread = (each / 2**16 for each in (rates.mean, rates.spread))
    now, variance, expected = mean, spread**2, []
    for epoch in np.split(counts, len(counts) // 100):
        expected.append(mean + (epoch - now) * spread / np.sqrt(variance))
        away = epoch.mean(axis=0) - now
        variance = np.maximum(variance + (epoch.var(axis=0) + away**2 * 23 / 24 - variance) / 24, 0.3**2)
        now = now + away / 24
    unmoved = replace(rates, liveliness=kernel.ONE, usual_step=9 * kernel.ONE)  # by a rest or a new day
    found = follower_of(unmoved).step(counts)[0]
    # Whole counts are sent, and what is left is carried on. So the sums stay close, but for the rounding of the gains.
    lag = np.cumsum(found - np.concatenate(expected), axis=0)
    assert np.abs(lag).max() < 10 < 300 < np.abs(np.cumsum(counts - np.concatenate(expected), axis=0)).max()


def test_on_the_training_day_counts_stay_whole_and_silence_nearly_free(rates):
    counts = counts_of(1, 3)
    followed, faults = follower_of(rates).step(counts)
    assert not faults.any() and np.array_equal(followed, np.rint(followed)) and followed.min() == 0
    assert np.mean(followed[counts == 0] > 0) < 0.02


def test_another_day_is_caught_up_with_in_seconds_and_its_units_are_named(rates):
    changed = np.arange(UNITS) % 2 == 1
    follower, counts = follower_of(rates), counts_of(1, 1, MEANS + 2 * changed)
    followed = follower.step(counts)[0][200:]
    away = (followed.mean(axis=0) - rates.mean / 2**16) / (rates.spread / 2**16)
    assert np.sqrt(np.mean(away**2)) < 0.25
    assert np.array_equal(follower.distances() > 0.5, changed)


@pytest.mark.parametrize("share", [1, 0.85, 0.5])
def test_ten_minutes_of_rest_are_not_scaled_up_and_leave_movement_as_it_was(rates, share):
    rested, rest, movement = follower_of(rates), counts_of(1, 10, share * MEANS, depth=0), counts_of(2, 1)
    quiet = rested.step(rest)[0][-MINUTE:]
    before, now = (each.reshape(-1, 10, UNITS).sum(axis=1).std(axis=0).mean() for each in (rest, quiet))
    assert now < 1.1 * before
    after, fresh = (each.step(movement)[0][200:] for each in (rested, follower_of(rates)))
    assert np.mean(after.std(axis=0) / fresh.std(axis=0)) == pytest.approx(1, abs=0.06)
    assert np.abs(after.mean(axis=0) - fresh.mean(axis=0)).mean() < 0.1


@pytest.mark.parametrize(
    ("spoil", "kinds"),
    [
        (lambda counts: 0 * counts, {SILENT}),
        (lambda counts: counts + 8, {BURST, FAR}),
        (lambda counts: 20 * counts, {BURST, FAR}),
        (lambda counts: counts / 20, {SILENT, FAR}),
    ],
)
def test_a_fault_is_flagged_at_once_teaches_nothing_and_ends_at_once(rates, spoil, kinds):
    counts = counts_of(1, 1)
    spoiled, clean = follower_of(rates), follower_of(rates)
    followed, faults = spoiled.step(np.concatenate([counts[:530], spoil(counts[:300]), counts[530:]]))
    assert set(faults[530:830]) == kinds and not faults[:530].any() and not faults[830:].any()
    assert followed[530:830].mean(axis=0) == pytest.approx(rates.mean / 2**16, abs=0.02)
    clean.step(counts)
    assert np.array_equal(spoiled.snapshot().means_and_gains, clean.snapshot().means_and_gains)


@pytest.mark.parametrize("shares", [(0.2,), (3, 9)])
def test_the_training_rates_are_never_a_fault_whatever_was_followed_before(rates, shares):
    follower = follower_of(rates)
    for share in shares:
        follower.step(counts_of(1, 1, share * MEANS))
    assert follower.distances().mean() > 0.5 and not follower.step(counts_of(2, 0.5))[1].any()


def test_few_slow_units_raise_no_alarm_and_their_silence_takes_longer_to_tell():
    means = np.full(8, 0.4)
    follower = follower_of(fit_rates([counts_of(0, 2, means)], BLOCK_S))
    assert not follower.step(counts_of(1, 20, means))[1].any()
    assert 5 <= follower.step(np.zeros((20, 8)))[1].argmax() < 10


def test_silences_that_training_had_often_are_no_fault_and_a_dead_stretch_there_shapes_nothing(rates):
    habit = counts_of(0, 5) * (np.arange(5 * MINUTE) % 100 < 60)[:, None]
    assert not follower_of(fit_rates([habit], BLOCK_S)).step(habit)[1].any()
    failed = fit_rates([np.concatenate([counts_of(0, 5), np.zeros((MINUTE, UNITS))])], BLOCK_S)
    assert np.array_equal(failed.mean, rates.mean) and failed.quiet_blocks == 1


def test_each_training_day_is_measured_by_itself():
    first, second = counts_of(0, 2), counts_of(1, 2) + 2
    both = fit_rates([first, second], BLOCK_S)
    assert both.spread / 2**16 == pytest.approx(np.maximum(first.std(axis=0), 0.3), rel=0.15)
    assert both.first_mean / 2**16 == pytest.approx(second.mean(axis=0), abs=1e-3)


@pytest.mark.parametrize("scale", [20, 1e-6])
def test_the_size_of_a_count_makes_no_difference(rates, scale):
    counts, scaled = counts_of(1, 0.5, 2 * MEANS), fit_rates([scale * counts_of(0, 5)], BLOCK_S)
    assert follower_of(scaled).step(scale * counts)[0] / scale == pytest.approx(follower_of(rates).step(counts)[0])


def test_smoothed_rates_are_followed_finely_and_signed_features_not_at_all():
    smooth = scipy.ndimage.gaussian_filter1d(counts_of(0, 2), 2, axis=0)
    followed, faults = follower_of(fit_rates([smooth], BLOCK_S)).step(smooth)
    assert not faults.any() and np.std(followed - smooth) < 0.1 * smooth.std()
    assert fit_rates([smooth - 1], BLOCK_S) is None and assumed_rates(MEANS - 1, MEANS) is None


@settings(max_examples=20)
@given(st.integers(0, 2**31), st.sampled_from([0.3, 3, 300, 4000]), st.integers(1, 599))
def test_any_input_keeps_the_words_in_range_however_it_is_cut(seed, level, cut):
    rng = np.random.default_rng(seed)
    own = fit_rates([rng.poisson(level * rng.random(5), (300, 5)).astype(float)], BLOCK_S)
    counts = rng.poisson(level * rng.random((6, 5)) ** 3 * 4, (100, 6, 5)).swapaxes(0, 1).reshape(-1, 5).astype(float)
    whole, first = follower_of(own), follower_of(own)
    followed, faults = whole.step(counts)
    early = first.step(counts[:cut])[0]
    late = RateFollower(own, first.snapshot(), BLOCK_S, 120).step(counts[cut:])[0]
    assert np.array_equal(np.concatenate([early, late]), followed)
    mean, gain = whole.snapshot().means_and_gains
    assert mean.min() >= 0 and mean.max() < 2**28 and gain.min() >= kernel.LEAST_GAIN and gain.max() < 2**16
    assert followed.min() >= 0 and set(faults) <= {SOUND, SILENT, BURST, FAR}
