"""Spike counts and spike times as intracortical users have them, and parts of a recording."""

import datetime
import json
import warnings

import h5py
import numpy as np
import pynwb
import pytest
import scipy.io
import scipy.sparse
from helpers import member, track, values

import corticube
from corticube import InputError, InputWarning, Recording, read
from corticube.data.recording import contents_of
from corticube.data.targets import define_trajectory
from corticube.live.sources import SignalInlet

SMALL = {"training.method": "random", "reservoir.size": 30}
VELOCITY = np.sin(np.arange(1600)[:, None] / [9, 14])
TUNING = np.array([[0, 1, -1, 0, 0, 1, -1, 1], [0, 0, 0, 1, -1, 1, -1, -1]])
COUNTS = np.random.default_rng(0).poisson(np.exp(VELOCITY @ TUNING) * TUNING.any(axis=0) * 1.5)  # unit 1 is silent


@pytest.fixture
def mat(tmp_path):
    scipy.io.savemat(tmp_path / "day.mat", {"day": {"spikes": COUNTS, "vel": VELOCITY.T, "fs": 20, "note": "a"}})
    return tmp_path / "day.mat"


def write_version_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in (("spikes", COUNTS), ("vel", VELOCITY)):
            file.create_dataset(f"day/{name}", data=value.T.astype(float)).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("kind", ["struct", "sparse", "7.3", "npz", "h5"])
def test_counts_and_kinematics_are_read_from_one_file(tmp_path, mat, kind):
    path = mat if kind not in ("npz", "h5") else tmp_path / f"day.{kind}"
    if kind == "sparse":
        scipy.io.savemat(path, {"spikes": scipy.sparse.csc_matrix(COUNTS.T.astype(float)), "vel": VELOCITY})
    elif kind == "7.3":
        write_version_73(path)
    elif kind == "npz":
        np.savez(path, spikes=COUNTS.T, vel=VELOCITY, other=np.ones(7))
    elif kind == "h5":
        with h5py.File(path, "w") as file:
            file["day/spikes"], file["day/vel"] = COUNTS, VELOCITY
    recording = read(path, variable="spikes", rate_hz=20)
    names = define_trajectory("vel", recording)
    assert np.array_equal(values(recording), COUNTS.T)
    assert np.array_equal([track(recording, name) for name in names], VELOCITY.T)
    assert define_trajectory("vel_y", recording) == names[1:]


def test_a_mat_file_cannot_bring_in_another_file(tmp_path):
    write_version_73(tmp_path / "day.mat")
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["private"] = VELOCITY
    with h5py.File(tmp_path / "day.mat", "r+") as file:
        file["linked"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "private")
    recording = read(tmp_path / "day.mat", variable="day.spikes", rate_hz=20)
    assert list(contents_of(recording).tracks) == ["day/vel_x", "day/vel_y"]


def test_inspect_finds_no_fault_in_silent_units(tmp_path, command):
    def inspected(samples, *more):
        np.save(tmp_path / "a.npy", samples)
        return json.loads(command("inspect", tmp_path / "a.npy", "--rate", 200, "--json", *more)[1])

    for found in (inspected(COUNTS), inspected(COUNTS / 3, "--unit", "count")):
        assert (found["units"], found["flagged_blocks"], found["warnings"]) == ({"count": 8}, 0, [])
    assert "1" in inspected(COUNTS / 3)["suspect_channels"]
    assert inspected(COUNTS + 2048 * TUNING.any(axis=0))["units"] == {"not stated": 8}


def test_resampling_counts_keeps_every_spike(mat):
    assert np.array_equal(values(read(mat, variable="spikes", resample_hz=5)).T, COUNTS.reshape(-1, 4, 8).sum(axis=1))
    assert values(read(mat, variable="spikes", resample_hz=15)).sum() == pytest.approx(COUNTS.sum(), rel=0.01)


def test_a_part_has_the_samples_events_and_tracks_of_its_time(mat):
    mat.with_name("day_events.tsv").write_text("onset\tduration\ttrial_type\n0\t0\ta\n12\t0\tb\n30\t5\ta\n")
    mat.with_name("day_labels.tsv").write_text("grip\n" + "".join(f"{n}\n" for n in range(800)))
    part = read(mat, variable="day.spikes", start_s=10, stop_s=20)
    assert np.array_equal(values(part), COUNTS[200:400].T)
    assert np.array_equal(track(part, "day.vel_y"), VELOCITY[200:400, 1])
    assert np.array_equal(track(part, "grip"), np.arange(200, 400) // 2)
    assert part.events == [(0, 2, "a"), (2, 8, "b")]
    assert np.array_equal(values(read(mat, variable="spikes", start_s=-5, stop_s=999)), COUNTS[-100:].T)
    with pytest.raises(InputError, match="lasts 80 s"):
        read(mat, variable="spikes", start_s=80)


def test_one_part_trains_and_another_tests(mat, command):
    model, reading = mat.with_name("model.h5"), ("--variable", "day.spikes")
    training = (
        "--preset",
        "spikes",
        "--trajectory",
        "vel",
        "--set",
        "reservoir.size=30",
        "--set",
        "training.method=random",
    )
    assert command("train", mat, *reading, "--stop", 60, *training, "--out", model)[0] == 0
    scores = json.loads(command("evaluate", model, mat, *reading, "--start", 60, "--json")[1])
    assert scores["blocks"] == 400
    assert min(scores["trajectory"]["r2"].values()) > 0.6


def test_nwb_spike_times_are_binned_beside_their_behaviour(tmp_path):
    file = pynwb.NWBFile("reaching", "1", datetime.datetime(2020, 1, 1, tzinfo=datetime.timezone.utc))
    times_s = np.sort(np.random.default_rng(0).uniform(100, 104, 300))
    file.add_unit(spike_times=times_s, obs_intervals=[[100.0, 105.0]], id=7)
    file.add_unit(spike_times=[100.05, 104.9995], obs_intervals=[[100.0, 102.0], [103.0, 105.0]], id=9)
    stamps_s = 101 + np.arange(200) / 100
    hand = pynwb.behavior.SpatialSeries(
        name="hand", data=np.c_[stamps_s, -stamps_s], timestamps=stamps_s, reference_frame="desk", conversion=2.0
    )
    file.create_processing_module("behavior", "").add(pynwb.behavior.Position(spatial_series=hand))
    file.add_acquisition(pynwb.TimeSeries(name="force", data=np.arange(50), unit="N", rate=10.0, starting_time=100.0))
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as out:
        out.write(file)
    fine, coarse = read(tmp_path / "a.nwb"), read(tmp_path / "a.nwb", variable="units", rate_hz=20)
    assert (fine.channels, fine.rate_hz, fine.duration_s) == (("7", "9"), 1000, 5)
    assert np.array_equal(values(fine)[0], np.histogram(times_s, 5000, (100, 105))[0])
    assert np.array_equal(values(fine).reshape(2, 100, 50).sum(axis=2), values(coarse), equal_nan=True)
    assert values(coarse)[1, :2].tolist() == [0, 1]
    assert np.flatnonzero(np.isnan(values(coarse)[1])).tolist() == list(range(40, 60))
    assert define_trajectory(["hand", "force"], fine) == ("hand_x", "hand_y", "force")
    assert np.array_equal(track(coarse, "force"), np.arange(100) // 2)
    assert np.array_equal(track(coarse, "hand_y")[20:60], -2 * stamps_s[4::5])
    assert np.isnan(np.delete(track(coarse, "hand_y"), range(20, 60))).all()


def session(counts, part=slice(None)):
    return Recording(counts[part].T, 20, tracks={"x": VELOCITY[part, 0]})


@pytest.fixture(scope="module")
def yesterday():
    return corticube.fit(session(COUNTS), preset="spikes", trajectory="x", settings=SMALL)


def test_a_short_calibration_alone_refits_the_readout(yesterday):
    today = COUNTS[:, [0, 2, 1, 4, 3, 6, 5, 7]]

    def refitted(decoder, past_weight):
        return corticube.fit(session(today, slice(400)), resume=decoder, settings={"training.past_weight": past_weight})

    def r2(decoder):
        return corticube.evaluate(decoder, session(today, slice(400, None)))["trajectory"]["r2"]["x"]

    assert r2(yesterday) < 0
    assert r2(refitted(yesterday, 1)) < 0.6 < r2(refitted(yesterday, 0))


def test_at_a_past_weight_of_zero_earlier_updates_leave_no_trace():
    def weights(earlier_target):
        earlier = Recording(COUNTS.T, 20, tracks={"x": earlier_target})
        decoder = corticube.fit(earlier, preset="spikes", trajectory="x", settings=SMALL)
        decoder = corticube.fit(session(COUNTS, slice(200)), resume=decoder, settings={"training.past_weight": 0})
        return member(decoder).network.readouts["trajectory"].weights

    assert np.allclose(weights(VELOCITY[:, 0]), weights(VELOCITY[::-1, 0]))


def test_voltages_under_the_spikes_preset_get_a_warning():
    with pytest.warns(InputWarning, match="expects spike counts"):
        corticube.fit(session(COUNTS - 1, slice(100)), preset="spikes", trajectory="x", settings=SMALL)


def test_a_stream_of_counts_is_not_taken_for_microvolts(yesterday):
    import pylsl

    inlet = SignalInlet("counts", yesterday._model, None)
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        inlet._accept(pylsl.StreamInfo("counts", "Spikes", 8, 20, "int16", "counts"))
    assert inlet._scales.tolist() == [1] * 8
