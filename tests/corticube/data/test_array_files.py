"""MATLAB structs, trials and labels, and the same in NPZ and HDF5 files."""

import itertools
import json

import h5py
import numpy as np
import pytest
import scipy.io
from format_writers import cell, write_mat_73
from helpers import RATE_HZ, SMALL, toy_signal, values

import corticube
from corticube import Decoder, InputError, InputWarning, Recording, read
from corticube.data.labels import find_track
from corticube.data.recording import with_durations

NAMES = ["C3", "Cz", "C4"]
SAMPLES = np.random.default_rng(0).standard_normal((3, 1200))
TRIALS = np.stack(np.split(SAMPLES, 6, axis=1))  # of 1 s
CODES = np.array([1, 2, 2, 1, 2, 1])
PER_SECOND = [(second, 1, str(code)) for second, code in enumerate(CODES)]
JOINS = [200, 400, 600, 800, 1000]


def spans(recording):
    events = with_durations(recording.events, recording.duration_s)
    return [(round(onset, 6), round(duration, 6), label) for onset, duration, label in events]


def seconds(recording):
    """The label in the middle of each second."""
    middles = np.arange(0.5, recording.duration_s)
    return [next((label for at, span, label in spans(recording) if at <= each < at + span), None) for each in middles]


def assert_samples(recording, breaks=(), samples=SAMPLES):
    expected = samples.copy()
    expected[:, list(breaks)] = np.nan
    np.testing.assert_allclose(values(recording), expected, rtol=1e-6)
    assert recording.rate_hz == RATE_HZ


@pytest.fixture(params=["5", "7.3"])
def mat(request, tmp_path):
    def write(**variables):
        (scipy.io.savemat if request.param == "5" else write_mat_73)(tmp_path / "a.mat", variables)
        return tmp_path / "a.mat"

    return write


@pytest.fixture
def npz(tmp_path):
    def write(**variables):
        np.savez(tmp_path / "a.npz", **variables)
        return tmp_path / "a.npz"

    return write


def bnci(samples, onsets, codes, **more):
    return {"X": samples.T, "fs": RATE_HZ, "trial": np.array(onsets), "y": np.array(codes), **more}


def test_a_struct_gives_its_rate_and_its_trials_counted_from_one(mat):
    recording = read(mat(data=bnci(SAMPLES, [1, *np.add(JOINS, 1)], CODES)))
    assert_samples(recording)
    assert spans(recording) == PER_SECOND


def test_runs_are_joined_at_breaks_and_no_label_crosses_one(mat):
    classes = cell("left hand", "feet")
    path = mat(
        data=cell(
            bnci(SAMPLES[:, :600], [1, 401], [2, 1], classes=classes),
            bnci(SAMPLES[:, 600:800], [], [], classes=classes),
            bnci(SAMPLES[:, 800:], [201], [2], classes=classes),
        )
    )
    recording = read(path)
    assert_samples(recording, [600, 800])
    assert spans(recording) == [(0, 2, "feet"), (2, 1, "left hand"), (5, 1, "feet")]
    last = read(path, variable="data.X.3")
    assert_samples(last, samples=SAMPLES[:, 800:])
    assert spans(last) == [(1, 1, "feet")]


def test_runs_that_differ_name_the_option_that_takes_one(mat):
    one = bnci(SAMPLES, [1, 401], [2, 1])
    for other in (bnci(SAMPLES[:2, :500], [1, 9], [1, 2]), one | {"fs": 100}):
        path = mat(data=cell(one, other))
        with pytest.raises(InputError, match=r"--variable \S+\.1"):
            read(path)
        assert_samples(read(path, variable="data.X.1"))


def test_a_trial_with_an_artefact_is_flagged(mat, command):
    path = mat(data=bnci(SAMPLES, [1, *np.add(JOINS, 1)], CODES, artifacts=np.array([0, 0, 1, 0, 0, 0])))
    found = json.loads(command("inspect", path, "--json")[1])
    assert (found["flagged_blocks"], set(found["seconds_per_label"])) == (10, {"1", "2"})


@pytest.mark.parametrize("toolbox", ["old", "new"])
def test_bbci_markers(mat, toolbox):
    onsets, classes = np.arange(6) * 200, cell("left", "foot")
    if toolbox == "old":
        codes = np.where(np.arange(6) == 2, np.nan, 2 * CODES - 3)
        header = {"fs": RATE_HZ, "clab": cell(*NAMES), "classes": classes, "xpos": np.arange(3)}
        path = mat(cnt=SAMPLES.T, mrk={"pos": onsets + 1, "y": codes}, nfo=header)
    else:
        markers = {"time": onsets * 5, "y": np.eye(2)[CODES - 1].T * (np.arange(6) != 2), "className": classes}
        path = mat(cnt={"x": SAMPLES.T, "fs": RATE_HZ, "clab": cell(*NAMES)}, mrk=markers, mnt={"box": np.ones((2, 4))})
    recording = read(path)
    assert_samples(recording)
    assert (list(recording.channels), seconds(recording)) == (NAMES, ["left", "foot", None, "left", "foot", "left"])


def test_fieldtrip_trials_of_several_lengths_are_labelled_from_their_time_zero(mat):
    pieces = np.split(SAMPLES, [300, 700], axis=1)
    struct = {
        "trial": cell(*pieces),
        "time": cell(*(np.arange(piece.shape[1]) / RATE_HZ - 0.5 for piece in pieces)),
        "label": cell(*NAMES),
        "trialinfo": np.array([[7, 1], [8, 1], [7, 2]]),
        "sampleinfo": np.array([[1, 300], [501, 900], [1001, 1500]]),
    }
    path = mat(data=struct)
    with pytest.warns(InputWarning, match="--trigger data.trialinfo.2"):
        recording = read(path)
    assert_samples(recording, [300, 700])
    assert (list(recording.channels), spans(recording)) == (NAMES, [(0.5, 1, "7"), (2, 1.5, "8"), (4, 2, "7")])
    assert [event.label for event in read(path, trigger="trialinfo.2").events] == ["1", "1", "2"]


def test_continuous_fieldtrip_data_have_the_headers_types_and_units(mat):
    header = {"label": cell(*NAMES[::-1]), "chantype": cell("emg", "eeg", "eeg"), "chanunit": cell("uV", "uV", "uV")}
    struct = {"trial": cell(SAMPLES), "time": cell(np.arange(1200) / RATE_HZ), "label": cell(*NAMES), "hdr": header}
    recording = read(mat(raw=struct | {"fsample": RATE_HZ, "elec": {"label": cell(*NAMES), "chanpos": np.eye(3)}}))
    assert_samples(recording, samples=SAMPLES[:2] * 1e-6)
    assert np.array_equal(recording.positions, np.eye(3)[:2])


@pytest.mark.parametrize("key", ["ch_names", "labels", "chanLabels"])
def test_names_in_a_cell_array(mat, key):
    assert list(read(mat(data=SAMPLES, Fs=RATE_HZ, **{key: cell(*NAMES)})).channels) == NAMES


def test_named_channels_still_answer_to_their_numbers(npz, compiled):
    samples, _ = toy_signal(2, seconds=2)
    path = npz(data=samples, fs=RATE_HZ, labels=list("abcdefgh"))
    assert np.array_equal(values(read(path, channels=["3", "1"])), samples[[2, 0]])
    expected = [decision.scores for decision in compiled.run(Recording(samples, RATE_HZ))]
    for source in (path, read(path)):
        assert [decision.scores for decision in Decoder(compiled._model).run(source)] == expected


def test_a_label_per_sample(mat, npz):
    codes = np.repeat(CODES, 200)
    for path in (mat(data=SAMPLES.T, srate=RATE_HZ, stim=codes), npz(data=SAMPLES, srate=RATE_HZ, stim=codes)):
        for recording in (read(path), read(path, trigger="stim")):
            assert_samples(recording)
            assert seconds(recording) == list("122121")
    path = mat(data=SAMPLES, srate=RATE_HZ, cue=codes, y=SAMPLES[0])
    assert (read(path).events, seconds(read(path, trigger="cue"))) == ([], list("122121"))
    assert seconds(read(npz(x=SAMPLES, fs=RATE_HZ, y=2 * codes - 3)))[:2] == ["-1", "1"]
    assert seconds(read(npz(x=SAMPLES, fs=RATE_HZ, y=np.array(["", "a", "b"])[codes])))[:2] == ["a", "b"]
    with pytest.raises(InputError, match=r"odd \(7\) cannot label x .* 1200 samples. --trigger takes"):
        read(npz(x=SAMPLES, fs=RATE_HZ, odd=np.arange(7)), trigger="odd")


def test_a_vector_beside_spike_counts_labels_them_only_on_request(npz):
    path = npz(spikes=np.random.default_rng(0).poisson(1, (3, 1200)), fs=RATE_HZ, target=np.repeat(CODES, 200))
    assert (read(path).events, seconds(read(path, trigger="target"))) == ([], list("122121"))


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_trials_in_any_order_of_axes_that_the_labels_tell(mat, order):
    recording = read(mat(X=TRIALS.transpose(order), y=CODES, fs=RATE_HZ))
    assert_samples(recording, JOINS)
    assert spans(recording) == PER_SECOND


def test_names_tell_the_axes_of_short_trials_with_many_channels(npz):
    trials = np.random.default_rng(0).standard_normal((20, 50, 64))
    recording = read(npz(X=trials, fs=RATE_HZ, y=np.arange(20) % 2, channels=[f"E{n}" for n in range(64)]))
    assert_samples(recording, range(50, 1000, 50), np.hstack(trials.transpose(0, 2, 1)))


def test_trials_with_a_code_per_sample(mat):
    recording = read(mat(Signal=TRIALS.transpose(0, 2, 1), StimulusCode=np.outer(CODES, np.ones(200)), fs=RATE_HZ))
    assert_samples(recording, JOINS)
    assert seconds(recording) == list("122121")


def test_trials_of_one_channel_and_axes_of_length_one(npz):
    assert_samples(read(npz(X=TRIALS[:, :1], y=CODES, fs=RATE_HZ)), JOINS, SAMPLES[:1])
    assert_samples(read(npz(X=TRIALS[:, None], y=CODES, fs=RATE_HZ)), JOINS)
    assert_samples(read(npz(X=SAMPLES[..., None], fs=RATE_HZ)))
    with pytest.warns(InputWarning, match="--axes trials,samples"):
        read(npz(X=TRIALS[:, 0], y=CODES, fs=RATE_HZ))


def test_waveforms_beside_spike_counts_are_not_taken_for_trials(npz):
    assert_samples(read(npz(spikes=SAMPLES, waveforms=np.ones((3, 48, 100)), fs=RATE_HZ)))


def test_axes_that_nothing_tells_are_said_or_asked_for(tmp_path, command):
    np.save(tmp_path / "usual.npy", TRIALS)
    with pytest.warns(InputWarning, match="6 x 3 x 200. is taken for trials x channels x samples. --axes"):
        assert_samples(read(tmp_path / "usual.npy", rate_hz=RATE_HZ), JOINS)
    np.save(tmp_path / "other.npy", TRIALS.transpose(1, 2, 0))
    with pytest.raises(InputError, match=r"has 3 axes .* --axes"):
        read(tmp_path / "other.npy", rate_hz=RATE_HZ)
    assert_samples(read(tmp_path / "other.npy", rate_hz=RATE_HZ, axes=["channels", "samples", "trials"]), JOINS)
    np.save(tmp_path / "one.npy", TRIALS[:, 0])
    found = json.loads(command("inspect", tmp_path / "one.npy", "--rate", 200, "--axes", "trials,samples", "--json")[1])
    assert (found["channels"], found["duration_s"]) == (["1"], 6)
    for axes in (["trials", "time"], ["samples", "samples"], ["samples", "channels"]):
        with pytest.raises(InputError, match="--axes"):
            read(tmp_path / "other.npy", rate_hz=RATE_HZ, axes=axes)


def test_the_training_trials_labels_are_never_given_to_the_test_trials(mat):
    path = mat(x_train=TRIALS.T, x_test=TRIALS.T[..., ::-1], y_train=CODES, fs=RATE_HZ)
    with pytest.raises(InputError, match=r"--variable. There are: x_test, x_train"):
        read(path)
    assert spans(read(path, variable="x_train")) == PER_SECOND
    assert read(path, variable="x_test", axes=["samples", "channels", "trials"]).events == []


@pytest.mark.parametrize(
    "beside",
    [
        {"labels": np.array(["", "left", "right"])[CODES]},
        {"y": CODES - 1, "trial": np.arange(6), "classes": ["left", "right"]},
        {"y": np.eye(2)[CODES - 1], "classes": ["left", "right"]},
        {"events": np.column_stack([np.arange(6) * 900, 0 * CODES, CODES]), "classes": ["left", "right"]},
    ],
)
def test_labels_of_trials_as_python_users_save_them(npz, beside):
    recording = read(npz(X=TRIALS, sfreq=RATE_HZ, **beside))
    assert seconds(recording) == ["left", "right", "right", "left", "right", "left"]


def test_a_group_of_an_hdf5_file_has_its_own_rate_names_labels_and_tracks(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, rate_hz in (("one", 100), ("two", RATE_HZ)):
            file[f"{name}/X"], file[f"{name}/y"], file[f"{name}/force"] = TRIALS, CODES, TRIALS[:, 0]
            file[name].attrs["ch_names"], file[f"{name}/X"].attrs["fs"] = NAMES, rate_hz
    recording = read(tmp_path / "a.h5", variable="two/X")
    assert_samples(recording, JOINS)
    assert (list(recording.channels), spans(recording)) == (NAMES, PER_SECOND)
    assert np.array_equal(find_track(recording, "two/force").load(), SAMPLES[0])


def test_what_is_no_array_of_samples_is_named(npz, tmp_path):
    with pytest.raises(InputError, match=r"It has: X \(2 x 6 x 3 x 200\)"):
        read(npz(X=np.stack([TRIALS, TRIALS]), y=CODES, fs=RATE_HZ))
    with pytest.warns(InputWarning, match="info is left out: pickled"):
        assert_samples(read(npz(X=SAMPLES, fs=RATE_HZ, info={"a": 1})))
    for objects in {"X": SAMPLES}, np.zeros(2, [("long name " * 30, float), ("note", object)]):
        np.save(tmp_path / "a.npy", objects)
        with pytest.raises(InputError, match="holds pickled"):
            read(tmp_path / "a.npy")


def short_trials(seed, length):
    """Each has an offset of its own, far above the rhythm that tells its class."""
    rng = np.random.default_rng(seed)
    codes = rng.permutation(np.arange(60) % 2)
    amplitude = np.where(codes[:, None] & (np.arange(8) < 4), 0.3, 3)[..., None]
    rhythm = np.sin(2 * np.pi * (20 * np.arange(length) / RATE_HZ + rng.random((60, 8, 1))))
    trials = amplitude * rhythm + rng.standard_normal(rhythm.shape) + 300 * rng.standard_normal((60, 8, 1))
    return {"X": 1e-5 * trials, "y": codes, "fs": RATE_HZ}


def test_short_trials_train_and_are_told_apart(npz):
    with pytest.warns(InputWarning, match="offsets of 8 channels jump between trials"):
        training, testing = (read(npz(**short_trials(seed, 105))) for seed in (1, 2))
    assert corticube.evaluate(corticube.fit(training, settings=SMALL), testing)["balanced_accuracy"] > 0.8


@pytest.mark.parametrize(("name", "per_second"), [("time", 1), ("TimeStamps", 1000)])
@pytest.mark.parametrize("labels", [CODES.repeat(200), CODES.repeat(200).astype(str)], ids=["codes", "texts"])
def test_a_jump_in_a_vector_of_times_keeps_its_time(tmp_path, name, per_second, labels):
    numbers = np.arange(1200)
    times = (50 + numbers / RATE_HZ + 2 * (numbers >= 800)) * per_second
    np.savez(tmp_path / "day.npz", data=SAMPLES, fs=RATE_HZ, y=labels, grip=numbers, **{name: times})
    recording = read(tmp_path / "day.npz")
    np.testing.assert_array_equal(values(recording), np.insert(SAMPLES, [800] * 400, np.nan, axis=1))
    assert seconds(recording) == ["1", "2", "2", "1", None, None, "2", "1"]
    assert find_track(recording, "grip").at(np.array([799, 1200]), 1600, RATE_HZ).tolist() == [799, 800]
