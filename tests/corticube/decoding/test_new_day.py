"""A model of spike counts on another day: drift, a failed array, other units, and recalibration."""

import json
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from helpers import QUICK_COUNTS, TESTS, assert_same, counts_in, mean_r2, member, reaching, with_counts

import corticube
from corticube import Decoder, InputError, InputWarning, Recording
from corticube.data.recording import contents_of

NAMES = [f"elec{number}" for number in range(24)]
TODAY = reaching(2, 40)
COUNTS = counts_in(TODAY)
# Eight neighbours have a lower threshold now, and so are livelier and noisier.
DRIFTED = COUNTS + np.isin(np.arange(24), range(1, 9))[:, None] * (
    COUNTS + np.random.default_rng(0).poisson(4, COUNTS.shape)
)


def fit(channels=None, **changes):
    yesterday = reaching(1)
    recording = with_counts(yesterday, counts_in(yesterday), channels)
    return corticube.fit(recording, preset="spikes", settings=QUICK_COUNTS | changes).compile()._model


@pytest.fixture(scope="module")
def unnamed():
    return fit()


@pytest.fixture(scope="module")
def named():
    return fit(NAMES)


def write(path, counts, **more):
    velocity = np.transpose([track.load() for track in contents_of(TODAY).tracks.values()])
    scipy.io.savemat(path, {"spikes": counts.T, "trajectory": velocity, "fs": 20} | more)
    return path


def paths(decisions):
    return np.array([list(each.trajectory.values()) for each in decisions])


def test_following_wins_back_what_drift_costs_and_a_frozen_model_still_reports_it(unnamed):
    frozen, later = Decoder(fit(frontend={"follow_s": 0})), with_counts(TODAY, DRIFTED)
    assert mean_r2(Decoder(unnamed), TODAY) == pytest.approx(mean_r2(frozen, TODAY), abs=0.015)
    assert mean_r2(Decoder(unnamed), later) > mean_r2(frozen, later) + 0.1
    for decoder in (Decoder(unnamed), frozen):
        same, moved = (each for each in corticube.evaluate(decoder, [TODAY, later])["recordings"])
        assert same["drift"] < 0.15 < 0.5 < moved["drift"] and not same["moved_units"]
        assert sorted(map(int, moved["moved_units"])) == list(range(2, 10))


def test_a_dead_array_and_a_burst_are_flagged_and_teach_nothing(unnamed):
    counts, decoder = COUNTS.copy(), Decoder(unnamed)
    counts[:, 200:400], counts[:, 600:603] = 0, 30
    with pytest.warns(InputWarning, match="array has been silent"):
        decisions = decoder.run(with_counts(TODAY, counts), adapt="supervised")
    assert np.flatnonzero([each.flagged for each in decisions]).tolist() == [*range(200, 400), 600, 601, 602]
    counted = decoder._runtime.block_counts
    assert (counted.updates, counted.describe()[:50]) == (597, "203 blocks were flagged (200 silent, 3 in bursts),")
    assert np.abs(paths(decisions)[230:400]).max() < 0.5


def test_with_one_unit_missing_as_nan_the_others_still_decode(unnamed):
    counts = COUNTS.copy()
    counts[2, 10:] = np.nan
    decisions = Decoder(unnamed).run(Recording(counts, 20))
    assert all(each.flagged for each in decisions[10:])
    assert np.corrcoef(paths(decisions)[:, 0], paths(Decoder(unnamed).run(TODAY))[:, 0])[0, 1] > 0.95


def test_a_file_of_an_earlier_release_gets_the_flags_and_keeps_its_decisions():
    model = fit(frontend={"follow_s": 0})
    older = replace(
        model, members={"main": replace(member(model), frontend=replace(member(model).frontend, rates=None))}
    )
    recording = Recording(COUNTS * (np.arange(800) < 750), 20)
    decisions = Decoder(older).run(recording)
    assert decisions == Decoder(model).run(recording) and sum(each.flagged for each in decisions) == 50


def test_in_bulk_and_across_a_save_it_decides_as_block_by_block(_rsnn, tmp_path):
    counts = DRIFTED.copy()
    counts[:, 300:320], counts[:, 500] = 0, 40
    decoder = Decoder(_rsnn)
    stepped = [decoder.step(column[:, None]) for column in counts[:, :333].T]
    decoder.save(tmp_path / "model.h5")
    decoder = corticube.load(tmp_path / "model.h5")
    stepped += [decoder.step(column[:, None]) for column in counts[:, 333:].T]
    whole = Decoder(_rsnn)
    assert stepped == whole.run(Recording(counts, 20))
    assert whole._runtime.block_counts.describe().startswith("21 blocks were flagged (20 silent, 1 in bursts)")


def test_rates_outlast_a_break_and_a_saved_decode_but_not_a_reset(unnamed, command, tmp_path):
    trials = with_counts(TODAY, DRIFTED, events=[(at, 0, "boundary") for at in range(2, 40, 2)])
    assert corticube.evaluate(Decoder(unnamed), trials)["recordings"][0]["drift"] > 0.5
    decoder, start = Decoder(unnamed), with_counts(TODAY, DRIFTED)
    assert decoder.run(start) == decoder.run(start)
    Decoder(unnamed).save(model := tmp_path / "m.h5")
    day = write(tmp_path / "day.mat", DRIFTED)
    _, said, _ = command(
        "decode", model, day, "--variable", "spikes", "--out", tmp_path / "o.csv", "--save", tmp_path / "n.h5"
    )
    assert re.search(r"are \d\.\d\d spreads from the training's. 8 moved by over 0.5", said)
    opening = corticube.read(day, variable="spikes", stop_s=5)
    assert mean_r2(corticube.load(tmp_path / "n.h5"), opening) > mean_r2(Decoder(unnamed), opening) + 0.1


@pytest.mark.parametrize("variable", ["unit_names", "spikeguide"])
def test_named_units_are_matched_in_any_order_and_the_missing_and_new_are_named(named, tmp_path, variable):
    order = np.random.default_rng(0).permutation(24)
    names = np.array([name.replace("elec5", "fresh") for name in NAMES], object)
    day = write(tmp_path / "day.mat", COUNTS[order], **{variable: names[order]})
    with pytest.warns(InputWarning) as warned:
        decisions = Decoder(named).run(corticube.read(day, variable="spikes"))
    assert {str(each.message).rpartition(" are ")[2] for each in warned} == {
        "taken as silent: elec5.",
        "left out: fresh.",
    }
    assert decisions == Decoder(named).run(Recording(COUNTS * (np.arange(24) != 5)[:, None], 20, channels=NAMES))
    with pytest.raises(InputError, match="lacks 24 of the model's 24 units"):
        Decoder(named).run(Recording(COUNTS, 20, channels=[f"other{n}" for n in range(24)]))


@pytest.mark.parametrize("units", [23, 25])
def test_unnamed_units_of_another_number_are_refused(unnamed, named, units, command, tmp_path):
    counts = np.resize(COUNTS, (units, 800))
    for model, channels in ((unnamed, None), (named, None), (unnamed, [*NAMES, "new"][:units])):
        with pytest.raises(InputError, match=f"has {units} units and the model was trained on a file of 24"):
            Decoder(model).run(Recording(counts, 20, channels=channels))
    Decoder(unnamed).save(tmp_path / "m.h5")
    for more in ({}, {"unit_names": np.array([*NAMES, "new"][:units], object)}):
        status, _, err = command(
            "evaluate", tmp_path / "m.h5", write(tmp_path / "day.mat", counts, **more), "--variable", "spikes"
        )
        assert (status, "--channels" in err) == (2, True)


def test_units_go_by_their_places_where_that_is_all_that_can_be_meant(unnamed, named, tmp_path):
    expected = Decoder(unnamed).run(TODAY)
    assert Decoder(named).run(TODAY) == Decoder(unnamed).run(Recording(COUNTS, 20, channels=NAMES)) == expected
    wider = write(tmp_path / "wide.mat", np.concatenate([COUNTS[1:3], COUNTS]))
    picked = corticube.read(wider, variable="spikes", channels=[str(row) for row in range(3, 27)])
    assert Decoder(unnamed).run(picked) == expected
    with pytest.warns(InputWarning, match="the first 24 are taken"):  # an older model may have been given only those
        Decoder(replace(unnamed, unnamed_columns=None)).run(Recording(np.concatenate([COUNTS, COUNTS[:1]]), 20))


def test_a_model_of_some_columns_finds_them_again(tmp_path):
    day = write(tmp_path / "day.mat", COUNTS)
    picked = corticube.read(day, variable="spikes", channels=["1", "2", "3", "4"])
    decoder = corticube.fit(picked, preset="spikes", settings=QUICK_COUNTS)
    assert decoder.run(corticube.read(day, variable="spikes")) == decoder.run(picked)


def test_hertz_are_flagged_in_decoding_and_training_and_can_be_read_as_counts(unnamed, tmp_path):
    hertz = write(tmp_path / "hz.mat", 20 * COUNTS)
    with pytest.warns(InputWarning, match="about 20 times larger"):
        assert all(each.flagged for each in Decoder(unnamed).run(corticube.read(hertz, variable="spikes")))
    assert Decoder(unnamed).run(corticube.read(hertz, variable="spikes", unit="Hz")) == Decoder(unnamed).run(TODAY)
    with pytest.warns(InputWarning, match="hz.mat are about 20 times larger"):
        both = corticube.fit(
            [reaching(1), corticube.read(hertz, variable="spikes")], preset="spikes", settings=QUICK_COUNTS
        )
    assert_same(member(both).frontend.rates, member(unnamed).frontend.rates)


@pytest.mark.parametrize(
    ("order", "afresh"), [(np.arange(24), False), (np.random.default_rng(1).permutation(24), True)]
)
@pytest.mark.long
def test_resuming_scores_before_and_after_and_says_when_to_start_afresh(order, afresh, command, tmp_path):
    """Behind a narrow projection, a refit cannot find units that have changed places."""
    settings = {"training.cube_size": 16, "reservoir.size": 16, "training.steps": 10}
    corticube.fit(reaching(1), preset="spikes", settings=settings).save(model := tmp_path / "m.h5")
    day, forget = write(tmp_path / "day.mat", COUNTS[order]), f"training.past_weight={1 - afresh}"
    _, said, _ = command(
        "train", day, "--variable", "spikes", "--resume", model, "--set", forget, "--out", tmp_path / "n.h5"
    )
    before, after, linear = map(float, re.search(r"(\S+) before, (\S+) after, (\S+) with a linear", said).groups())
    assert ("Training afresh" in said) == afresh
    assert (before < after - 0.1) == afresh and linear > 0.7


def test_resuming_measures_drift_from_the_new_day(unnamed):
    later = with_counts(TODAY, DRIFTED)
    assert corticube.evaluate(corticube.fit(later, resume=Decoder(unnamed)), later)["recordings"][0]["drift"] < 0.15


def test_the_report_shows_which_units_moved(unnamed, command, tmp_path):
    Decoder(replace(unnamed, members={"main": replace(member(unnamed), compiled=None)})).save(tmp_path / "m.h5")
    command(
        "evaluate",
        tmp_path / "m.h5",
        write(tmp_path / "day.mat", DRIFTED),
        "--variable",
        "spikes",
        "--report",
        tmp_path / "r.html",
    )
    assert re.search("How far the signal has moved.*8 moved by over 0.5", (tmp_path / "r.html").read_text())


@pytest.mark.parametrize(
    ("case", "status", "words"),
    [
        ("mat_day2_extra_unit", 2, "has 13 units and the model was trained on a file of 10"),
        ("mat_hz_after_counts", 0, "20 times larger"),
        ("mat_xds_unit_names", 0, "r2"),
        ("nwb_day2_unit_missing", 0, "taken as silent: 9."),
    ],
)
@pytest.mark.filterwarnings("default::corticube.InputWarning")
def test_the_shared_cases(data, command, tmp_path, monkeypatch, case, status, words):
    if not (folder := data.parent / "spike-cases" / case).is_dir():
        pytest.skip("the folder spike-cases does not lie beside CORTICUBE_DATA")
    monkeypatch.chdir(tmp_path)
    for line in re.search("`(.*?)`", (folder / "CASE.txt").read_text())[1].split(" && "):
        given = [folder / word if (folder / word).is_file() else word for word in line.split()[1:]]
        found, out, err = command(*given)
    assert (found, words in " ".join((out + err).split())) == (status, True)
    if case == "mat_xds_unit_names":
        assert min(json.loads(command(*given, "--json")[1])["trajectory"]["r2"].values()) > 0.85


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize(("preset", "least"), [("spikes", 0.72), ("rsnn", 0.70)])
def test_later_days_of_a_real_array(data, monkeypatch, preset, least):
    monkeypatch.setattr(sys, "path", [str(TESTS.parent / "benchmarks/accuracy"), *sys.path])
    import days

    training = [days.recording(*days.read(data, name)) for name in days.TRAINING]
    decoder = corticube.fit(training, preset=preset, settings={"training.held_out_scores": False})
    assert np.mean([days.score(decoder, days.read(data, name)) for name in days.LATER]) > least
    faulty = days.read(data, days.FAULTY)
    with pytest.warns(InputWarning, match="silent"):
        flagged, totals = days.decoded(decoder, faulty)[1], faulty[0].sum(axis=1)
    assert flagged[totals == 0].all() and not flagged[(totals > 0) & (totals < 4 * np.median(totals))].any()
