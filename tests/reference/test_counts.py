import numpy as np
import pytest
from sklearn.metrics import r2_score

import corticube
from reference import metrics
from reference.frontend.stage import FrontEnd, fit_frontend
from reference.session import UNKNOWN, Session
from reference.settings import PRESETS, make_settings
from reference.timing import make_timing


def fitted(counts, rate_hz, **more):
    settings = make_settings(PRESETS["spikes"], more)
    timing = make_timing(settings, rate_hz, held_features=True)
    blocks = counts.astype(float).reshape(-1, timing.block_samples, counts.shape[1])
    model = fit_frontend(
        settings.frontend, timing, (), [Session(lambda: iter(blocks), [UNKNOWN] * len(blocks))], np.empty(0)
    )
    return FrontEnd(settings.frontend, timing, model), blocks


def test_currents_are_the_standard_scores_of_block_totals_whatever_the_bin_width():
    fine = np.random.default_rng(0).poisson([0.004, 0.02, 0.04, 0.05], (10_000, 4))
    totals = fine.reshape(-1, 50, 4).sum(axis=1)
    expected = np.clip(400 + 80 * (totals - totals.mean(axis=0)) / totals.std(axis=0), 0, 800)
    for counts, rate_hz in ((fine, 1000), (totals, 20)):
        frontend, blocks = fitted(counts, rate_hz, frontend={"reference": "average", "follow_s": 0})
        currents, suspect = zip(*map(frontend.step, blocks), strict=True)
        assert not any(suspect)
        assert np.allclose(currents, expected[:, None])


def test_units_that_were_silent_or_nearly_so_do_not_dominate_and_only_nan_is_suspect():
    counts = np.random.default_rng(0).poisson([0, 0, 1, 2, 4], (2000, 5))
    counts[7, 1] = 1
    frontend, _ = fitted(counts, 20)
    currents, suspect = frontend.step(np.array([[1.0, 1, 1, 2, 4]]))
    assert not suspect
    assert 400 < currents[0, 0] < 450
    assert currents[0, 1] < 700
    assert frontend.step(np.array([[np.nan, 0, 0, 0, 0]]))[1]


def test_r2_agrees_with_scikit_learn():
    true, noise = np.random.default_rng(0).normal(size=(2, 100))
    for decided in (true + noise, 2 * true + 1, noise):
        assert metrics.r2(true, decided) == pytest.approx(r2_score(true, decided))
    assert np.isnan(metrics.r2(np.ones(5), np.zeros(5)))


def test_the_preset_keeps_silent_units_and_decodes_a_velocity():
    speed = np.sin(np.arange(12_000) / 160)
    rates = np.outer([0, 1, -1, 1, -1, 1, -1], speed) * 0.4 + np.array([[0]] + [[0.4]] * 6)
    recording = corticube.Recording(np.random.default_rng(0).poisson(rates), 200, tracks={"speed": speed})
    decoder = corticube.fit(
        recording, preset="spikes", trajectory="speed", settings={"training.method": "random", "reservoir.size": 30}
    )
    assert len(decoder.channels) == 7
    assert corticube.evaluate(decoder, recording)["trajectory"]["r2"]["speed"] > 0.7
