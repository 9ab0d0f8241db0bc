"""Following the units' rates, and noticing a failed array."""

from dataclasses import replace

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

from reference.frontend.rates import PlainFollower, RateFollower, rule
from reference.frontend.rates.exercise import exercising_counts
from reference.frontend.rates.fitting import fit_rates
from reference.frontend.rates.limits import LabelledCounts
from reference.frontend.rates.older_files import assumed_rates
from reference.frontend.rates.rule import BURST, FAR, PARTLY_SILENT, SILENT, SOUND, STUCK

BLOCK_S, MINUTE, UNITS = 0.05, 1200, 60
MEANS = np.geomspace(0.1, 3, UNITS)


def counts_of(seed, minutes, means=MEANS, depth=0.4):
    rng, angles = np.random.default_rng(seed), 2.4 * np.arange(len(means))
    movement = scipy.ndimage.gaussian_filter1d(rng.standard_normal((round(minutes * MINUTE), 2)), 6, axis=0)
    tuning = 1 + depth * movement / movement.std() @ [np.cos(angles), np.sin(angles)]
    return rng.poisson(means * np.maximum(tuning, 0)).astype(float)


def fitted(sessions, labels=None):
    labels = labels or [np.full((len(counts), 1), np.nan) for counts in sessions]
    return fit_rates([LabelledCounts(*pair) for pair in zip(sessions, labels, strict=True)], BLOCK_S)


@pytest.fixture(scope="module")
def rates():
    return fitted([counts_of(0, 5)])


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
    unmoved = replace(rates, liveliness=rule.ONE, usual_step=9 * rule.ONE)  # by a rest or a new day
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
    follower = follower_of(fitted([counts_of(0, 2, means)]))
    assert not follower.step(counts_of(1, 20, means))[1].any()
    assert 5 <= follower.step(np.zeros((20, 8)))[1].argmax() < 10


def test_silences_that_training_had_often_are_no_fault_and_a_dead_stretch_there_shapes_nothing(rates):
    habit = counts_of(0, 5) * (np.arange(5 * MINUTE) % 100 < 60)[:, None]
    assert not follower_of(fitted([habit])).step(habit)[1].any()
    failed = fitted([np.concatenate([counts_of(0, 5), np.zeros((MINUTE, UNITS))])])
    assert np.array_equal(failed.mean, rates.mean) and failed.quiet_blocks == 1


def test_each_training_day_is_measured_by_itself():
    first, second = counts_of(0, 2), counts_of(1, 2) + 2
    both = fitted([first, second])
    assert both.spread / 2**16 == pytest.approx(np.maximum(first.std(axis=0), 0.3), rel=0.15)
    assert both.first_mean / 2**16 == pytest.approx(second.mean(axis=0), abs=1e-3)


@pytest.mark.parametrize("scale", [20, 1e-6])
def test_the_size_of_a_count_makes_no_difference(rates, scale):
    counts, scaled = counts_of(1, 0.5, 2 * MEANS), fitted([scale * counts_of(0, 5)])
    assert follower_of(scaled).step(scale * counts)[0] / scale == pytest.approx(follower_of(rates).step(counts)[0])


def test_smoothed_rates_are_followed_finely_and_signed_features_not_at_all():
    smooth = scipy.ndimage.gaussian_filter1d(counts_of(0, 2), 2, axis=0)
    followed, faults = follower_of(fitted([smooth])).step(smooth)
    assert not faults.any() and np.std(followed - smooth) < 0.1 * smooth.std()
    assert fitted([smooth - 1]) is None and assumed_rates(MEANS - 1, MEANS, 20) is None


@settings(max_examples=20)
@given(st.integers(0, 2**31), st.sampled_from([0.3, 3, 300, 4000]), st.integers(1, 599))
def test_any_input_keeps_the_words_in_range_however_it_is_cut(seed, level, cut):
    rng = np.random.default_rng(seed)
    own = fitted([rng.poisson(level * rng.random(5), (300, 5)).astype(float)])
    counts = rng.poisson(level * rng.random((6, 5)) ** 3 * 4, (100, 6, 5)).swapaxes(0, 1).reshape(-1, 5).astype(float)
    whole, first = follower_of(own), follower_of(own)
    followed, faults = whole.step(counts)
    early = first.step(counts[:cut])[0]
    late = RateFollower(own, first.snapshot(), BLOCK_S, 120).step(counts[cut:])[0]
    assert np.array_equal(np.concatenate([early, late]), followed)
    mean, gain = whole.snapshot().means_and_gains
    assert mean.min() >= 0 and mean.max() < 2**28 and gain.min() >= rule.LEAST_GAIN and gain.max() < 2**16
    assert followed.min() >= 0 and set(faults) <= {SOUND, SILENT, BURST, FAR, PARTLY_SILENT, STUCK}


def assert_kernel_equals_plain(rates, counts, marked=None, block_s=BLOCK_S):
    kernel, plain = RateFollower(rates, None, block_s, 120), PlainFollower(rates, None, block_s, 120)
    seen = set()
    for block, mark in zip(counts, np.zeros(len(counts), bool) if marked is None else marked, strict=True):
        (sent, fault), (wanted, wanted_fault) = kernel.step(block[None], mark), plain.step(block[None], mark)
        assert np.array_equal(sent, wanted) and fault == wanted_fault
        seen.add(int(fault[0]))
    assert np.array_equal(kernel.snapshot().units, plain.snapshot().units)
    assert np.array_equal(kernel.snapshot().array, plain.snapshot().array)
    assert np.array_equal(kernel.ever_lost, plain.ever_lost)
    return seen


@pytest.mark.parametrize("block_s", [BLOCK_S, 0.3])
def test_the_kernel_equals_the_plain_rule_on_counts_that_hold_every_fault(rates, block_s):
    counts, marked = exercising_counts(RateFollower(rates, None, block_s, 120))
    assert assert_kernel_equals_plain(rates, counts.astype(float), marked, block_s) == set(range(STUCK + 1))


@settings(max_examples=15)
@given(st.integers(0, 2**31), st.sampled_from([0.3, 3, 300, 4000]), st.booleans())
def test_the_kernel_equals_the_plain_rule_on_any_input(seed, level, whole):
    rng = np.random.default_rng(seed)
    means = level * rng.random(8)
    own = fitted([rng.poisson(means, (300, 8)) + (0.0 if whole else rng.random((300, 8)))])
    scales = rng.choice([0, 1, 1, 1, 0.2, 3], (9, 1, 8))
    counts = rng.poisson(means * scales, (9, 70, 8)).reshape(-1, 8).astype(float)
    counts[rng.random(len(counts)) < 0.01, 0] = np.nan
    assert_kernel_equals_plain(own, counts)


def rare_movement(seed, minutes, period=600, length=20, rest_hz=3, movement_hz=40):
    """Return the counts of an array that is much livelier in rare movements, and a label that shows those."""
    rng = np.random.default_rng(seed)
    gains = np.random.default_rng(0).lognormal(0, 0.3, (2, UNITS))
    moving = (np.arange(minutes * MINUTE) % period >= period - length)[:, None]
    counts = rng.poisson(BLOCK_S * np.where(moving, movement_hz * gains[0], rest_hz * gains[1]))
    return counts.astype(float), moving + rng.normal(0, 0.02, moving.shape)


@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"period": 6000},
        {"length": 4},
        {"period": 2000, "length": 200},
        {"movement_hz": 13},
        {"movement_hz": 90},
        {"length": 580, "rest_hz": 1},
        {"period": 3000, "length": 2800, "rest_hz": 1},
    ],
    ids=str,
)
def test_what_the_labels_show_to_be_behaviour_is_no_fault_and_is_not_followed_away(kind):
    counts, labels = rare_movement(1, 10, **kind)
    follower = follower_of(fitted([counts], [labels]))
    later, truth = rare_movement(2, 30, **kind)
    followed, faults = follower.step(later)
    assert not faults.any()
    for part in (truth[-10 * MINUTE :, 0] > 0.5, truth[-10 * MINUTE :, 0] < 0.5):
        sent, given = (values[-10 * MINUTE :][part].mean() for values in (followed, later))
        assert sent == pytest.approx(given, rel=0.25, abs=0.1)
    assert follower.step(np.zeros((3 * MINUTE, UNITS)))[1][-1] == SILENT


@pytest.mark.parametrize(("rest_hz", "period", "length"), [(1, 100, 60), (0.3, 60, 30), (1, 600, 560), (10, 100, 50)])
def test_a_rest_may_last_much_longer_than_those_of_training(rest_hz, period, length):
    counts, labels = rare_movement(1, 10, period, length, rest_hz)
    rest = rare_movement(2, 5, length=0, rest_hz=rest_hz)[0]
    followed, faults = follower_of(fitted([counts], [labels])).step(np.concatenate([counts[:MINUTE], rest]))
    assert not faults.any() and followed[-MINUTE:].mean() == pytest.approx(rest.mean(), abs=0.05)


def test_the_same_bursts_are_faults_where_the_labels_know_nothing_of_them_or_of_only_a_few():
    counts, labels = rare_movement(1, 10, length=6, movement_hz=90)
    wandering = scipy.ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=labels.shape), 10, axis=0)
    jolted = wandering + 5 * labels * (np.arange(len(labels)) < 2 * MINUTE)[:, None]
    for own in (wandering, jolted):
        assert np.array_equal(follower_of(fitted([counts], [own])).step(counts)[1] == BURST, labels[:, 0] > 0.5)


@pytest.mark.parametrize(
    ("twelfths", "start", "seconds", "flagged_s"),
    [(6, 430, 30, 30), (6, 0, 30, 30), (4, 430, 2, 2), (6, 430, 200, 58), (1, 430, 60, 0), (3, 0, 60, 0)],
)
def test_lost_units_are_named_and_not_followed_and_are_right_on_their_return(twelfths, start, seconds, flagged_s):
    lost, end = np.arange(UNITS) % 12 < twelfths, start + 20 * seconds
    rates, counts = fitted([counts_of(0, 5, depth=0.25)]), counts_of(1, (end + 200) / MINUTE, depth=0.25)
    heard = counts.copy()
    heard[start:end, lost] = 0
    follower = follower_of(rates)
    followed, faults = follower.step(heard)
    assert set(faults) <= {SOUND, PARTLY_SILENT} and not faults[:start].any() and not faults[end + 10 :].any()
    assert np.count_nonzero(faults) / 20 == pytest.approx(flagged_s, abs=3 if flagged_s else 0)
    busy = MEANS > 1
    assert np.array_equal(follower.ever_lost[busy], lost[busy]) and not follower.ever_lost[~lost].any()
    sound = follower_of(rates).step(counts)[0]
    assert np.abs((followed - sound)[end:, lost].mean(axis=0) / (rates.spread[lost] / 2**16)).mean() < 0.1


def test_a_unit_that_was_long_silent_and_then_gives_a_stray_spike_is_followed_at_once(rates):
    counts = counts_of(1, 1)
    counts[:, -1] = np.arange(MINUTE) % 400 == 10
    counts[:400, -1] = 0
    followed = follower_of(rates).step(counts)[0]
    assert followed[500:, -1].mean() == pytest.approx(rates.mean[-1] / 2**16, rel=0.05)


def test_a_rest_that_silences_the_tuned_units_and_a_day_with_weaker_ones_are_no_loss(rates):
    weaker = np.where(np.arange(UNITS) % 3 == 0, 0.05, 1) * MEANS
    assert not follower_of(rates).step(counts_of(1, 3, weaker))[1].any()
    pausing = counts_of(0, 5)
    pausing[np.arange(len(pausing)) % 200 < 60, ::2] = 0
    assert not follower_of(fitted([pausing])).step(pausing)[1].any()


def test_a_block_that_repeats_is_a_fault_unless_training_held_its_values_too(rates):
    counts = counts_of(1, 1)
    counts[300:700] = counts[299]
    stuck, clean = follower_of(rates), follower_of(rates)
    assert np.array_equal(np.flatnonzero(stuck.step(counts)[1] == STUCK), np.arange(300, 700))
    clean.step(np.delete(counts, slice(300, 700), axis=0))
    assert np.array_equal(stuck.snapshot().means_and_gains, clean.snapshot().means_and_gains)
    held = np.repeat(counts_of(0, 2), 2, axis=0)
    assert not follower_of(fitted([held])).step(held)[1].any()
