"""The baselines on our own front end, and R² as the score."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import scipy
from helpers import SMALL, cued
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score

import corticube
from corticube.decoding.runtime import Pipeline
from corticube.studies import spiking
from corticube.studies.baselines import gru, kalman, wiener
from corticube.studies.baselines.features import fit_rows, windows_of
from corticube.studies.baselines.gru_weights import GruWeights, random_weights
from corticube.studies.catalogue import METHODS
from corticube.studies.search.folds import Scorer, portable
from corticube.studies.search.running import open_study
from corticube.studies.search.space import default_space
from corticube.studies.task import make_task
from corticube.training.wiener import Windows
from reference.settings import make_settings

UNITS = 24
COUNTS = {
    "block_ms": 50,
    "frontend.kind": "counts",
    "reservoir.size": 20,
    "training.steps": 60,
    "critic.enabled": False,
}


def reaching(seed=0, bins=2000, tuned=1.0):
    """Poisson units tuned to a smooth velocity with an offset. The first is silent."""
    rng = np.random.default_rng(seed)
    velocity = scipy.signal.lfilter([0.3], [1, -0.95], rng.standard_normal((2, bins)))
    angles = np.linspace(0, 2 * np.pi, UNITS, endpoint=False)
    counts = rng.poisson(np.exp(0.5 + 0.5 * tuned * np.column_stack([np.cos(angles), np.sin(angles)]) @ velocity))
    counts[0] = 0
    return corticube.Recording(counts, 20, tracks={"vx": 30 * velocity[0] + 100, "vy": velocity[1]})


def task_of(recording, changes=None):
    return make_task(
        [recording], [], make_settings(COUNTS, changes or {}), None, ["vx", "vy"], metric="r2", test_share=0.2
    )


def trained_on(task, name):
    return METHODS[name].train(task, task.training, METHODS[name].choices(task, 1)[0])


@pytest.mark.parametrize("name", ["wiener", "kalman", "gru"])
def test_tuned_units_are_decoded_causally_and_noise_is_not(name):
    task = task_of(reaching())
    trained, (part,) = trained_on(task, name), task.testing
    outputs, step = trained.run(part), trained.stepper()
    assert task.goal.score(task.labels([part]), outputs) == pytest.approx(r2_score(task.labels([part]), outputs))
    assert r2_score(task.labels([part]), outputs) > 0.8
    np.testing.assert_allclose([step(block) for block in part.excerpt(0, 40).session.blocks()], outputs[:40], atol=1e-3)
    noise = task_of(reaching(tuned=0))
    assert r2_score(noise.labels(noise.testing), trained_on(noise, name).run(noise.testing[0])) < 0.05


def test_the_rows_are_our_decoders_own_currents():
    task = make_task([cued(1)], [cued(2)], make_settings(SMALL))
    (member,) = (model := trained_on(task, "float").model).members.values()
    frontend, scale = Pipeline(model, member, "float").frontend, model.settings.frontend
    currents = [frontend.step(block)[0].mean(axis=0) for block in task.testing[0].session.blocks()]
    rows = windows_of(task, task.testing, fit_rows(task, task.training), 1)[0].rows
    np.testing.assert_allclose(scale.current_mean_pa + scale.current_spread_pa * rows, currents, atol=1e-3)


def test_the_wiener_filter_is_scikit_learns_ridge():
    rng = np.random.default_rng(0)
    windows = Windows(rng.standard_normal((300, 5)) + 1, np.arange(3, 300), 4)
    labels, weights = rng.standard_normal((297, 2)) + 3, rng.uniform(0.5, 2, 297)
    oracle = Ridge(30).fit(windows.array().reshape(297, -1), labels, weights)
    coefficients, intercept = wiener.fit_filter(windows, labels, weights, 30, 0)
    np.testing.assert_allclose(coefficients, oracle.coef_, atol=1e-4)
    np.testing.assert_allclose(intercept, oracle.intercept_, atol=1e-4)
    smooth = wiener.fit_filter(windows, labels, weights, 30, 1e7)[0].reshape(2, 4, 5)
    assert np.ptp(smooth, axis=1).max() < 1e-4 < np.abs(smooth).max()


def test_the_kalman_filter_gives_the_mean_of_the_state_given_all_observations():
    """The oracle conditions one joint Gaussian, with no recursion."""
    rng, steps = np.random.default_rng(0), 60
    transition, process = np.array([[0.9, 0.2], [-0.1, 0.8]]), np.array([[0.3, 0.1], [0.1, 0.2]])
    observation, noise, seen = rng.standard_normal((3, 2)), np.eye(3) + 0.5, rng.standard_normal((steps, 3))
    from_noise = sum(np.kron(np.eye(steps, k=-age), np.linalg.matrix_power(transition, age)) for age in range(steps))
    states, observe = from_noise @ np.kron(np.eye(steps), process) @ from_noise.T, np.kron(np.eye(steps), observation)
    mean = (
        states @ observe.T @ np.linalg.solve(observe @ states @ observe.T + np.kron(np.eye(steps), noise), seen.ravel())
    )
    (memory, gain), state = kalman.steady_filter(transition, process, observation, noise), np.zeros(2)
    for row in seen:
        state = memory @ state + gain @ row
    np.testing.assert_allclose(state, mean[-2:], atol=1e-7)


def test_the_grus_kernel_is_the_network_that_was_trained():
    from corticube.studies.baselines.gru_descent import forward

    rng, state = np.random.default_rng(0), np.zeros(64, np.float32)
    weights = GruWeights(
        *(each + 0.1 * rng.standard_normal(each.shape, np.float32) for each in random_weights(5, 2, rng))
    )
    rows = rng.standard_normal((30, 5), np.float32)
    stepped = [gru.advance(*weights, state, row) for row in rows]
    np.testing.assert_allclose(stepped, forward(weights, rows[:, None])[:, 0], atol=1e-4)


def test_the_gru_decodes_states_and_repeats_itself():
    task = make_task([cued(1)], [cued(2)], make_settings(SMALL, {"training.steps": 30, "training.shuffle_cues": True}))
    first, second = (trained_on(task, "gru").run(task.testing[0]) for _ in range(2))
    assert task.goal.score(task.labels(task.testing), first) > 0.85
    np.testing.assert_array_equal(first, second)


def test_a_share_of_one_recording_tests_and_ours_is_trained_once(monkeypatch):
    trainings, train = [], spiking.train_model
    monkeypatch.setattr(spiking, "train_model", lambda *given: trainings.append(len(given[1][0])) or train(*given))
    given = {"trajectory": ["vx", "vy"], "settings": COUNTS, "methods": ["float", "fixed", "wiener"], "budget": 1}
    plain = corticube.compare(reaching(bins=600), test_share=0.25, **given)
    assert trainings == [450]
    assert plain["testing"] == ["the recording (last 25%)"]
    by_r2 = corticube.compare(reaching(bins=600), test_share=0.25, metric="r2", **given)
    assert (plain["metric"], by_r2["metric"]) == ("correlation", "r2")
    for row, other in zip(plain["methods"], by_r2["methods"], strict=True):
        assert row["score"] > row["r2"] == other["r2"] == other["score"]
    for share in (0, 1, float("nan"), 1e-9):
        with pytest.raises(corticube.InputError, match="leaves nothing"):
            corticube.compare(reaching(bins=600), test_share=share, **given)
    with pytest.raises(corticube.InputError, match="nothing to test on"):
        corticube.compare(reaching(bins=600), **given)


def test_the_command_shows_r2_and_the_workload_everywhere(command, tmp_path):
    assert command("simulate", "6dof", "--sessions", 1, "--minutes", 0.4, "--out", tmp_path)[0] == 0
    words = [
        "compare",
        *tmp_path.glob("*.edf"),
        "--target",
        "trajectory",
        "--method",
        "kalman",
        "--budget",
        1,
        "--out",
        tmp_path,
    ]
    assert "--test-share 0.2" in command(*words)[2]
    assert "not both" in command(*words, "--test-share", 0.2, "--test-last", 1)[2]
    status, out, _ = command(*words, "--test-share", 0.4)
    (row,) = json.loads((tmp_path / "compare.json").read_text())["methods"]
    (line,) = csv.DictReader((tmp_path / "compare.csv").read_text().splitlines())
    assert status == 0
    assert all(float(line[key]) == row[key] for key in ("r2", "footprint_bytes", "effective_macs", "effective_acs"))
    assert float(line["execution_rate_hz"]) == pytest.approx(10, rel=0.01)
    for text in (out, (tmp_path / "studies.html").read_text()):
        assert f"{row['r2']:.3f}" in text and "rate (Hz)" in text and "no score was measured at that width" in text
        assert all(f"{row[key]:,}" in text for key in ("footprint_bytes", "footprint_8bit_bytes"))


def test_a_search_scores_by_r2_and_never_mixes_metrics(tmp_path):
    days, settings = [reaching(seed, 400) for seed in range(2)], make_settings(COUNTS)
    plain, by_r2 = (
        Scorer(portable(make_task(days, [], settings, None, "vy", metric=metric))[0], None, False).score(settings, 0)
        for metric in (None, "r2")
    )
    assert plain.score > plain.r2 == by_r2.score
    for identity in (
        {"folds": [1]},
        {"folds": [1], "metric": None},
    ):  # the first is as a search without metrics stored it
        with open_study(tmp_path, identity, 0):
            pass
    with (
        pytest.raises(corticube.InputError, match="differs in: metric"),
        open_study(tmp_path, identity | {"metric": "r2"}, 0),
    ):
        pass


@pytest.mark.parametrize("dropout", [0, 0.9])
def test_training_by_gradient_is_tuned_by_its_own_settings(dropout):
    settings = make_settings(COUNTS, {"training.method": "gradient", "training.dropout": dropout})
    task = task_of(reaching(bins=100))
    choices = METHODS["fixed"].choices(replace(task, plan=replace(task.plan, settings=settings)), 8)
    assert len({make_settings(settings.model_dump(), choice).model_dump_json() for choice in choices}) == 8
    assert "training.learning_rate" in choices[0].keys() & default_space(settings).keys()
    assert "reservoir.input_scale" not in choices[0].keys() | default_space(settings).keys()
