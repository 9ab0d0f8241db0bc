"""The linear filter that `train` prints, and that a network falls back on."""

import re

import numpy as np
import pytest
import scipy
from helpers import counts_in, mean_r2, member, reaching

import corticube
from corticube.training.simulated_drift import SimulatedDrift
from reference.metrics import r2

pytestmark = pytest.mark.filterwarnings("ignore:On the held-out end")
FEW_STEPS = {"training.steps": 100, "frontend.follow_s": 0}  # as the rivals here follow nothing


def weakly_tuned(seed, bins, depth=0.15, units=300):
    rng, angles = np.random.default_rng(seed), 2.4 * np.arange(units)
    velocity = scipy.ndimage.gaussian_filter1d(rng.standard_normal((2, bins)), 5)
    velocity /= velocity.std()
    counts = rng.poisson(0.5 * np.maximum(1 + depth * np.column_stack([np.cos(angles), np.sin(angles)]) @ velocity, 0))
    return corticube.Recording(
        counts, 20, tracks={"trajectory_x": velocity[0], "trajectory_y": velocity[1]}
    ), velocity.T


def lagged(rows):
    return np.hstack([*(np.pad(rows, ((lag, 0), (0, 0)))[: len(rows)] for lag in range(10)), np.ones((len(rows), 1))])


def mean_of(true, found):
    return np.mean([r2(*pair) for pair in zip(true.T, found.T, strict=True)])


@pytest.fixture(scope="module")
def fallen_back():
    return corticube.fit(weakly_tuned(0, 2400)[0], preset="spikes", settings=FEW_STEPS)


@pytest.mark.long
def test_on_many_weak_units_it_stays_as_near_as_the_manual_says_to_a_population_vector(fallen_back):
    (training, known), (testing, true) = weakly_tuned(0, 2400), weakly_tuned(1, 2000)
    before, after = (counts_in(each).T - counts_in(training).mean(axis=1) for each in (training, testing))
    preferred = before.T @ (known - known.mean(axis=0))
    rival = mean_of(true, lagged(after @ preferred) @ np.linalg.lstsq(lagged(before @ preferred), known, rcond=None)[0])
    free = corticube.fit(training, preset="spikes", settings=FEW_STEPS | {"training.linear_fallback": False})
    assert mean_r2(fallen_back.compile(), testing) > rival - 0.02 > mean_r2(free, testing)
    assert not len(member(fallen_back).network.cube.sources) and len(member(free).network.cube.sources)
    assert fallen_back._model.has_linear_filter and not free._model.has_linear_filter


@pytest.mark.long
@pytest.mark.timeout(300)
@pytest.mark.parametrize("freeze", [(), "readouts"])
def test_a_linear_network_verifies_and_fits_a_board(fallen_back, freeze):
    compiled = fallen_back.compile(freeze=freeze, board="oheo-gulch")
    assert corticube.verify(compiled, weakly_tuned(1, 200)[0], blocks=30)["passed"]


def test_on_noise_the_fallback_and_the_printed_filter_score_nothing():
    decoder = corticube.fit(weakly_tuned(0, 1000, depth=0)[0], preset="spikes", settings={"training.steps": 10})
    scores = decoder._model.findings.held_out_scores
    assert max(scores["linear"]["r2"], scores["gradient"]["r2"], mean_r2(decoder, weakly_tuned(1, 500, 0)[0])) < 0.05


def test_train_prints_about_what_least_squares_gives(command, tmp_path):
    recording = reaching(1)
    counts, velocity = (
        counts_in(recording).T,
        np.transpose([each.load() for each in recording._contents.tracks.values()]),
    )
    np.savez(tmp_path / "day.npz", spikes=counts, trajectory=velocity, fs=20)
    quick = ["--preset", "rsnn", "--set", "training.steps=10", "--out", tmp_path / "m.h5"]
    said = command("train", tmp_path / "day.npz", "--variable", "spikes", *quick)[1]
    rows, cut = lagged(counts), 2040
    expected = mean_of(velocity[cut:], rows[cut:] @ np.linalg.lstsq(rows[:cut], velocity[:cut], rcond=None)[0])
    assert expected - 0.01 < float(re.search(r"(\S+) with a linear filter", said)[1]) < expected + 0.04


@pytest.mark.parametrize(("recordings", "gains"), [(1, 0), (3, 0.2)])
def test_simulated_drift_blends_some_units_and_keeps_their_spread(recordings, gains):
    windows = np.random.default_rng(0).standard_normal((400, 200, 20), np.float32)
    changed = SimulatedDrift(0.6, recordings, offset_spreads=0)(windows, np.random.default_rng(1))
    alike = np.mean(windows * changed, axis=0) / changed.std(axis=0) / windows.std(axis=0)
    assert np.mean(alike < 0.99) == pytest.approx(0.25, abs=0.05)
    assert np.log(changed.std(axis=(0, 2))).std() == pytest.approx(gains, abs=0.04)
