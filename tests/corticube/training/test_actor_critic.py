"""The whole decoder, through the API and the commands."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import RATE_HZ, SMALL, leaves, member, rich_recording, toy_recording, toy_signal

import corticube
from corticube import Decoder, InputError, Recording
from corticube.data.simulation import simulate
from corticube.decoding.decoder import runtime_of
from corticube.training import planning
from reference.decisions import Thresholds
from reference.rules import Mode

TINY = ["--set", "reservoir.size=60"]


@pytest.fixture(scope="module")
def runner(tmp_path_factory):
    return simulate("runner", tmp_path_factory.mktemp("runner"), sessions=3, minutes=1.5, seed=0)


@pytest.mark.parametrize("backend", ["float", "fixed"])
def test_state_trajectory_and_satisfaction_are_all_decoded(_whole, backend):
    decoder, recording = Decoder(_whole, backend), rich_recording(2, 30)
    scores = corticube.evaluate(decoder, recording)
    assert scores["balanced_accuracy"] > 0.85
    assert scores["satisfaction"]["balanced_accuracy"] > 0.8
    assert scores["trajectory"]["correlation"]["trajectory_force"] > 0.9
    assert np.mean([each.trajectory["trajectory_force"] for each in decoder.run(recording)]) == pytest.approx(20, abs=1)


def test_feedback_overturns_exactly_the_dissatisfying_decisions(_whole):
    even = replace(_whole, thresholds=Thresholds(overturn_margin=0.0))
    plain, corrected = (Decoder(even).run(rich_recording(2, 20), feedback=feedback) for feedback in (False, True))
    changed = [left.state != right.state for left, right in zip(plain, corrected, strict=True)]
    assert changed == [not each.satisfied for each in plain] == [each.overturned for each in corrected]
    assert any(changed)


@pytest.mark.parametrize("rule", ["satisfaction", "td"])
def test_satisfaction_alone_teaches_a_reversed_task(rule):
    decoder = corticube.fit(
        rich_recording(1, 20), settings=SMALL | {"adaptation.rate": 0.01, "adaptation.td_rate": 0.01}
    ).compile()
    samples, events = toy_signal(3, 120)
    wanted = [
        {"rest": "move", "move": "rest"}[label] for _, duration, label in events for _ in range(round(20 * duration))
    ]
    right = [True]
    for block, state in zip(np.split(samples, len(wanted), axis=1), wanted, strict=True):
        right.append(decoder.step(block, satisfied=right[-1], adapt=rule).state == state)
    assert np.mean(right[:15]) < 0.5 < 0.7 < np.mean(right[-600:])


def test_a_channel_can_be_the_trajectory_of_a_model_without_states():
    samples = np.random.default_rng(0).standard_normal((4, 1500))
    samples[3] = 7 + samples[0] - 0.5 * np.roll(samples[1], 1)
    settings = {"frontend.kind": "shift", "frontend.reference": "none", "reservoir.size": 50, "reservoir.leak": 0.75}
    recordings = [Recording(part, 10, channels=["a", "b", "c", "Force"]) for part in np.split(samples, 3, axis=1)]
    decoder = corticube.fit(recordings[:2], trajectory="force", settings=settings).compile()
    assert (decoder.channels, decoder.states) == (("a", "b", "c"), ())
    assert corticube.evaluate(decoder, recordings[2])["trajectory"]["correlation"]["force"] > 0.9


def test_voting_keeps_the_frequency_that_carries_the_state():
    voting = {"frontend.kind": "morlet", "frontend.frequencies_hz": [20, 70, 90], "frontend.cycles": 5}
    decoder = corticube.fit(toy_recording(1), settings=SMALL | voting)
    assert "20Hz" in decoder._model.members
    assert corticube.evaluate(decoder.compile(), toy_recording(2, 30))["balanced_accuracy"] > 0.8


def test_resuming_in_batches_is_rls_going_on_block_by_block(tmp_path):
    first = corticube.fit(rich_recording(1, 20), settings=SMALL)
    first.save(tmp_path / "first.h5")
    resumed = corticube.fit(rich_recording(2, 20), resume=corticube.load(tmp_path / "first.h5"))
    model = first._model
    (session,) = planning.open_sessions(model, [rich_recording(2, 20)], lambda: None)
    runtime_of(first).decode(list(session.blocks()), session.truths, Mode(supervised=True, approach="ta1"))
    first.reset()
    stepwise = leaves(member(first).network)
    for path, leaf in leaves(member(resumed).network).items():
        if leaf is not None or stepwise[path] is not None:
            np.testing.assert_allclose(leaf, stepwise[path], atol=1e-11, err_msg=path)
    with pytest.raises(InputError, match=r"keeps its reservoir\.size"):
        corticube.fit(toy_recording(2, 20), resume=first, settings={"reservoir.size": 41})


def test_positions_from_a_montage_a_table_and_a_template(tmp_path):
    names = ["Fc5.", "C3..", "Cz", "C4", "P3", "Pz", "P4", "Oz"]
    samples, events = toy_signal(1, 20)
    recording = Recording(samples, RATE_HZ, channels=names, events=events)
    at_montage = member(corticube.fit(recording, settings=SMALL, electrodes="standard_1005")).network.cube
    assert at_montage.positions[1, 0] < -0.05 < 0.05 < at_montage.positions[3, 0]
    rows = [f"{name}\t{x}\t{y}\t{z}" for name, (x, y, z) in zip(names, at_montage.positions * 100, strict=True)]
    (tmp_path / "electrodes.tsv").write_text("\n".join(["name\tx\ty\tz", *reversed(rows)]))
    template_mm = np.random.default_rng(0).uniform(-80, 80, (30, 3))
    filled = corticube.fit(recording, settings=SMALL, electrodes=tmp_path / "electrodes.tsv", template=template_mm)
    cube = member(filled).network.cube
    np.testing.assert_allclose(cube.positions, np.vstack([at_montage.positions * 1000, template_mm]))
    filled.feed(samples)
    assert cube.inputs == 8
    assert member(filled).network.cube.activity.recent_spikes[:, 8:].any()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda d: d.run(toy_recording(2, 5), feedback=True), "Feedback needs a critic"),
        (lambda d: d.run(toy_recording(2, 5), adapt="satisfaction"), "needs satisfaction labels"),
        (lambda d: d.run(toy_recording(2, 5), adapt="critic,td"), "Only one"),
        (lambda d: d.run(toy_recording(2, 5), adapt="supervized"), "Did you mean supervised"),
        (
            lambda d: corticube.fit(toy_recording(1, 9), settings={"critic.approach": "ta2"}),
            "needs satisfaction labels",
        ),
        (lambda d: corticube.fit(toy_recording(1, 9), trajectory="force"), "no column or channel force"),
        (lambda d: corticube.fit(toy_recording(1, 9), preset="ecgo"), "Did you mean ecog"),
        (lambda d: corticube.fit(toy_recording(1, 9), electrodes="wimagine"), "64 electrode positions and 8 channels"),
        (lambda d: corticube.fit(toy_recording(1, 9), electrodes="standard_1005"), "does not list 1, 2"),
        (lambda d: corticube.fit(toy_recording(1, 9), template=np.ones((5, 3))), "needs electrode positions"),
    ],
)
def test_bad_input_names_the_cause(trained, action, message):
    with pytest.raises(InputError, match=message):
        action(trained)


@pytest.mark.long
def test_the_tables_agree_with_training_and_evaluating_one_by_one(command, runner, tmp_path):
    rows = json.loads(command("tables", *runner, "--test-last", 1, *TINY, "--json")[1])["rows"]
    assert [sum(row["table"] == table for row in rows) for table in range(2, 7)] == [6, 6, 6, 12, 12]
    accuracy = {
        (r["table"], r["approach"], r["feedback"]): r["values"][0] for r in rows if r["metric"] == "Balanced accuracy"
    }
    model = tmp_path / "model.h5"
    for approach, test, critic_table, actor_table in (("ta4", "te3", 4, 6), ("ta2", "te1", 2, None)):
        assert command("train", *runner[:2], "--preset", "paper", "--approach", approach, *TINY, "--out", model)[0] == 0
        scores = json.loads(command("evaluate", model, runner[2], "--test", test, "--feedback", "--json")[1])
        assert scores["satisfaction"]["balanced_accuracy"] == accuracy[critic_table, approach, None]
        assert not actor_table or scores["balanced_accuracy"] == accuracy[actor_table, approach, True]


def test_6dof_trajectories_reach_the_csv_and_an_adapted_model_is_saved(command, tmp_path):
    days = simulate("6dof", tmp_path, sessions=2, minutes=2.5, seed=0)
    model, adapted, table = tmp_path / "model.h5", tmp_path / "adapted.h5", tmp_path / "out.csv"
    assert command("train", days[0], "--preset", "ecog", *TINY, "--out", model)[0] == 0
    scores = json.loads(command("evaluate", model, days[1], "--json")[1])
    assert scores["states"] == ["idle", "left", "right"]
    assert min(scores["trajectory"]["cosine_similarity"].values()) > 0.2
    assert command("decode", model, days[1], "--out", table, "--adapt", "supervised", "--save", adapted)[0] == 0
    assert {"trajectory_left_z", "satisfaction", "overturned"} < next(
        csv.DictReader(table.read_text().splitlines())
    ).keys()
    assert member(corticube.load(adapted)).network.readouts["trajectory"].updates == 2 * 1488


def test_5dof_flags_decide_which_readout_learns(tmp_path):
    (day,) = simulate("5dof", tmp_path, sessions=1, minutes=4, seed=0)
    decoder = corticube.fit(day, settings={"reservoir.size": 20, "frontend.frequencies_hz": 100})
    flags = np.genfromtxt(tmp_path / "session-01_labels.tsv", names=True)
    readouts = member(decoder).network.readouts
    assert len(decoder.states) == 5
    assert flags["update_reinforcement"].any()
    for readout, flag in (("state", "update_actor"), ("satisfaction", "update_critic")):
        assert readouts[readout].updates == pytest.approx(flags[flag].sum() * 0.1 / (59 / 585.6), abs=5)


def test_learning_side_by_side_changes_no_bit(_whole, monkeypatch):
    alone = Decoder(_whole).run(rich_recording(2, 5), adapt="supervised,critic")
    monkeypatch.setattr("compile.kernels.threads.WORTH_HANDING_OVER", 0)
    assert Decoder(_whole).run(rich_recording(2, 5), adapt="supervised,critic") == alone


def test_a_few_trials_recalibrate_yesterdays_model_if_its_past_weighs_less(trained):
    def today(seed, seconds):
        samples, events = toy_signal(seed, seconds)
        return Recording(samples[::-1], RATE_HZ, events=events)

    def accuracy(settings):
        recalibrated = corticube.fit(today(3, 8), resume=trained, settings=settings).compile()
        return corticube.evaluate(recalibrated, today(4, 30))["balanced_accuracy"]

    assert corticube.evaluate(trained, today(4, 30))["balanced_accuracy"] < 0.7
    assert accuracy({"training.past_weight": 0.02}) > max(0.85, accuracy({}))


def test_forgetting_the_past_spares_a_readout_that_gets_no_new_labels(_whole):
    resumed = corticube.fit(
        toy_recording(3, 10), resume=corticube.Decoder(_whole), settings={"training.past_weight": 0}
    )
    before, after = member(_whole).network.readouts, member(resumed).network.readouts
    assert after["state"].updates < before["state"].updates
    np.testing.assert_array_equal(after["satisfaction"].weights, before["satisfaction"].weights)
