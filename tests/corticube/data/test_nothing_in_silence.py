"""Options without an effect, kinematics among units, and bad marks that are something else."""

import re
import warnings

import mne
import numpy as np
import pynwb
import pytest
import scipy.io
from helpers import SMALL, toy_signal, track, values, write_edf
from nwb_files import series, write_session

import corticube
from corticube import InputError, InputWarning, read
from corticube.cli.reading import Reading
from corticube.data.reading.options import ReadOptions
from corticube.data.recording import contents_of
from corticube.data.targets import define_trajectory

COUNTS = np.random.default_rng(0).poisson(1, (400, 8))
POSITION = np.sin(np.arange(400)[:, None] / [9, 14])
TRAINS = [np.sort(np.random.default_rng(unit).uniform(0, 20, 60 + unit)) for unit in range(6)]


def cell(*parts):
    held = np.empty(len(parts), object)
    for place, part in enumerate(parts):
        held[place] = part
    return held


@pytest.fixture
def edf(tmp_path):
    return write_edf(tmp_path / "a.edf", *toy_signal(2, 5))


@pytest.mark.parametrize(
    "words",
    [
        ("--rate", "123"),
        ("--variable", "spikes"),
        ("--axes", "samples,channels"),
        ("--unit", "ms"),
        ("--column", "update_actor=mask"),
        ("--column", "label=cue"),
    ],
)
def test_an_option_without_an_effect_warns_and_changes_nothing(edf, command, tmp_path, trained, words):
    trained.save(tmp_path / "m.h5")
    for job in (("inspect", edf), ("evaluate", tmp_path / "m.h5", edf, "--json")):
        status, printed, said = command(*job, *words)
        assert (status, printed) == command(*job)[:2]
        assert status == 0
        assert re.search(f"{words[0]} .*has no effect", " ".join(said.split()))


def test_an_argument_without_an_effect_warns_in_python(tmp_path):
    np.savetxt(tmp_path / "a.csv", COUNTS, "%g", ",", header=",".join("abcdefgh"), comments="")
    with pytest.warns(InputWarning, match="--variable spikes has no effect"):
        assert np.array_equal(values(read(tmp_path / "a.csv", rate_hz=20, variable="spikes")), COUNTS.T)


def test_the_one_array_of_an_npy_file_is_read_whatever_variable_is_named(tmp_path):
    np.save(tmp_path / "a.npy", COUNTS)
    with pytest.warns(InputWarning, match="--variable spikes has no effect"):
        assert np.array_equal(values(read(tmp_path / "a.npy", rate_hz=20, variable="spikes")), COUNTS.T)


def test_a_unit_of_time_does_not_stop_a_live_session(command, tmp_path, trained, monkeypatch):
    units = []
    monkeypatch.setattr("corticube.cli.streaming.run_live", lambda _, mode, options, out: units.append(options.unit))
    trained.save(tmp_path / "m.h5")
    status, _, said = command("live", tmp_path / "m.h5", "--stream", "eeg", "--unit", "ms")
    assert (status, units) == (0, [None])
    assert "--unit ms has no effect" in said


@pytest.mark.parametrize("unit", ["uV", "Hz"])
def test_no_unit_scales_the_counts_of_spike_times(tmp_path, unit):
    scipy.io.savemat(tmp_path / "a.mat", {"spikes": cell(*TRAINS)})
    with pytest.warns(InputWarning, match=f"--unit {unit} has no effect"):
        assert values(read(tmp_path / "a.mat", unit=unit)).sum(axis=1).tolist() == list(map(len, TRAINS))


def test_an_option_that_agrees_with_the_file_or_serves_another_is_none(edf, tmp_path):
    rate_hz = read(edf).rate_hz
    assert read(edf, rate_hz=rate_hz).rate_hz == rate_hz
    np.savez(tmp_path / "b.npz", spikes=COUNTS, fs=20)
    assert len(Reading(ReadOptions(variable="spikes")).open([edf, tmp_path / "b.npz"])) == 2
    with pytest.warns(InputWarning, match="--encoding has no effect"):
        read(edf, encoding="cp1251")


@pytest.mark.parametrize("unit", [None, "count"])
def test_kinematics_among_counts_are_no_units(tmp_path, unit):
    both, titles = np.c_[COUNTS, POSITION], [f"unit_{n}" for n in range(8)]
    np.savetxt(tmp_path / "named.csv", both, "%g", ",", header=",".join([*titles, "pos_x", "pos_y"]), comments="")
    assert read(tmp_path / "named.csv", rate_hz=20, unit=unit).channels == tuple(titles)
    np.savetxt(tmp_path / "odd.csv", both, "%g", ",", header=",".join([*titles, "p", "q"]), comments="")
    scipy.io.savemat(tmp_path / "a.mat", {"data": both})
    for name, others in (("odd.csv", r"p \(no counts\), q"), ("a.mat", "9, 10")):
        with pytest.warns(InputWarning, match=f"{others} .* left out"):
            assert np.array_equal(values(read(tmp_path / name, rate_hz=20, unit=unit)), COUNTS.T)


@pytest.mark.parametrize("position", [POSITION, np.round(500 + 400 * POSITION)], ids=["metres", "pixels"])
def test_positions_are_no_units_in_any_layout_of_counts(tmp_path, position):
    both = np.c_[COUNTS, position]
    np.savez(tmp_path / "a.npz", data=both)
    np.savetxt(tmp_path / "a.csv", both, "%g", ",", header=",".join("abcdefghxy"), comments="")
    write_session(tmp_path / "a.nwb", acquisition=[series("binned", both, "count", rate=20.0)])
    for name in ("a.npz", "a.csv", "a.nwb"):
        with pytest.warns(InputWarning, match="left out"):
            assert np.array_equal(values(read(tmp_path / name, rate_hz=20)), COUNTS.T)


def test_a_fast_unit_and_a_smooth_one_are_units(tmp_path):
    rng = np.random.default_rng(1)
    both = np.c_[COUNTS, rng.poisson(60, 400), rng.poisson(30 * (np.arange(400) > 200))]
    np.savez(tmp_path / "a.npz", data=both, fs=20)
    assert np.array_equal(values(read(tmp_path / "a.npz")), both.T)


def test_a_raster_and_a_mask_may_be_booleans(tmp_path):
    raster = np.zeros((40_000, 8), bool)
    raster[1::100] = COUNTS > 0
    np.savez(tmp_path / "a.npz", r=raster, vel=np.repeat(POSITION, 100, 0), ok=np.arange(40_000) < 900, fs=1000)
    recording = read(tmp_path / "a.npz", resample_hz=10)
    assert np.array_equal(values(recording), COUNTS.T > 0)
    assert track(recording, "ok").sum() == 9


def test_behaviour_is_never_chosen_in_place_of_spikes(tmp_path):
    path, moving = tmp_path / "a.mat", {"vel": np.repeat(POSITION, 5, 0), "t": np.arange(2000) / 100}
    scipy.io.savemat(path, {"M1": cell(*TRAINS[:4]), "PMd": cell(*TRAINS[4:]), **moving})
    with pytest.raises(InputError, match=r"spike times with --variable\. There are: M1, PMd"):
        read(path, rate_hz=100)
    scipy.io.savemat(path, {"trial": cell(*[{"spikeTimes": cell(*TRAINS), "handPos": POSITION}] * 3)})
    with pytest.raises(InputError, match=r"trial\.spikeTimes .* on one clock over all trials"):
        read(path, rate_hz=20)
    scipy.io.savemat(path, {"spikes": [np.pad(each, (0, 70 - len(each))) for each in TRAINS], **moving})
    assert values(read(path)).sum(axis=1).tolist() == list(map(len, TRAINS))


def test_unnamed_cells_are_matched_by_place_only_if_they_are_as_many(tmp_path, command):
    def day(*trains):
        scipy.io.savemat(tmp_path / "a.mat", {"spikes": cell(*trains), "vel": POSITION, "t": np.arange(400) / 20})
        return tmp_path / "a.mat"

    random = ("--preset", "spikes", "--set", "training.method=random", "--set", "reservoir.size=16")
    command("train", day(*TRAINS), "--trajectory", "vel", *random, "--out", tmp_path / "m.h5")
    decoder = corticube.load(tmp_path / "m.h5")
    with pytest.raises(InputError, match="has 5 units and the model was trained on a file of 6"):
        decoder.run(day(*TRAINS[1:]))
    with pytest.warns(InputWarning, match="taken as silent: 1"):
        decoder.run(day([], *TRAINS[1:]))


def test_an_aborted_trial_takes_no_other_trials_kinematics(tmp_path):
    trials = [{"spikes": COUNTS[at : at + 100], "vel": POSITION[at : at + 100]} for at in range(0, 400, 100)]
    aborted = [*trials[:2], {"spikes": [], "vel": []}, trials[2] | {"vel": []}, trials[3]]
    scipy.io.savemat(tmp_path / "a.mat", {"trial": cell(*aborted), "fs": 20})
    expected = np.where(np.arange(400) // 100 == 2, np.nan, POSITION[:, 0])
    assert np.array_equal(track(read(tmp_path / "a.mat"), "trial.vel_x"), expected, equal_nan=True)
    scipy.io.savemat(tmp_path / "a.mat", {"trial": cell(*(each | {"vel": POSITION} for each in trials)), "fs": 20})
    with pytest.raises(InputError, match="The first has 100 samples, and its cell is 400 x 2"):
        define_trajectory("vel", read(tmp_path / "a.mat"))


def test_units_marked_as_noise_are_left_out_in_any_layout(tmp_path):
    marks = ["good", "Noise", "mua", "good", "noise", "good"]
    units = [{"spike_times": times, "quality": mark} for times, mark in zip(TRAINS, marks, strict=True)]
    write_session(tmp_path / "a.nwb", units)
    scipy.io.savemat(tmp_path / "a.mat", {"units": cell(*units)})
    scipy.io.savemat(tmp_path / "b.mat", {"spikes": cell(*TRAINS), "is_noise": [0, 1, 0, 0, 1, 0]})
    rows = sorted((time, unit) for unit, times in enumerate(TRAINS) for time in times)
    (tmp_path / "a.csv").write_text("time,unit,quality\n" + "".join(f"{t},{n},{marks[n]}\n" for t, n in rows))
    for name in ("a.nwb", "a.mat", "b.mat", "a.csv"):
        with pytest.warns(InputWarning, match="marks 2 unit"):
            assert values(read(tmp_path / name)).sum(axis=1).tolist() == [60, 62, 63, 65]


def test_what_is_passed_over_in_an_nwb_file_is_named(tmp_path):
    def lfp(file):
        file.add_electrode(group=file.create_electrode_group("g", "g", "M1", file.create_device("d")), location="M1")
        region = file.create_electrode_table_region([0], "all")
        return pynwb.ecephys.ElectricalSeries(name="lfp", data=1e-5 * POSITION[:, :1], electrodes=region, rate=20.0)

    markers = series("markers", np.zeros((400, 5, 3)), rate=20.0)
    path = write_session(tmp_path / "a.nwb", [{"spike_times": each} for each in TRAINS], [markers], ecephys=lfp)
    with pytest.warns(InputWarning, match="lfp is read .* --variable units"):
        recording = read(path)
    with pytest.raises(InputError, match=r"markers in .* has 3 axes"):
        define_trajectory("markers", recording)


@pytest.mark.parametrize("spikes", [COUNTS, cell(*TRAINS)], ids=["counts", "times"])
def test_no_odd_variable_beside_spikes_makes_their_file_damaged(tmp_path, spikes):
    rng = np.random.default_rng(0)
    names = ["t", "time", "vel", "vel_time", "vel_fs", "quality", "label", "unit_names", "spike_ids", "bin_size", "y"]
    odd = [[], np.zeros((0, 3)), 0, np.nan, "text", cell(), cell([]), cell("a", "b"), cell(cell([1, 2]), []), {"a": []}]
    odd += [np.full(400, np.nan), np.zeros(6), np.zeros((2, 3, 4)), np.ones(400) > 0, 1j * np.ones(6), POSITION]
    for _ in range(150):
        beside = {name: odd[rng.integers(len(odd))] for name in rng.choice(names, 4)}
        scipy.io.savemat(tmp_path / "a.mat", {"spikes": spikes, **beside})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            recording = read(tmp_path / "a.mat", variable="spikes", rate_hz=20)
        assert values(recording).sum() in (COUNTS.sum(), sum(map(len, TRAINS))), beside


@pytest.mark.parametrize(
    ("names", "kept"),
    [
        (["POL G1", "POL DC01", "POL DC10", "POL DC12"], ["POL G1"]),
        (["G1", "DC1", "DC9", "DC10"], ["G1", "DC1", "DC9", "DC10"]),
    ],
)
def test_dc10_is_what_the_dc_channels_before_it_are(tmp_path, names, kept):
    samples, events = toy_signal(2, 5)
    assert list(read(write_edf(tmp_path / "a.edf", samples[:4], events, names=names)).channels) == kept


def raw_with(labels):
    info = mne.create_info(["C3", "Cz", "C4", "Pz"], 128, "eeg")
    raw = mne.io.RawArray(np.random.default_rng(0).normal(0, 1e-5, (4, 128 * 24)), info, verbose="error")
    return raw.set_annotations(mne.Annotations(2 * np.arange(12), 2, np.resize(labels, 12)))


def test_a_class_whose_name_starts_with_bad_does_not_vanish():
    def fitted(labels, **more):
        return corticube.fit(raw_with(labels), settings=SMALL, **more)

    assert set(fitted(["rest", "good_hand", "bad_hand"]).states) == {"rest", "good_hand", "bad_hand"}
    with pytest.warns(InputWarning, match="bad_hand is taken for a bad stretch.*--state"):
        assert set(fitted(["rest", "move", "bad_hand"]).states) == {"rest", "move"}
    assert set(fitted(["rest", "move", "BAD_blink"]).states) == {"rest", "move"}
    decoder = fitted(["rest", "bad_hand"], states={"idle": "rest", "x": "bad_hand"})
    assert not any(each.flagged for each in decoder.run(raw_with(["rest", "bad_hand"])))
    assert corticube.evaluate(decoder, raw_with(["rest", "bad_hand"]))["blocks"] == 128 * 24 // decoder.block_samples


@pytest.mark.parametrize("kind", ["fif", "edf", "vhdr", "table"])
def test_a_bad_mark_on_one_channel_concerns_that_channel(tmp_path, kind):
    raw, path = raw_with(["rest", "move"]), tmp_path / f"a_raw.{kind.replace('table', 'fif')}"
    if kind == "table":
        (tmp_path / "a_raw_events.tsv").write_text("onset\tduration\ttrial_type\tchannel\n4\t2\tBAD_flat\tPz\n")
    elif kind != "vhdr":
        raw.annotations.append(4, 2, "BAD_flat", ch_names=[["Pz"]])
    (raw.save if path.suffix == ".fif" else raw.export)(path, verbose="error")
    if kind == "vhdr":
        markers = path.with_suffix(".vmrk")
        markers.write_text(markers.read_text() + "Mk99=Bad Interval,flat,513,256,4\n")
    recording = read(path)
    assert np.argwhere(np.isnan(values(recording))).tolist() == [[3, sample] for sample in range(512, 768)]
    assert not contents_of(recording).interruptions.flagged
    assert np.isfinite(values(read(path, channels=["C*"]))).all()
