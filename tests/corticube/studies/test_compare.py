import csv
import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import QUICK_RSNN, SMALL, cued, reaching, toy_signal, write_edf
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import Ridge
from sklearn.neighbors import NearestCentroid

import corticube
from corticube.cli import overview
from corticube.cli.commands import app
from corticube.report import studies, study_plots
from corticube.studies import compare, spiking

SETTINGS = SMALL | {"block_ms": 100}


@pytest.fixture(scope="module")
def days():
    return [cued(seed) for seed in range(3)]


def test_our_rows_equal_fit_and_evaluate_and_own_estimators_plug_in(days):
    estimators = {"centroid": NearestCentroid(), "constant": DummyClassifier()}
    found = corticube.compare(days[:2], days[2], methods=["fixed", "float"], estimators=estimators, settings=SETTINGS)
    fixed, floating, centroid, constant = found["methods"]
    assert fixed["settings"] == floating["settings"] == max(fixed["tried"], key=lambda each: each["score"])["settings"]
    decoder = corticube.fit(days[:2], settings=SETTINGS | fixed["settings"])
    assert floating["score"] == corticube.evaluate(decoder, days[2])["balanced_accuracy"]
    assert fixed["score"] == corticube.evaluate(decoder.compile(), days[2])["balanced_accuracy"]
    assert fixed["size_bytes"] < floating["size_bytes"]
    assert constant["score"] == 0.5 < centroid["low"] < centroid["score"] < centroid["high"]
    assert constant["difference"] == pytest.approx(0.5 - fixed["score"])
    assert constant["difference_high"] < 0
    assert (centroid["footprint_bytes"], centroid["effective_macs"], "r2" in fixed) == (None, None, False)
    assert not hasattr(estimators["centroid"], "centroids_")


def test_the_test_recording_has_no_say_in_any_choice(days):
    first, second = (
        corticube.compare(days[0], testing, methods=["fixed", "lda"], settings=SETTINGS)["methods"]
        for testing in days[1:]
    )
    assert [row["tried"] for row in first] == [row["tried"] for row in second]
    assert [len(row["tried"]) for row in first] == [4, 4]


def test_the_interval_covers_where_errors_come_in_runs():
    rng, covered = np.random.default_rng(0), []
    stretch = compare.jackknife_groups(np.ones(2400, bool), 0.1)
    for _ in range(300):
        right = (rng.random(2400) < 0.7)[np.cumsum(rng.random(2400) < 1 / 20)]  # runs of 2 s on average
        score, low, high = compare.jackknife(lambda kept, right=right: right[kept].mean(), stretch)
        covered.append([low < 0.7 < high, abs(score - 0.7) < 1.96 * np.sqrt(0.21 / 2400)])
    ours, as_if_independent = np.mean(covered, axis=0)
    assert 0.90 < ours < 0.99
    assert as_if_independent < 0.4


def without(monkeypatch, *modules):
    """A None in `sys.modules` would break the libraries that look there for torch."""

    def find_spec(name, *_):
        if name in modules:
            raise ModuleNotFoundError(f"No module named {name!r}")

    monkeypatch.setattr(sys, "meta_path", [SimpleNamespace(find_spec=find_spec), *sys.meta_path])
    for name in modules:
        monkeypatch.delitem(sys.modules, name, raising=False)


def test_the_command_writes_its_files_and_keeps_labels_as_text(command, tmp_path, monkeypatch):
    without(monkeypatch, "torch", "optax")
    paths = [write_edf(tmp_path / f"<b>day{seed}.edf", *toy_signal(seed, 30)) for seed in range(2)]
    status, out, err = command("compare", *paths, "--out", tmp_path / "s", "--budget", 1, "--json")
    result, rows = json.loads(out), list(csv.DictReader((tmp_path / "s/compare.csv").read_text().splitlines()))
    assert status == 0
    assert "Left out: mlp, cnn-lstm, lstm." in err and ".[deep]" in err
    assert "Left out: gru." in err and ".[train]" in err
    assert result == json.loads((tmp_path / "s/compare.json").read_text())
    assert [(row["method"], float(row["score"])) for row in rows] == [
        (m["method"], m["score"]) for m in result["methods"]
    ]
    assert [row["method"] for row in rows] == ["fixed", "float", "lda", "fbcsp", "riemann", "npls", "wiener"]
    assert "&lt;b&gt;day0.edf" in (tmp_path / "s/studies.html").read_text()
    status, _, err = command("compare", *paths, "--out", tmp_path / "s", "--method", "mlp")
    assert (status, ".[deep]" in err) == (2, True)
    status, _, err = command("compare", paths[0], paths[0], "--out", tmp_path / "s")
    assert (status, "given twice" in err) == (2, True)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"methods": ["reimann"]}, "Did you mean riemann"),
        ({"methods": ["ridge"]}, "cannot decode a state"),
        ({"methods": ["lstm-transfer"]}, "2 or more training recordings"),
        ({"methods": []}, "nothing to compare"),
        ({"methods": ["kalman"]}, "cannot decode a state"),
        ({"metric": "r2"}, "scored by balanced_accuracy, not by r2"),
        ({"test_share": 0.2}, "splits a single recording"),
        ({"budget": 9}, "1 to 8"),
        ({"methods": ["fixed"], "operations": [700]}, "Only an rsnn"),
        ({"target": "trajectory"}, "no trajectory to decode"),
        ({"methods": [], "estimators": {"mine": Ridge()}}, "must be a classifier"),
        ({"methods": [], "estimators": {"mine": object()}}, "no scikit-learn estimator"),
        ({"methods": [], "estimators": {"lda": Ridge()}}, "another name"),
    ],
)
def test_refusals(days, given, message):
    with pytest.raises(corticube.InputError, match=message):
        corticube.compare(days[0], days[1], **given)


def test_a_sweep_trains_once_for_each_budget_and_its_page_joins_them(monkeypatch):
    budgets, train = [], spiking.train_model
    monkeypatch.setattr(
        spiking, "train_model", lambda *given: budgets.append(given[2].training.operations) or train(*given)
    )
    settings, days = QUICK_RSNN | {"training.steps": 40}, (reaching(1, 30), reaching(2, 10))
    found = corticube.compare(
        *days, methods=["fixed", "kalman"], operations=[400, 200], budget=2, preset="rsnn", settings=settings
    )
    fixed, kalman, small, same = rows = found["methods"]
    assert budgets == [400, 400, 400, 200]  # two choices, the winner, and the one other budget
    named = [(row["method"], row["operations_budget"]) for row in rows]
    assert named == [("fixed", 400), ("kalman", None), ("fixed@200", 200), ("fixed@400", 400)]
    assert small["settings"] == fixed["settings"] | {"training.operations": 200}
    assert small["effective_operations"] < 0.6 * same["effective_operations"]
    (axes,) = study_plots.score_against_operations(found, rows).axes
    assert axes.get_xscale() == "log"
    assert {line.get_label(): line.get_xydata().tolist() for line in axes.lines} == {
        name: [[row["effective_operations"], row["score"]] for row in own]
        for name, own in {"fixed": [small, fixed, same], "kalman": [kalman]}.items()
    }
    assert "Score against operations" in "".join(studies.study_parts({"compare": found}))


def test_a_sweep_refuses_up_front_just_the_budgets_that_training_does(monkeypatch, command, tmp_path):
    def sweep(budget):
        settings = QUICK_RSNN | {"training.steps": 10}
        corticube.compare(*days, methods=[], operations=[budget], budget=1, preset="rsnn", settings=settings)

    days = reaching(1, 20), reaching(2, 5)
    sweep(170)
    with pytest.raises(corticube.InputError, match=r"following drift 74.* 170"):
        corticube.fit(days[0], preset="rsnn", settings=QUICK_RSNN | {"training.operations": 169})
    monkeypatch.delattr(spiking, "train_model")
    for budget, message in [(169, "budget is 169. Raise it to 170"), (100.5, "not valid")]:
        with pytest.raises(corticube.InputError, match=message):
            sweep(budget)
    paths = [write_edf(tmp_path / f"day{seed}.edf", *toy_signal(seed, 10)) for seed in range(2)]
    for words, message in [("700,many", "whole numbers"), ("700,1400", "Only an rsnn")]:
        status, _, err = command("compare", *paths, "--out", tmp_path / "s", "--method", "fixed", "--operations", words)
        assert (status, message in err) == (2, True)


def test_on_ready_made_features_the_baselines_that_filter_are_left_out(monkeypatch):
    monkeypatch.setitem(sys.modules, "optax", None)
    forces = np.random.default_rng(0).standard_normal((2, 300))
    parts = [corticube.Recording([force, -force], 10, tracks={"force": force}) for force in forces]
    with pytest.warns(corticube.InputWarning) as warned:
        found = corticube.compare(*parts, trajectory="force", budget=1, settings=SETTINGS | {"frontend.kind": "shift"})
    assert "Left out: ridge, riemann, npls" in str(warned[0].message)
    assert (found["metric"], [row["method"] for row in found["methods"]]) == (
        "correlation",
        ["fixed", "float", "wiener", "kalman"],
    )
    assert found["methods"][0]["score"] > 0.9


def test_help_fits_one_screen_and_leaves_no_command_out(command):
    status, out, _ = command("--help")
    assert status == 0
    assert len(out.splitlines()) <= 23 and max(map(len, out.splitlines())) <= 80
    listed = [*overview.MAIN_JOB, *(name for names in overview.TOPICS.values() for name in names)]
    assert sorted(listed) == sorted(each.name for each in app.registered_commands)
    assert out.index("train") < out.index("compile ", out.index("The main job")) < out.index("inspect")
