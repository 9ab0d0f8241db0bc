"""Behaviour at other rates and on other clocks than the spikes, and the file's own time axis."""

import csv
import json

import numpy as np
import pynwb
import pytest
import scipy.io
from helpers import track
from nwb_files import series, write_session

import corticube
from corticube import InputError, InputWarning, read
from corticube.data.targets import define_trajectory

RANDOM = ("--preset", "spikes", "--set", "training.method=random", "--set", "reservoir.size=16")
TIMES_S = np.arange(2000) / 100
RAMP = np.c_[TIMES_S, -TIMES_S]  # its value is its time
COUNTS = np.random.default_rng(0).poisson(np.exp(np.sin(TIMES_S[::5, None] * [1, 2, 3, 4, 5])))


def units(start_s=0):
    times_s = start_s + np.arange(400) / 20 + 0.04
    return [{"spike_times": np.repeat(times_s, np.append(each[:-1], 1))} for each in COUNTS.T]


def hand_x(tmp_path, data=RAMP, **timing):
    return track(
        read(write_session(tmp_path / "a.nwb", units(), running=[series("hand", data, **timing)]), rate_hz=20), "hand_x"
    )


def test_a_bin_gets_the_newest_value_at_any_rate(tmp_path):
    assert np.array_equal(hand_x(tmp_path, rate=100.0), TIMES_S[4::5])
    assert np.array_equal(hand_x(tmp_path, RAMP[::20], rate=5.0), np.repeat(TIMES_S[::20], 4))
    assert np.array_equal(hand_x(tmp_path, RAMP.T, rate=100.0), TIMES_S[4::5])


def test_stamps_in_packets_leave_no_holes(tmp_path):
    stamps_s = np.repeat(TIMES_S[3::4], 4) + np.tile([0, 1e-6, 2e-6, 3e-6], 500)
    lag_s = TIMES_S[4::5] - hand_x(tmp_path, timestamps=stamps_s)
    assert set(np.round(lag_s, 3)) == {0, 0.01, 0.02, 0.03}


@pytest.mark.parametrize(
    ("timing", "said"),
    [
        ({"rate": 0.01}, "to 199,900 s, .* taken for its period"),
        ({"timestamps": 1000 * TIMES_S}, "to 19,990 s, .* milliseconds"),
    ],
)
def test_a_common_slip_is_mended_with_both_spans_named(tmp_path, timing, said):
    with pytest.warns(InputWarning, match=said) as caught:
        assert np.array_equal(hand_x(tmp_path, **timing), TIMES_S[4::5])
    assert "the signal from 0 to 20 s" in str(caught[0].message)


def test_another_clock_is_refused_with_both_spans_and_inspect_says_so(tmp_path, command):
    said = "runs from 500 to 519.99 s, and the signal from 0 to 20 s"
    with pytest.raises(InputError, match=said):
        hand_x(tmp_path, timestamps=500 + TIMES_S)
    assert said in json.loads(command("inspect", tmp_path / "a.nwb", "--rate", 20, "--json")[1])["warnings"][0]


def test_an_array_without_times_is_named_with_its_size_and_a_diff_is_placed(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"spikes": COUNTS, "fs": 20, "pos": RAMP, "vel": RAMP[5::5]})
    recording = read(tmp_path / "a.mat", variable="spikes")
    with pytest.raises(InputError, match=r"2000 x 2, and spikes has 400 samples.*pos_time.*--labels.*time_s"):
        define_trajectory("pos", recording)
    with pytest.warns(InputWarning, match="taken for differences"):
        assert np.array_equal(track(recording, "vel_x"), np.append(np.nan, TIMES_S[5::5]), equal_nan=True)


def test_a_diff_beside_spike_times_is_placed_by_the_times_it_came_from(tmp_path):
    cells = np.array([each["spike_times"] for each in units()], object)
    scipy.io.savemat(tmp_path / "a.mat", {"spikes": cells, "t": TIMES_S, "vel": RAMP[1:]})
    with pytest.warns(InputWarning, match="a row shorter than its times"):
        assert np.array_equal(track(read(tmp_path / "a.mat", rate_hz=20), "vel_x"), TIMES_S[4::5])


@pytest.mark.parametrize(("title", "per_s"), [("timestamp", 1), ("time_ms", 1000), ("Time (ms)", 1000), ("t", 1)])
def test_a_table_beside_spikes_is_placed_by_any_column_of_times(tmp_path, title, per_s):
    rows = "".join(f"{per_s * (5.01 + each):.2f},{each}\n" for each in TIMES_S)
    (tmp_path / "a_labels.csv").write_text(f"{title},x\n{rows}")
    found = track(read(write_session(tmp_path / "a.nwb", units()), rate_hz=20), "x")
    assert np.array_equal(found[100:], TIMES_S[2:1500:5])


def test_a_table_whose_rows_fit_the_bins_is_read_by_rows_and_its_times_are_offered(tmp_path):
    np.savez(tmp_path / "a.npz", spikes=COUNTS, fs=20)
    (tmp_path / "a_labels.csv").write_text("timestamp,x\n" + "".join(f"{3 + row / 5},{row}\n" for row in range(100)))
    with pytest.warns(InputWarning, match=r"each 4 bins\. --column time_s='timestamp'"):
        assert np.array_equal(track(read(tmp_path / "a.npz"), "x"), np.arange(400) // 4)


def test_a_table_beside_spikes_may_be_stamped_in_packets(tmp_path):
    rows = "".join(f"{(row // 4 + 1) / 25:.2f},{each}\n" for row, each in enumerate(TIMES_S))
    (tmp_path / "a_labels.csv").write_text(f"time_s,x\n{rows}")
    found = track(read(write_session(tmp_path / "a.nwb", units()), rate_hz=20), "x")
    assert np.abs(found - TIMES_S[2::5]).max() < 0.04


def test_a_track_on_its_own_clock_gives_labels(tmp_path):
    cue, cells = 1 + (TIMES_S >= 8), np.array([each["spike_times"] for each in units()], object)
    write_session(tmp_path / "a.nwb", units(), [series("cue", cue, rate=100.0)])
    scipy.io.savemat(tmp_path / "a.mat", {"spikes": cells, "t": TIMES_S, "cue": cue})
    scipy.io.savemat(tmp_path / "b.mat", {"spikes": COUNTS, "fs": 20, "cue_time": TIMES_S, "cue": cue})
    for path in (tmp_path / name for name in ("a.nwb", "a.mat", "b.mat")):
        assert read(path, rate_hz=20, trigger="cue").events == [(0, 8, "1"), (8, 12, "2")]
        with pytest.warns(InputWarning, match="--trigger cue takes the labels"):
            read(path, columns={"label": "cue"})
    with pytest.raises(InputError, match=r"no channel clue.*Its tracks are: cue"):
        read(tmp_path / "a.nwb", trigger="clue")


def test_tables_and_decisions_keep_the_sessions_time(tmp_path, command):
    path = write_session(tmp_path / "a.nwb", units(6))
    (tmp_path / "a_events.tsv").write_text("onset\tduration\ttrial_type\n6\t10\trest\n16\t10\tmove\n")
    (tmp_path / "a_labels.tsv").write_text("time_s\tx\n" + "".join(f"{6.01 + each:.2f}\t{each}\n" for each in TIMES_S))
    recording = read(path, rate_hz=20)
    assert recording.events == [(0, 10, "rest"), (10, 10, "move")]
    assert np.array_equal(track(recording, "x"), TIMES_S[2::5])
    assert "at 6 s on the file's clock" in command("inspect", path)[1]
    command("train", path, "--rate", 20, *RANDOM, "--out", tmp_path / "m.h5")
    command("decode", tmp_path / "m.h5", path, "--rate", 20, "--out", tmp_path / "d.csv")
    assert next(csv.DictReader((tmp_path / "d.csv").read_text().splitlines()))["time_s"] == "6.05"
    decoder = corticube.load(tmp_path / "m.h5")
    assert (decoder.run(recording)[0].time_s, decoder.run(read(path, rate_hz=20, start_s=5))[0].time_s) == (6.05, 0.05)


def test_a_table_that_fits_only_from_the_first_sample_counts_from_there(tmp_path):
    (tmp_path / "a_events.tsv").write_text("onset\tduration\ttrial_type\n0\t10\trest\n10\t10\tmove\n")
    with pytest.warns(InputWarning, match="from 300 to 319.991 s, .* count from the first sample"):
        assert read(write_session(tmp_path / "a.nwb", units(300))).events == [(0, 10, "rest"), (10, 10, "move")]


@pytest.mark.parametrize(("role", "labelled"), [("update_actor", 100), ("label_mask", 75)])
def test_falcons_container_is_a_trajectory_and_its_mask_is_honoured(tmp_path, command, role, labelled):
    fingers = [series(name, each, timestamps=TIMES_S) for name, each in zip(("index", "mrs"), RAMP.T, strict=True)]
    held = [pynwb.behavior.BehavioralTimeSeries(fingers, "finger_vel"), series("eval_mask", TIMES_S < 15, rate=100.0)]
    path = write_session(tmp_path / "a.nwb", units(), held)
    words = ("train", path, "--rate", 20, "--trajectory", "finger_vel", *RANDOM, "--out", tmp_path / "m.h5")
    assert f"{labelled}% are labelled, and 75% were learned from" in command(*words, "--column", f"{role}=eval_mask")[1]
    assert corticube.load(tmp_path / "m.h5").trajectory == ("index", "mrs")
    with pytest.warns(InputWarning, match="--column label_mask=eval_mask"):
        read(path)


def test_evaluate_takes_a_trajectory_of_another_name(tmp_path, command):
    path, model, wave = tmp_path / "a.npz", tmp_path / "m.h5", np.sin(TIMES_S[::5, None] * [1, 2])
    np.savez(
        path, fs=20, train_spikes=COUNTS[:300], train_vel=wave[:300], test_spikes=COUNTS[300:], test_vel=wave[300:]
    )
    command("train", path, "--variable", "train_spikes", "--trajectory", "train_vel", *RANDOM, "--out", model)
    words = ("evaluate", model, path, "--variable", "test_spikes")
    status, _, said = command(*words)
    assert status == 2
    assert all(each in " ".join(said.split()) for each in ("train_vel_x", "test_vel_x, test_vel_y", "--trajectory"))
    right, swapped = (
        json.loads(command(*words, "--trajectory", each, "--json")[1]) for each in ("test_vel", "test_vel_y,test_vel_x")
    )
    assert right["blocks"] == 100
    assert swapped["trajectory"]["r2"]["train_vel_x"] < 0 < right["trajectory"]["r2"]["train_vel_x"]
    with pytest.raises(InputError, match=r"gives 1 value.*decodes 2"):
        corticube.evaluate(corticube.load(model), read(path, variable="test_spikes"), trajectory="test_vel_x")
