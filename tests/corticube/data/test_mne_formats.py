"""The formats that go through MNE, BCI2000, and files that are no recording."""

import json
import pickle
import sys

import eeglabio.epochs
import eeglabio.raw
import format_writers as writers
import mne
import numpy as np
import pybv
import pytest
import scipy.io
from helpers import RATE_HZ, values
from mne.io._read_raw import _get_supported

from corticube import InputError, InputWarning, read
from corticube.data.labels import find_track
from corticube.data.reading import as_recording, formats
from corticube.data.recording import contents_of, with_durations

NAMES = ["C3", "CZ", "C4"]
NUMBERS = np.random.default_rng(0).integers(-3000, 3000, (3, 1200))
VOLTS = NUMBERS * 1e-8
CODES = np.array([1, 2, 2, 1, 2, 1])
LABELS = ["rest", "move", "move", "rest", "move", "rest"]


def spans(recording):
    events = with_durations(recording.events, recording.duration_s)
    return [(round(onset, 4), round(duration, 4), label) for onset, duration, label in events]


def assert_volts(recording, breaks=(), volts=VOLTS):
    expected = volts.copy()
    expected[:, list(breaks)] = np.nan
    np.testing.assert_allclose(values(recording), expected, rtol=1e-5, atol=2e-10)


def brainvision(folder, *markers, name="rec", volts=VOLTS):
    pybv.write_brainvision(data=volts, sfreq=RATE_HZ, ch_names=NAMES, fname_base=name, folder_out=folder)
    lines = "".join(f"Mk{number + 1}={marker}\n" for number, marker in enumerate(markers))
    text = f"Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n{lines}"
    (folder / f"{name}.vmrk").write_text(text, "cp1252")
    return folder / f"{name}.vhdr"


def edited(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path


def test_a_dated_new_segment_keeps_its_time_and_an_undated_one_is_a_break(tmp_path):
    path = brainvision(
        tmp_path,
        "New Segment,,1,1,0,20200101235959000000",
        "Comment,Fuß,1,200,0",
        "New Segment,,401,1,0,20200102000011000000",
        "Comment,Hand,601,200,0",
        "New Segment,,801,1,0,20200102000013000000",  # nothing was lost
        "New Segment,,1001,1,0",
    )
    recording = read(path)
    assert_volts(recording, [3000], np.hstack([VOLTS[:, :400], np.full((3, 2000), np.nan), VOLTS[:, 400:]]))
    assert spans(recording) == [(0, 1, "Comment/Fuß"), (13, 1, "Comment/Hand")]


def test_trials_cut_by_analyzer_end_their_markers(tmp_path):
    markers = [
        marker
        for start, hour, code in ((1, 10, 1), (601, 11, 2))
        for marker in (
            f"New Segment,,{start},1,0,20200101{hour}0000000000",
            f"Time 0,,{start + 100},1,0",
            f"Stimulus,S  {code},{start + 100},1,0",
        )
    ]
    path = edited(brainvision(tmp_path, *markers), "DataFormat=", "SegmentationType=MARKERBASED\nDataFormat=")
    assert_volts(read(path), [600])
    assert spans(read(path)) == [(0.5, 2.5, "Stimulus/S  1"), (3.5, 2.5, "Stimulus/S  2")]


def test_brainvision_without_markers(tmp_path):
    path = brainvision(tmp_path)
    path.with_suffix(".vmrk").unlink()
    with pytest.warns(InputWarning, match=r"rec.vmrk is missing. --events"):
        assert read(path).events == []
    assert_volts(read(edited(path, "MarkerFile=rec.vmrk\n", "")))
    assert_volts(read(edited(path, "\N{MICRO SIGN}V", "\N{GREEK SMALL LETTER MU}V")))
    path.with_suffix(".eeg").unlink()
    with pytest.raises(InputError, match=r"are in rec.eeg, which is not beside it"):
        read(path)


@pytest.mark.parametrize("recorded_again", [False, True])
def test_renamed_brainvision_files_are_read_and_not_the_next_recording_of_the_old_name(tmp_path, recorded_again):
    brainvision(tmp_path, "Comment,first,1,200,0")
    for ending in (".vhdr", ".vmrk", ".eeg"):
        (tmp_path / f"rec{ending}").rename(tmp_path / f"день 1{ending}")
    if recorded_again:
        brainvision(tmp_path, "Comment,second,1,200,0", volts=-VOLTS)
    with pytest.warns(InputWarning, match="renamed"):
        recording = read(tmp_path / "день 1.vhdr")
    assert_volts(recording)
    assert spans(recording) == [(0, 1, "Comment/first")]
    assert {tmp_path / "день 1.eeg", tmp_path / "день 1.vmrk"} <= set(contents_of(recording).files)


def eeglab(folder):
    eeglabio.raw.export_set(str(folder / "a.set"), VOLTS, RATE_HZ, NAMES)
    return folder / "a.set"


def eeglab_as_mat(folder):
    fields = {key: value for key, value in scipy.io.loadmat(eeglab(folder)).items() if not key.startswith("__")}
    scipy.io.savemat(folder / "a.mat", {"EEG": fields})
    return folder / "a.mat"


IN_MICROVOLTS = {
    "BrainVision": brainvision,
    "EEGLAB": eeglab,
    "EEGLAB as MAT": eeglab_as_mat,
    "GDF 1": lambda at: writers.write_gdf(at / "a.gdf", NUMBERS / 100, NAMES, RATE_HZ, "uV"),
    "GDF 1, latin-1": lambda at: writers.write_gdf(at / "a.gdf", NUMBERS / 100, NAMES, RATE_HZ, "\N{MICRO SIGN}V"),
    "GDF 2": lambda at: writers.write_gdf(at / "a.gdf", NUMBERS / 100, NAMES, RATE_HZ, 4275),
    "BCI2000": lambda at: writers.write_bci2000(
        at / "a.dat",
        NUMBERS * [[1], [2], [1]] + [[0], [0], [70]],
        RATE_HZ,
        ["ChannelNames= 3 C3 CZ C4", "SourceChGain= 3 0.01 0.005muV 1e-2 1 % %", "SourceChOffset= 3 0 0 70 0 % %"],
    ),
    "EGI": lambda at: writers.write_egi(at / "a.raw", NUMBERS / 100, RATE_HZ, {}),
    "Neuroscan": lambda at: writers.write_neuroscan(at / "a.cnt", NUMBERS, NAMES, RATE_HZ),
    "Nicolet": lambda at: writers.write_nicolet(at / "a.data", NUMBERS, NAMES, RATE_HZ),
    "Persyst": lambda at: writers.write_persyst(at / "a.lay", NUMBERS, NAMES, RATE_HZ),
}


@pytest.mark.parametrize("kind", IN_MICROVOLTS)
def test_a_unit_is_that_of_the_files_numbers(tmp_path, command, kind):
    path = IN_MICROVOLTS[kind](tmp_path)
    assert_volts(read(path))
    assert_volts(read(path, unit="uV"))
    assert_volts(read(path, unit="mV"), volts=1000 * VOLTS)
    found = json.loads(command("inspect", path, "--json")[1])
    assert [unit.replace("\N{MICRO SIGN}", "u") for unit in found["units"]] == ["uV"]
    assert (found["rate_hz"], found["channels"]) == (RATE_HZ, ["E1", "E2", "E3"] if kind == "EGI" else NAMES)


@pytest.mark.parametrize(("unit", "per_volt"), [("mV", 1e3), (4274, 1e3), (4276, 1e9)])
def test_gdf_in_other_units(tmp_path, unit, per_volt):
    assert_volts(read(writers.write_gdf(tmp_path / "a.gdf", VOLTS * per_volt, NAMES, RATE_HZ, unit)))


def test_gdfs_housekeeping_codes_are_no_labels(tmp_path, command):
    events = [(0, 400, 769), (400, 200, 1023), (800, 0, 32766), (800, 400, 770)]
    path = writers.write_gdf(tmp_path / "a.gdf", NUMBERS / 100, NAMES, RATE_HZ, 4275, events)
    found = json.loads(command("inspect", path, "--json")[1])
    assert (found["seconds_per_label"], found["flagged_blocks"]) == ({"769": 2, "770": 2}, 11)


def test_an_eeglab_trigger_channel_keeps_its_codes(tmp_path):
    rows = np.vstack([VOLTS, 1e-6 * np.repeat([1, 2], 600)])
    eeglabio.raw.export_set(str(tmp_path / "a.set"), rows, RATE_HZ, [*NAMES, "Trigger"])
    assert spans(read(tmp_path / "a.set")) == [(0, 3, "1"), (3, 3, "2")]


@pytest.mark.parametrize("kind", ["EEGLAB", "GDF 2", "BCI2000"])
def test_a_channel_gives_the_same_trajectory_whether_or_not_it_is_picked(tmp_path, kind):
    path = IN_MICROVOLTS[kind](tmp_path)
    for recording in (read(path), read(path, channels=["C3"])):
        np.testing.assert_allclose(find_track(recording, "C4").load(), VOLTS[2], rtol=1e-5)


def test_bci2000s_states_are_channels_and_its_numbers_are_mnes(tmp_path):
    stimulus, target = np.repeat([700, 5], 600), np.repeat([3, 200, 3], 400)
    path = writers.write_bci2000(tmp_path / "a.dat", NUMBERS, RATE_HZ, stimulus=stimulus, target=target)
    with pytest.warns(InputWarning, match="unknown units.*--unit"):
        recording = read(path)
    theirs = mne.io.read_raw_bci2k(path, preload=True, verbose="error").get_data()
    assert np.array_equal(values(read(path, channels=["1", "2", "3", "StimulusCode"], unit="V")), theirs)
    assert spans(recording) == [(0, 3, "700"), (3, 3, "5")]
    by_target = [(0, 2, "3"), (2, 2, "200"), (4, 2, "3")]
    assert spans(read(path, trigger="TargetCode", unit="uV")) == by_target
    assert (
        spans(read(writers.write_bci2000(tmp_path / "b.dat", NUMBERS, RATE_HZ, target=target), unit="uV")) == by_target
    )


def test_a_blackrock_clock_that_restarts_is_a_break(tmp_path):
    packets = [(200, NUMBERS[:, :400]), (0, NUMBERS[:, 400:])]
    recording = read(writers.write_blackrock(tmp_path / "a.ns2", packets, NAMES, RATE_HZ))
    assert np.allclose(np.delete(values(recording) * 4e6 - NUMBERS, 400, axis=1), 0)
    assert [each[:2] for each in contents_of(recording).interruptions.gaps] == [(400 / RATE_HZ, 0)]


def test_a_blackrock_file_with_a_stamp_for_each_sample_has_its_true_rate(tmp_path):
    packets = [(10**6 + n + 50 * (n >= 400), NUMBERS[:, n : n + 1]) for n in range(NUMBERS.shape[1])]
    recording = read(writers.write_blackrock(tmp_path / "a.ns2", packets, NAMES, RATE_HZ, ptp=True))
    assert recording.rate_hz == RATE_HZ
    assert np.allclose(values(recording) * 4e6, np.insert(NUMBERS * 1.0, [400] * 50, np.nan, axis=1), equal_nan=True)


@pytest.mark.parametrize("bits", [16, 32])
def test_a_neuroscan_file_whose_header_does_not_tell_the_width_is_read(tmp_path, bits):
    path = writers.write_neuroscan(tmp_path / "a.cnt", NUMBERS, NAMES, RATE_HZ, bits=bits, counted=False)
    with pytest.warns(InputWarning, match=f"By their values it is {bits} bits"):
        assert np.allclose(values(read(path)) * 1e8, NUMBERS, rtol=1e-5)


def test_a_pause_in_a_blackrock_file_keeps_its_time(tmp_path, command):
    path = writers.write_blackrock(tmp_path / "a.ns2", [(0, NUMBERS[:, :400]), (600, NUMBERS[:, 400:])], NAMES, RATE_HZ)
    np.testing.assert_allclose(values(read(path))[:, 600:], NUMBERS[:, 400:] * 0.25e-6)
    found = json.loads(command("inspect", path, "--json")[1])
    assert (found["duration_s"], found["flagged_blocks"], found["events"]) == (7, 10, [])


def test_nihon_kohden_is_told_from_brainvision_and_keeps_its_midline(tmp_path):
    recording = read(writers.write_nihon_kohden(tmp_path / "a.EEG", NUMBERS, [4, 17, 42], RATE_HZ))
    assert recording.channels == ("C3", "CZ")
    np.testing.assert_allclose(values(recording), NUMBERS[:2] * 6400e-6 / 65535, rtol=1e-4, atol=1e-8)
    with pytest.raises(InputError, match=r"only part of a recording. Give .*rec.vhdr"):
        read(brainvision(tmp_path).with_suffix(".eeg"))


def test_events_of_other_makers(tmp_path, capsys):
    expected = [(1, 2, "1111"), (3, 3, "2222")]
    assert (
        spans(read(writers.write_egi(tmp_path / "a.raw", NUMBERS / 100, RATE_HZ, {"1111": [200], "2222": [600]})))
        == expected
    )
    assert (
        spans(read(writers.write_neuroscan(tmp_path / "a.cnt", NUMBERS, NAMES, RATE_HZ, [(200, 1111), (600, 2222)])))
        == expected
    )
    assert spans(read(writers.write_persyst(tmp_path / "a.lay", NUMBERS, NAMES, RATE_HZ, expected))) == expected
    assert "1931" not in "".join(capsys.readouterr())


def cut(preload):
    raw = mne.io.RawArray(VOLTS, mne.create_info(NAMES, RATE_HZ, "eeg"), first_samp=1000, verbose="error")
    raw.set_annotations(mne.Annotations([0.25, 2.5], [0, 0.3], ["cue", "BAD_blink"]))
    events = np.column_stack([1050 + 200 * np.arange(6), 0 * CODES, CODES])
    return mne.Epochs(
        raw,
        events,
        {"rest": 1, "move": 2},
        -0.25,
        0.745,
        baseline=None,
        preload=preload,
        reject_by_annotation=False,
        verbose="error",
    )


@pytest.mark.parametrize("kind", ["object", "unloaded object", "fif", "set"])
def test_epochs_are_trials_labelled_from_their_cue(tmp_path, kind):
    source, spoilt = cut(preload=kind != "unloaded object"), range(500, 560)
    if kind == "fif":
        source.save(source := tmp_path / "a-epo.fif", verbose="error")
    elif kind == "set":
        events = np.column_stack([50 + 200 * np.arange(6), 0 * CODES, CODES])
        arguments = (source.get_data(), RATE_HZ, events, -0.25, 0.745, NAMES, source.event_id)
        source, spoilt = tmp_path / "a.set", ()
        eeglabio.epochs.export_set(str(source), *arguments)
    recording = as_recording(source)
    assert_volts(recording, [200, 400, 600, 800, 1000, *spoilt])
    assert spans(recording) == [(second + 0.25, 0.75, label) for second, label in enumerate(LABELS)]


def test_epochs_of_a_fixed_length_are_labelled_by_their_annotations():
    raw = mne.io.RawArray(VOLTS, mne.create_info(NAMES, RATE_HZ, "eeg"), first_samp=1000, verbose="error")
    raw.set_annotations(mne.Annotations([0, 3], [0, 0], ["rest", "move"]))
    recording = as_recording(mne.make_fixed_length_epochs(raw, 2, verbose="error"))
    assert spans(recording) == [(0, 2, "rest"), (2, 1, "rest"), (3, 1, "move"), (4, 2, "move")]


@pytest.mark.parametrize(("offset", "lasting_s"), [(0, 1), (100, 0.5)])
def test_a_marker_in_every_eeglab_epoch_is_not_its_label(tmp_path, offset, lasting_s):
    path, events = tmp_path / "a.set", np.column_stack([200 * np.arange(6), 0 * CODES, 0 * CODES + 1])
    notes = [np.array(LABELS), np.arange(6) + offset / RATE_HZ, np.zeros(6)]
    eeglabio.epochs.export_set(str(path), cut(True).get_data(), RATE_HZ, events, 0, 0.995, NAMES, annotations=notes)
    assert spans(read(path)) == [(second + 1 - lasting_s, lasting_s, label) for second, label in enumerate(LABELS)]


def test_every_ending_that_mne_knows_has_a_reader():
    tables = [formats._READERS, formats._FOLDERS, *([row[0]] for row in formats._BY_CONTENT + formats._BY_COMPANION)]
    ours = {ending for table in tables for endings in table for ending in endings.split()}
    assert set(_get_supported()) <= ours
    named = [each for each in vars(formats.by_mne).values() if isinstance(each, formats.by_mne.MneFormat)]
    assert len(named) > 15 and all(hasattr(mne.io, each.function) for each in named)


@pytest.mark.parametrize(
    ("name", "package"),
    [("a.mff/", "defusedxml"), ("a.mefd/", "pymef"), ("a.cdt", "curryreader"), ("a.cnt", "antio"), ("a.ncs", "neo")],
)
def test_a_missing_package_is_named(tmp_path, monkeypatch, name, package):
    monkeypatch.setitem(sys.modules, package, None)
    path = tmp_path / name
    path.mkdir() if name.endswith("/") else path.write_bytes(b"RIFF")
    with pytest.raises(InputError, match=f"pip install {package}$"):
        read(path)


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("a.edf", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.set", b"<!DOCTYPE html>", "a web page"),
        ("a.gdf", b"", "is empty"),
        ("a.mat", b"# Created by Octave 6.1\n", "save -v7"),
        ("a.npy", pickle.dumps([1]), "pickle"),
        ("a.gdf", b"0       X X X", "a .edf file by its content"),
        ("a.ns5", b"NEURALSG" + bytes(400), "version 2.1"),
        ("a.TRC", b"* MICROMED", "a Micromed recording, but Neo cannot read it .* Export"),
        ("a.xlsx", b"PK\3\4", "Save it as CSV"),
        ("a.fdt", b"1234", "Give the .set file"),
        ("a.data", b"1234", "another part is missing"),
    ],
)
def test_a_file_of_a_known_kind_is_not_called_damaged(tmp_path, name, content, said):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=said) as raised:
        read(tmp_path / name)
    assert "damaged" not in str(raised.value)


def test_an_average_is_named_and_a_damaged_file_is_called_so(tmp_path):
    cut(True).average().save(tmp_path / "a-ave.fif", verbose="error")
    with pytest.raises(InputError, match="holds MNE's evoked data"):
        read(tmp_path / "a-ave.fif")
    (tmp_path / "b.set").write_bytes(eeglab(tmp_path).read_bytes()[:300])
    with pytest.raises(InputError, match="may be damaged"):
        read(tmp_path / "b.set")
