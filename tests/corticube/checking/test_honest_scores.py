"""A score must not flatter, and what did not happen must be said."""

import itertools
import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import QUICK_GRADIENT, RATE_HZ, SMALL, member, reaching, rich_recording, scores, toy_signal, write_edf

import corticube
from corticube.decoding.decoder import runtime_of, snapshot_of
from corticube.training.gradient import descent
from reference.delayed_updates import release_blocks
from reference.frontend.kinds import KINDS
from reference.session import Truth, shuffled_cue_order
from reference.settings import PRESETS


def noise(seed, seconds, states=2, rate_hz=RATE_HZ, channels=6):
    """Cues of random length, each of another state than the last, and satisfaction that has nothing to do with them."""
    rng = np.random.default_rng(seed)
    lengths = rng.integers(rate_hz // 2, 2 * rate_hz, 2 * seconds)
    labels = np.repeat(np.cumsum(rng.integers(1, states, len(lengths))) % states, lengths)[: int(seconds * rate_hz)]
    satisfied = np.repeat(rng.random(seconds) > 0.3, int(rate_hz))
    samples = 1e-5 * np.abs(rng.standard_normal((channels, len(labels))))
    return corticube.Recording(samples, rate_hz, labels=labels, tracks={"satisfaction": satisfied})


@pytest.mark.parametrize("states", [2, 3])
def test_adapting_on_noise_scores_chance_where_learning_at_once_would_flatter(states):
    settings = SMALL | {"readout.forgetting": 0.95, "reservoir.size": 10, "critic.enabled": False}
    decoder, testing = corticube.fit(noise(0, 30, states), settings=settings), noise(1, 200, states)
    found = corticube.evaluate(decoder, testing, adapt="supervised")
    assert found["balanced_accuracy"] == pytest.approx(1 / states, abs=0.05)
    assert found["updates"] == found["decoded_blocks"] == 4000
    decided = decoder.run(testing, adapt="supervised")
    at_once = [
        event.label == decided[int(20 * (event.onset_s + event.duration_s)) - 2].state for event in testing.events
    ]
    assert np.mean(at_once) > 1 / states + 0.2


@pytest.mark.long
@pytest.mark.timeout(600)
@pytest.mark.parametrize("preset", [None, *PRESETS])
def test_every_combination_scores_chance_on_noise(preset):
    training, testing = noise(0, 60), noise(1, 300)
    for forgetting in (1, 0.995):
        settings = {"readout.forgetting": forgetting, "reservoir.size": 30, "training.steps": 50, "block_ms": 100}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "On the held-out end|Adaptation was asked")
            decoder = corticube.fit(training, preset=preset, settings=settings)
            combinations = itertools.product(
                [(), "supervised", "satisfaction", "critic", "td", ("supervised", "td")], (False, True)
            )
            if preset == "rsnn":  # it has no critic
                combinations = itertools.product([(), "supervised", "satisfaction"], (False,))
            for adapt, feedback in combinations:
                found = corticube.evaluate(decoder, testing, adapt=adapt, feedback=feedback)
                assert found["balanced_accuracy"] == pytest.approx(0.5, abs=0.05), (forgetting, adapt, feedback)


def trained_on_noise(kind, method, seed, seconds, channels):
    """What `train` prints, and what a new recording shows."""
    settings = {"frontend.kind": kind, "frontend.frequencies_hz": [10, 20, 40], "frontend.filters": 8, "seed": seed}
    settings |= QUICK_GRADIENT | {"training.method": method, "decision.max_false_per_min": 10}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "On the held-out end|Keeping to 10")
        decoder = corticube.fit(noise(seed, seconds, channels=channels), settings=settings)
    return snapshot_of(decoder).findings, corticube.evaluate(decoder, noise(seed + 100, 120, channels=channels))


@pytest.mark.long
def test_csp_does_not_see_the_labels_that_are_called_held_out():
    found, fresh = trained_on_noise("csp", "gradient", 0, 100, channels=64)
    assert [each["balanced_accuracy"] < 0.65 for each in found.held_out_scores.values()] == [True] * 3
    assert fresh["false_activations_per_min"] < 15


@pytest.mark.long
@pytest.mark.timeout(600)
@pytest.mark.parametrize("method", ["random", "gradient"])
@pytest.mark.parametrize("kind", KINDS)
def test_all_that_training_prints_is_at_chance_on_noise(kind, method):
    found, fresh = zip(
        *(trained_on_noise(kind, method, seed, 150, 32 if kind == "csp" else 8) for seed in range(3)), strict=True
    )
    for way in ("gradient", "random") if method == "gradient" else ():
        assert np.mean([each.held_out_scores[way]["balanced_accuracy"] for each in found]) == pytest.approx(
            0.5, abs=0.1
        )
    assert [each.feedback_gain for each in found] == [0, 0, 0]
    assert np.mean([each["balanced_accuracy"] for each in fresh]) == pytest.approx(0.5, abs=0.07)  # 2.5 standard errors
    assert np.mean([each["false_activations_per_min"] for each in fresh]) < 13


@pytest.mark.filterwarnings("ignore:On the held-out end")
def test_the_scored_network_does_not_choose_when_to_stop_on_the_blocks_that_score_it(monkeypatch):
    stops_on, descend = [], descent.descend

    def watched(architecture, dataset, *more):
        stops_on.append(np.flatnonzero(dataset.weights.any(axis=1)).max() / len(dataset.weights))
        return descend(architecture, dataset, *more)

    monkeypatch.setattr(descent, "descend", watched)
    corticube.fit(reaching(1, 20), preset="spikes", settings=QUICK_GRADIENT)
    assert stops_on == pytest.approx([1, 0.85], abs=0.01)


def test_the_critics_margin_is_chosen_on_blocks_that_csp_has_not_learned_from(monkeypatch):
    csp, fit, taught = KINDS["csp"], KINDS["csp"].fit, []

    def watched(settings, rate_hz, sessions, positions):
        taught.append(np.mean([truth.is_trainable for truth in sessions[0].truths]))
        return fit(settings, rate_hz, sessions, positions)

    monkeypatch.setattr(csp, "fit", watched)
    corticube.fit(noise(0, 20), settings=SMALL | {"frontend.kind": "csp"})
    assert taught == pytest.approx([1, 0.75], abs=0.01)


def test_an_end_of_one_state_gets_no_held_out_accuracy():
    samples = toy_signal(1, 10)[0]
    recording = corticube.Recording(samples, RATE_HZ, events=[(0, 4, "rest"), (4, 6, "move")])
    found = snapshot_of(corticube.fit(recording, settings=QUICK_GRADIENT | {"training.method": "gradient"})).findings
    assert found.held_out_scores == {"gradient": {}, "linear": {}, "random": {}}


def test_no_block_is_decided_on_an_update_of_its_own_cue():
    states = [0, 0, 1, 1, 1, 0, None, 2, 2, 0, 0, 1]
    known = release_blocks([Truth(state) for state in states], block_s=5.0)
    assert known["state"].tolist() == [0, 0, 2, 2, 2, 2, 6, 6, 6, 6, 6, 11]
    assert known["trajectory"].tolist() == [0, 0, *range(10)]


def test_held_back_updates_still_act(compiled):
    samples, events = toy_signal(2, 60)
    swapped = corticube.Recording(samples[::-1], RATE_HZ, events=events)
    still, adapting = (corticube.evaluate(compiled, swapped, adapt=adapt) for adapt in ((), "supervised"))
    assert adapting["balanced_accuracy"] > still["balanced_accuracy"] + 0.15
    assert still["updates"] == 0


def test_a_slow_trajectory_cannot_be_read_off_its_latest_update():
    settings = {"training.method": "random", "reservoir.size": 10, "readout.forgetting": 0.95}
    decoder, testing = (
        corticube.fit(reaching(1, 30, tuning=0), preset="spikes", settings=settings),
        reaching(2, tuning=0),
    )
    found = corticube.evaluate(decoder, testing, adapt="supervised")
    assert max(found["trajectory"]["correlation"].values()) < 0.15
    assert found["trajectory_hold_s"] == 10


def test_te1_with_feedback_warns_and_is_marked(_whole):
    decoder, recording = corticube.Decoder(_whole), rich_recording(2, 5)
    with pytest.warns(corticube.InputWarning, match="labels leak"):
        assert corticube.evaluate(decoder, recording, test="te1", feedback=True)["label_leak"] is True
    assert corticube.evaluate(decoder, recording, test="te1")["label_leak"] is False


def test_a_dead_channel_is_named_and_can_be_held(compiled, command, tmp_path):
    samples, events = toy_signal(2, 20)
    samples[6] = 0
    compiled.save(tmp_path / "model.h5")
    words = tmp_path / "model.h5", write_edf(tmp_path / "dead.edf", samples, events), "--adapt", "supervised"
    _, output, errors = command("evaluate", *words, "--json")
    assert (json.loads(output)["flagged_blocks"], json.loads(output)["updates"]) == (400, 0)
    assert "No readout is learning: 7 has" in errors
    assert "--hold-dead-channels" in errors
    _, output, errors = command("evaluate", *words, "--json", "--hold-dead-channels")
    assert (json.loads(output)["flagged_blocks"], json.loads(output)["updates"], errors) == (19, 381, "")
    assert json.loads(output)["balanced_accuracy"] > 0.8
    assert "400 blocks were flagged" in command("decode", *words, "--out", tmp_path / "out.csv")[1]


def test_holding_survives_a_save_and_never_hides_a_dead_recording(compiled, tmp_path):
    samples = toy_signal(2, 4)[0]
    samples[6] = np.nan
    compiled.feed(samples[:, :100], hold_dead_channels=True)
    compiled.save(tmp_path / "model.h5")
    later, resumed = (
        each.feed(samples[:, 100:], hold_dead_channels=True)
        for each in (compiled, corticube.load(tmp_path / "model.h5"))
    )
    np.testing.assert_array_equal(scores(later), scores(resumed))
    assert not later[-1].flagged
    assert all(each.flagged for each in compiled.feed(0 * samples, hold_dead_channels=True))


def test_adaptation_that_never_happens_is_reported(_whole):
    samples, events = toy_signal(2, 5)
    content = corticube.Recording(samples, RATE_HZ, events=events, tracks={"satisfaction": np.ones(100)})
    with pytest.warns(corticube.InputWarning, match="0 of the 100 blocks"):
        corticube.Decoder(_whole).run(content, adapt="satisfaction")


def test_a_sliver_of_labels_is_reported(compiled):
    sliver = corticube.Recording(toy_signal(2, 20)[0], RATE_HZ, events=[(1, 0.2, "rest"), (5, 0.2, "move")])
    with pytest.warns(corticube.InputWarning, match=r"Only 8 of the 400 blocks .* can be scored"):
        assert corticube.evaluate(compiled, sliver)["labelled_share"] == 0.02
    with pytest.warns(corticube.InputWarning, match=r"Only 8 of the 400 blocks .* can be learned from"):
        corticube.fit(sliver, settings=SMALL)


def test_shuffling_cuts_a_trajectory_that_has_no_cues(_projected):
    order = shuffled_cue_order([Truth(trajectory=np.zeros(1))] * 600, np.random.default_rng(0))
    assert sorted(order) == list(range(600))
    assert np.sum(np.diff(order) != 1) >= 8
    plain, control = (
        corticube.evaluate(corticube.Decoder(_projected), reaching(2, 30), shuffle_cues=each) for each in (False, True)
    )
    assert control["trajectory"]["r2"]["trajectory_x"] < plain["trajectory"]["r2"]["trajectory_x"]


@pytest.mark.parametrize("verb", ["step", "feed"])
def test_step_and_feed_report_saturations_once(_compiled, verb):
    own = member(_compiled)
    network = replace(own.compiled.network, cube=replace(own.compiled.network.cube, du=0, weight_exp=7))
    decoder = corticube.Decoder(
        replace(_compiled, members={"main": replace(own, compiled=replace(own.compiled, network=network))})
    )
    with pytest.warns(corticube.InputWarning, match="saturated in cube") as caught:
        for block in np.split(toy_signal(2, 3)[0], 60, axis=1):
            getattr(decoder, verb)(block)
    assert len(caught) == 1
    assert runtime_of(decoder).block_counts.blocks == 60


def test_freezing_stdp_shows_in_the_settings(trained):
    assert trained.compile(freeze="stdp").settings["cube"]["stdp"] == "training"
    assert trained.compile().settings["cube"]["stdp"] == "always"
