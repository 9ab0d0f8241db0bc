import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import toy_recording, toy_signal, write_edf

import corticube
from corticube.studies import curve
from corticube.studies.catalogue import METHODS
from corticube.studies.curve import data_quality, fit_power_law
from corticube.studies.method import Method
from corticube.studies.task import make_task
from reference.settings import make_settings


@pytest.fixture(scope="module")
def task():
    days = [toy_recording(seed, seconds=120, channels=4) for seed in range(3)]
    return make_task(days[:2], days[2:], make_settings({"reservoir.size": 20, "frontend.kind": "csp"}))


@pytest.mark.parametrize(("plateau", "gap", "exponent"), [(0.85, 0.3, 0.6), (0.3, 0.5, 1.2), (0.7, 0.1, 0.4)])
def test_a_planted_power_law_is_recovered_through_noise(plateau, gap, exponent):
    minutes = np.repeat(np.geomspace(1, 200, 10), 3)
    scores = plateau - gap * minutes**-exponent + 0.001 * np.random.default_rng(0).standard_normal(30)
    fit = fit_power_law(minutes, scores)
    assert [fit["plateau"], fit["gap"], fit["exponent"]] == pytest.approx([plateau, gap, exponent], rel=0.05)
    needed = fit["minutes_for_95_percent"]
    assert plateau - gap * needed**-exponent == pytest.approx(0.95 * plateau, abs=0.003)
    assert not fit["extrapolated"]


def test_a_curve_that_still_climbs_or_has_too_few_sizes_gives_no_minutes():
    minutes = np.geomspace(1, 16, 5)
    assert fit_power_law(minutes, 0.5 + 0.02 * minutes)["minutes_for_95_percent"] is None
    assert fit_power_law(minutes[:3], np.array([0.5, 0.6, 0.65])) is None


def test_the_study_recovers_the_law_of_a_learner_that_follows_one(task):
    def train(task, parts, _):
        minutes = task.minutes(np.isfinite(task.training_labels(parts)[:, 0]).sum())

        def run(part):
            labels = task.labels([part])
            rank = np.where(labels[:, 0] == 1, *(np.cumsum(column) / column.sum() for column in labels.T))
            return np.where(rank[:, None] <= 0.9 - 0.08 * minutes**-0.7, labels, 1 - labels)

        return SimpleNamespace(run=run)

    fits = curve.learning_curves(task, {"planted": Method(train, lambda _: {})}, points=7, repeats=2)["fits"]
    assert [fit["scheme"] for fit in fits] == ["forward", "backward", "random"]
    for fit in fits:
        assert [fit["plateau"], fit["gap"], fit["exponent"]] == pytest.approx([0.9, 0.08, 0.7], rel=0.04)
        assert fit["minutes_for_95_percent"] == pytest.approx((0.08 / 0.045) ** (1 / 0.7), rel=0.08)


def test_each_scheme_takes_the_blocks_that_it_says(task):
    def samples(parts):
        return np.concatenate([block for part in parts for block in part.session.blocks()])

    training, everything = samples(task.training), samples(task.training + task.testing)
    for split in curve.splits(task, points=4, repeats=1):
        count = 20 * split.blocks
        assert np.isfinite(task.training_labels(split.training)[:, 0]).sum() == split.blocks
        if split.scheme == "sliding":
            expected = everything[20 * split.start :][: 2 * count]
            np.testing.assert_array_equal(samples(split.training + split.testing), expected)
        else:
            expected = {"forward": training[:count], "backward": training[-count:], "random": training}[split.scheme]
            np.testing.assert_array_equal(samples(split.training), expected)
            assert split.testing is task.testing


@pytest.mark.parametrize("name", ["float", "lda"])
def test_withheld_labels_teach_nothing(task, name):
    def outputs(flipped):
        (part, _), chosen = task.training, np.arange(1200) % 2 == 0
        truths = [
            each if keep or not flipped else replace(each, state=1 - each.state)
            for each, keep in zip(part.session.truths, chosen, strict=True)
        ]
        masked = replace(part, session=replace(part.session, truths=truths)).training_only(chosen)
        return METHODS[name].train(task, [masked], METHODS[name].choices(task, 1)[0]).run(task.testing[0])

    np.testing.assert_array_equal(outputs(flipped=False), outputs(flipped=True))


def test_the_command_shares_a_page_with_compare(command, tmp_path):
    paths = [write_edf(tmp_path / f"day{seed}.edf", *toy_signal(seed, 30, 4)) for seed in range(2)]
    shared = [*paths, "--out", tmp_path / "s", "--method", "lda"]
    assert command("compare", *shared, "--budget", 1)[0] == 0
    status, out, err = command("curve", *shared, "--no-views", "--repeats", 1)
    assert (status, "95% of the plateau" in out, "lack a state" in err) == (0, True, True)
    page = (tmp_path / "s/studies.html").read_text()
    assert "<h2>Comparison" in page and "<h2>Learning curves" in page
    assert len((tmp_path / "s/curve.csv").read_text().splitlines()) == 1 + 4 * 7
    (tmp_path / "s/curve.json").write_text('{"points": 3}')
    status, _, err = command("compare", *shared, "--budget", 1)
    assert (status, "cannot be read" in err) == (0, True)


@pytest.mark.long
@pytest.mark.timeout(600)
def test_dimension_and_separability_of_planted_clouds():
    rng = np.random.default_rng(0)
    for dimension in (2, 5):
        points = rng.random((800, dimension)) @ np.linalg.qr(rng.standard_normal((900, dimension)))[0].T
        assert list(data_quality.intrinsic_dimensions(points).values()) == pytest.approx([dimension] * 2, rel=0.2)
    states, noise = rng.integers(0, 2, 200), rng.standard_normal((200, 300))
    assert data_quality.separability(data_quality.embed(noise + states[:, None], 0), states) == 1
    assert data_quality.separability(data_quality.embed(noise, 0), states) < 0.65


@pytest.mark.long
@pytest.mark.timeout(900)
def test_on_real_eeg(command, data, tmp_path):
    runs = [data / f"eegmmidb/S001/S001R{run:02d}.edf" for run in (3, 4, 7)]
    states = ["--state", "idle=T0", "--state", "move=T1,T2"]
    status, out, _ = command(
        "curve", *runs, *states, "--preset", "eeg", "--points", 4, "--repeats", 1, "--out", tmp_path, "--json"
    )
    result = json.loads(out)
    assert status == 0
    decoder = corticube.fit(runs[:2], states={"idle": "T0", "move": ["T1", "T2"]}, preset="eeg").compile()
    whole = [row["score"] for row in result["points"] if row["scheme"] != "sliding"][-3:]
    assert whole == [corticube.evaluate(decoder, runs[2])["balanced_accuracy"]] * 3
    assert [len(each["umap"]) for each in result["recordings"]] == [124] * 3
    assert all(1 < each["dimension_twonn"] < 125 for each in result["recordings"])
