import mne
import numpy as np
import pytest
from helpers import RATE_HZ, toy_signal
from mne.decoding import CSP
from scipy.integrate import trapezoid
from scipy.signal import butter, sosfilt

from reference.frontend.kinds import transform_of
from reference.frontend.kinds.csp import common_spatial_patterns
from reference.frontend.kinds.morlet import MorletBank
from reference.frontend.stage import FrontEnd, fit_frontend
from reference.layout import square_grid
from reference.session import Session, Truth
from reference.settings import make_settings
from reference.timing import make_timing


def fitted(samples, **changes):
    settings = make_settings({"frontend": changes})
    timing = make_timing(settings, RATE_HZ)
    blocks = samples.T.reshape(-1, timing.block_samples, len(samples))
    session = Session(lambda: blocks, [Truth(block // 5 % 2) for block in range(len(blocks))])
    model = fit_frontend(
        settings.frontend,
        timing,
        transform_of(settings.frontend).voters(settings.frontend, RATE_HZ)[0],
        [session],
        square_grid(len(samples)),
    )
    return FrontEnd(settings.frontend, timing, model), blocks


@pytest.mark.parametrize("hz", [10, 40, 150])
def test_magnitude_is_mnes_morlet_transform_delayed_by_half_the_wavelet(hz):
    signal = np.random.default_rng(0).standard_normal(4000)
    bank = MorletBank([hz], np.ones(1), 5, 585.6)
    ours = bank(signal[:, None])[:, 0]
    theirs = np.abs(mne.time_frequency.tfr_array_morlet(signal[None, None], 585.6, [hz], 5, zero_mean=True)[0, 0, 0])
    theirs = theirs[bank.memory_samples // 2 : -(bank.memory_samples // 2)]
    np.testing.assert_allclose(ours / ours.mean(), theirs / theirs.mean(), atol=0.03)


def test_a_unit_sine_on_a_large_offset_reads_one():
    sine = 1e4 + np.sin(2 * np.pi * 30 * np.arange(1000) / 585.6)
    np.testing.assert_allclose(MorletBank([30], np.ones(1), 5, 585.6)(sine[:, None]), 1, atol=0.005)


def test_the_feature_is_the_log_area_under_the_magnitudes_below_nyquist():
    samples, _ = toy_signal(0, seconds=5)
    frontend, blocks = fitted(samples, reference="none")
    ours = np.concatenate([frontend.features(block)[0] for block in blocks])
    frequencies = range(10, 100, 10)
    magnitudes = [MorletBank([hz], np.ones(1), 3, RATE_HZ)(samples.T.copy())[-500:] for hz in frequencies]
    np.testing.assert_allclose(ours[-500:], np.log(trapezoid(magnitudes, frequencies, axis=0)), atol=1e-9)


def test_currents_do_not_depend_on_the_unit():
    samples, _ = toy_signal(0, seconds=5)
    (volts, in_volts), (micro, in_micro) = fitted(samples), fitted(samples * 1e6)
    for left, right in zip(in_volts, in_micro, strict=True):
        np.testing.assert_allclose(volts.step(left)[0], micro.step(right)[0], atol=1e-5)


def test_nan_and_flat_blocks_are_suspect_and_leave_no_nan():
    frontend, blocks = fitted(toy_signal(0, seconds=5)[0])
    blocks = blocks.copy()
    blocks[0, 0, 1], blocks[3, 5:, 2], blocks[6] = np.inf, np.nan, 0
    currents, suspect = zip(*map(frontend.step, blocks), strict=True)
    assert np.flatnonzero(suspect).tolist() == [0, 3, 6]
    assert np.isfinite(currents).all()


@pytest.mark.parametrize(("rate_hz", "samples"), [(585.6, 59), (160, 16)])
def test_block_length(rate_hz, samples):
    timing = make_timing(make_settings(), rate_hz)
    assert (timing.block_samples, timing.block_steps) == (samples, 59)
    assert set(timing.sample_of_step) == set(range(samples))


def features(samples, **changes):
    frontend, blocks = fitted(samples, reference="none", **changes)
    return np.concatenate([frontend.features(block)[0] for block in blocks]), frontend.snapshot()


def test_shift_is_the_signal_raised_above_zero():
    samples, _ = toy_signal(0, seconds=5)
    frontend, blocks = fitted(samples, kind="shift", reference="none", current_spread_pa=50)
    currents = frontend.step(blocks[3])[0]
    assert currents.min() > 0
    assert np.corrcoef(np.unique(currents[:, 0]), np.sort(blocks[3][:, 0]))[0, 1] == pytest.approx(1)


def test_morlet_is_the_squared_magnitude():
    sine = 3 * np.sin(2 * np.pi * 30 * np.arange(400) / RATE_HZ)[None]
    np.testing.assert_allclose(features(sine, kind="morlet", frequencies_hz=30, log=False)[0][100:], 9, rtol=0.02)


def test_csp_features_are_the_log_power_of_the_filtered_signal():
    samples, _ = toy_signal(0, seconds=10)
    ours, model = features(samples, kind="csp", bands_hz=[[13, 30], [120, 140]], filters=3)
    sections = butter(2, (13, 30), "bandpass", fs=RATE_HZ, output="sos")
    filtered = sosfilt(sections, model.spatial_filters[0].T @ (samples - samples[:, :1]))
    np.testing.assert_allclose(ours[::20], np.log(np.mean(filtered.reshape(3, -1, 20) ** 2, axis=2)).T, atol=1e-8)


def test_spatial_filters_are_those_of_mnes_csp():
    rng = np.random.default_rng(0)
    strengths = np.array([[4, 1, 1, 1, 2, 1], [1, 1, 3, 1, 1, 1.5]])
    trials = rng.standard_normal((6, 6)) @ (strengths[:, :, None] * rng.standard_normal((2, 6, 20_000)))
    trials /= np.sqrt(np.mean(trials**2, axis=(1, 2), keepdims=True))
    ours = common_spatial_patterns(trials @ trials.transpose(0, 2, 1), 3, shrinkage=0).T
    with mne.use_log_level("error"):
        theirs = CSP(3).fit(trials, [0, 1]).filters_[:3]
    cosines = np.sum(ours * theirs, axis=1) / np.linalg.norm(ours, axis=1) / np.linalg.norm(theirs, axis=1)
    np.testing.assert_allclose(np.abs(cosines), 1, atol=1e-3)


@pytest.mark.parametrize(("recentre_s", "offset_remains"), [(0, True), (5, False)])
def test_recentring_removes_a_change_of_gain(recentre_s, offset_remains):
    noise = np.random.default_rng(0).standard_normal((8, 8000))
    frontend, blocks = fitted(noise, recentre_s=recentre_s)
    late = np.mean([frontend.step(1.5 * block)[0] for block in blocks][-100:])
    assert (abs(late - 330) > 40) == offset_remains


def test_slow_is_the_band_passed_laplacian_and_ignores_a_large_offset():
    samples = np.random.default_rng(0).standard_normal((9, 2000))
    centre = samples[4] - samples[[1, 3, 5, 7]].mean(axis=0)
    expected = sosfilt(butter(2, (0.05, 10), "bandpass", fs=RATE_HZ, output="sos"), centre - centre[0])
    np.testing.assert_allclose(
        features(samples + 1e4 * np.arange(9)[:, None] ** 2, kind="slow")[0][:, 4], expected, atol=1e-4
    )
