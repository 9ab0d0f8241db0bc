"""Training chooses the hysteresis and the critic's margin on data that it holds back."""

import numpy as np
import pytest
from helpers import RATE_HZ, SMALL, TESTS, reaching, toy_signal

import corticube
from corticube.decoding.decoder import snapshot_of
from corticube.training.validation import ValidationRun, choose_overturn_margin
from reference.engine import Response
from reference.rules import Outcome
from reference.session import Truth


def halves(noise_v):
    samples, events = toy_signal(1, 180)
    samples += noise_v * np.random.default_rng(0).standard_normal(samples.shape)
    moving = np.zeros(samples.shape[1], int)
    for onset_s, duration_s, label in events:
        moving[round(onset_s * RATE_HZ) : round((onset_s + duration_s) * RATE_HZ)] = label == "move"
    pairs = zip(np.split(samples, 2, axis=1), np.split(moving, 2), strict=True)
    return [corticube.Recording(part, RATE_HZ, labels=labels) for part, labels in pairs]


@pytest.mark.parametrize(
    ("changes", "noise_v"),
    [
        ({}, 3.5e-5),
        ({"frontend.kind": "morlet", "frontend.frequencies_hz": [18, 22], "frontend.voters": "all"}, 3.5e-5),
        pytest.param({"frontend.kind": "csp"}, 7e-5, marks=pytest.mark.long),
    ],
    ids=["plain", "voting", "csp"],
)
def test_the_limit_on_false_activations_holds_on_new_data(changes, noise_v, tmp_path):
    training, testing = halves(noise_v)
    free, limited = (
        corticube.fit(training, settings=SMALL | changes | {"decision.max_false_per_min": limit}) for limit in (0, 5)
    )
    limited.compile().save(tmp_path / "model.h5")
    before, after = (corticube.evaluate(each, testing) for each in (free, corticube.load(tmp_path / "model.h5")))
    assert after["false_activations_per_min"] < 10 < before["false_activations_per_min"]
    assert after["balanced_accuracy"] > before["balanced_accuracy"] - 0.1
    assert snapshot_of(limited).findings.false_per_min <= 5


def test_a_trajectory_has_no_false_activations_to_limit():
    with pytest.raises(corticube.InputError, match="limits a decoder of states"):
        corticube.fit(reaching(1, 5), preset="spikes", settings={"decision.max_false_per_min": 5})


@pytest.mark.parametrize(("insight", "overturns"), [(0.0, False), (0.8, True)])
def test_a_critic_may_overturn_only_if_it_knows_something(_whole, insight, overturns):
    rng, true = np.random.default_rng(0), np.arange(2000) // 40 % 2
    wrong = rng.random(2000) < 0.25
    doubts = insight * wrong + rng.normal(0, 0.2, 2000)
    outcomes = [
        Outcome(
            np.eye(2)[said], said, said, None, None, {"critic": Response(None, None, {"satisfaction": [doubt, 0]})}, {}
        )
        for said, doubt in zip(true ^ wrong, doubts, strict=True)
    ]
    chosen = choose_overturn_margin(_whole, [[ValidationRun([Truth(state) for state in true], outcomes)]])
    assert chosen.thresholds.overturn_margin == (pytest.approx(0.45, abs=0.11) if overturns else None)
    assert chosen.findings.feedback_gain == pytest.approx(0.23 * overturns, abs=0.03)


def test_a_file_of_format_1_keeps_the_published_rule():
    decoder = corticube.load(TESTS / "models/format-1-frozen.h5")
    assert snapshot_of(decoder).thresholds.overturn_margin == 0
    assert (decoder.settings["critic"]["threshold"], decoder.settings["cube"]["stdp"]) == ("even", "training")
