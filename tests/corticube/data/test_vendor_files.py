"""The events, pauses and units of the files that Neo reads, and the guard on its private names and MNE's."""

import re

import mne
import numpy as np
import pytest
from format_writers import write_axon, write_intan, write_neuroexplorer, write_nev, write_plexon, write_spike2
from helpers import TESTS, track, values
from neo.rawio import PlexonRawIO

from corticube import BackendError, InputError, InputWarning, read
from corticube.data.reading import as_recording
from corticube.data.recording import contents_of

SECOND = 30_000  # ticks
TICKS = np.sort(np.random.default_rng(0).choice(12 * SECOND, 600, replace=False))
SPIKES = [(int(tick), 1, 1) for tick in TICKS]
NUMBERS = np.random.default_rng(1).integers(-50, 50, (2, 600))
EVENT, LEVEL, MARKER, WAVE_MARK, REAL_MARK = 2, 4, 5, 6, 7  # Spike2's kinds of channel
PLEXON_STREAM = "FPl-Low Pass Filtered"


def events_of(recording):
    return [(round(onset_s, 6), round(duration_s, 6), label) for onset_s, duration_s, label in recording.events]


def gaps_of(recording):
    return np.array([gap[:2] for gap in contents_of(recording).interruptions.gaps])


@pytest.fixture
def cues(tmp_path):
    lists = {"Left": [1, 5], "Right": [3], "Reach": [[2, 6], [2.5, 8]], "Unused": []}
    ticks = {name: SECOND * np.array(times_s) for name, times_s in lists.items()}
    return write_neuroexplorer(tmp_path / "a.nex", {"sig001a": TICKS}, {}, 100, events=ticks)


@pytest.fixture
def paused(tmp_path):
    """Recording pauses from 3 to 6 s."""
    ticks = np.r_[5:3000:50, 6005:9000:50]
    marks = {
        "Spikes": (WAVE_MARK, [(tick, 1) for tick in ticks]),
        "Keyboard": (MARKER, [(1000, 7), (7000, 8 + (3 << 8))]),
        "Lever": (EVENT, [2000, 8000]),
        "Door": (LEVEL, [500, 700]),
        "Heat": (REAL_MARK, [(100, 0), (6100, 0)]),
    }
    waves = {"LFP": [(0, NUMBERS[0, :300]), (6000, NUMBERS[0, 300:])]}
    return write_spike2(tmp_path / "a.smr", waves, marks)


def test_an_event_without_a_text_is_named_after_its_list(cues):
    assert events_of(read(cues, trigger="Left")) == [(1, 0, "Left"), (5, 0, "Left")]


def test_intervals_keep_their_length(cues):
    assert events_of(read(cues, trigger="Reach")) == [(2, 0.5, "Reach"), (6, 2, "Reach")]


def test_several_lists_give_each_event_once_and_in_order(cues):
    assert events_of(read(cues, trigger="right, Left,Left")) == [(1, 0, "Left"), (3, 0, "Right"), (5, 0, "Left")]


def test_a_list_that_is_misspelt_or_empty_is_named(cues):
    with pytest.raises(InputError, match=r"no list of events Rihgt\. It has: Left, Right, Reach\."):
        read(cues, trigger="Left,Rihgt")
    with pytest.warns(InputWarning, match="The list Unused .* holds no event"):
        assert events_of(read(cues, trigger="Right,Unused")) == [(3, 0, "Right")]


def test_only_the_strobed_words_of_plexon_are_labelled_by_their_value(tmp_path):
    lists = {("Event001", 1): [(SECOND, 0)], ("Strobed", 257): [(2 * SECOND, 0), (3 * SECOND, 41)]}
    path = write_plexon(tmp_path / "a.plx", SPIKES, {}, 100, events=lists)
    assert events_of(read(path, trigger="Event001,Strobed")) == [(1, 0, "Event001"), (2, 0, "0"), (3, 0, "41")]


def test_a_pause_that_plexon_logs_is_a_gap(tmp_path):
    spikes = [spike for spike in SPIKES if not 4 <= spike[0] / SECOND < 7]
    lists = {("Pause", 260): [(4 * SECOND, 0)], ("Resume", 261): [(7 * SECOND, 0)], ("Cue", 1): [(9 * SECOND, 0)]}
    recording = read(write_plexon(tmp_path / "a.plx", spikes, {}, 100, events=lists), trigger="Cue")
    assert gaps_of(recording).tolist() == [[4, 3]]
    assert events_of(recording) == [(9, 0, "Cue")]
    counts = np.nan_to_num(values(recording)[0])
    assert np.array_equal(counts, np.bincount([tick // 30 for tick, _, _ in spikes]))


@pytest.mark.parametrize(("bits", "step_mv"), [(12, 1), (16, 1 / 16)])
def test_the_analog_channels_of_plexon_are_in_millivolts(tmp_path, bits, step_mv):
    path = write_plexon(tmp_path / "a.plx", SPIKES, {"FP01": NUMBERS[0]}, 100, analog_bits=bits)
    assert np.allclose(values(read(path, variable=PLEXON_STREAM)), 1e-3 * step_mv * NUMBERS[:1])


@pytest.mark.parametrize("unit", [None, "mV"])
def test_a_track_of_plexon_stays_in_millivolts(tmp_path, unit):
    path = write_plexon(tmp_path / "a.plx", SPIKES, {"FP01": NUMBERS[0], "FP02": NUMBERS[1]}, 100)
    assert np.array_equal(track(read(path, variable=PLEXON_STREAM, channels=["FP01"], unit=unit), "FP02"), NUMBERS[1])


def test_a_paused_spike2_file_gives_each_spike_and_marker_once(paused):
    recording = read(paused, trigger="Keyboard,Lever")
    assert recording.channels == ("1.1",)
    assert np.flatnonzero(values(recording)[0] == 1).tolist() == [*range(5, 3000, 50), *range(6005, 9000, 50)]
    assert np.nansum(values(recording)) == 120
    assert events_of(recording) == [(1, 0, "7"), (2, 0, "Lever"), (7, 0, "8"), (8, 0, "Lever")]
    assert gaps_of(recording).tolist() == [[3, 3]]
    assert track(recording, "LFP")[6005] == pytest.approx(NUMBERS[0, 300])


def test_the_samples_of_a_paused_spike2_file_keep_their_events_in_place(paused):
    recording = read(paused, variable="Signal stream 0", trigger="Lever")
    assert events_of(recording) == [(2, 0, "Lever"), (8, 0, "Lever")]
    assert np.allclose(values(recording)[0, 601:], 1e-3 * NUMBERS[0, 301:])


def test_a_level_channel_of_spike2_is_not_offered(paused, command):
    assert "lists of events: Keyboard, Lever." in " ".join(command("inspect", paused)[1].split())
    with pytest.raises(InputError, match=r"Door .* rising edges .* --events"):
        read(paused, trigger="Door")


def test_the_tags_of_an_axon_file_are_not_offered(tmp_path, command):
    path = write_axon(tmp_path / "a.abf", [(0, NUMBERS)], [(200, "rest"), (400, "move")])
    status, printed, _ = command("inspect", path)
    assert status == 0
    assert "Tag" not in printed
    with pytest.raises(InputError, match=r"tags wrong times and texts\. Give the labels with --events"):
        read(path, trigger="Tag")


def test_the_sweeps_of_an_axon_file_start_at_their_own_times(tmp_path):
    recording = read(write_axon(tmp_path / "a.abf", [(0, NUMBERS[:, :300]), (1000, NUMBERS[:, 300:])]))
    assert np.allclose(gaps_of(recording), [[0.3, 0.7]])
    assert np.allclose(values(recording)[:, 1001:], 1e-3 * NUMBERS[:, 301:])


@pytest.mark.parametrize("sensors", [1, 2])
def test_the_temperature_sensors_of_an_intan_file_are_passed_over(tmp_path, sensors):
    recording = read(write_intan(tmp_path / "a.rhd", NUMBERS, sensors))
    assert recording.channels == ("A-000", "A-001")
    assert np.allclose(1e6 * values(recording), 0.195 * NUMBERS, atol=1e-3)


def test_a_nev_packet_that_is_stamped_a_little_early_restarts_no_clock(tmp_path):
    spikes = [*SPIKES[:300], SPIKES[301], SPIKES[300], *SPIKES[302:]]
    recording = read(write_nev(tmp_path / "a.nev", spikes))
    assert np.array_equal(values(recording)[0], np.bincount(TICKS // 30))


def test_spike_times_that_are_stored_as_events_are_read_on_request(tmp_path):
    path = write_neuroexplorer(tmp_path / "a.nex", {}, {}, 100, events={"cell1": TICKS, "Cue": [SECOND]})
    with pytest.raises(InputError, match=r"only lists of events: cell1, Cue\. .* --variable events"):
        read(path)
    with pytest.warns(InputWarning, match=r"taken for units: cell1\."):
        recording = read(path, variable="events", trigger="Cue")
    assert np.array_equal(values(recording), [np.bincount(TICKS // 30)])
    assert events_of(recording) == [(1, 0, "Cue")]


@pytest.mark.parametrize(
    ("files", "given", "maker"),
    [
        (["structure.oebin"], ".", "Open Ephys"),
        (["Record Node 101/experiment1/recording1/structure.oebin"], ".", "Open Ephys"),
        (["100_CH1.continuous"], ".", "Open Ephys"),
        (["structure.oebin", "continuous/board/continuous.dat"], "continuous/board/continuous.dat", "Open Ephys"),
        (["block.tsq"], ".", "TDT"),
    ],
)
def test_the_folder_of_a_format_that_is_not_read_is_named(tmp_path, files, given, maker):
    for name in files:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(bytes(2048))
    with pytest.raises(InputError, match=f"{maker} recording.* Export it"):
        read(tmp_path / given)


def test_a_private_name_that_neo_has_dropped_is_blamed_on_its_version(tmp_path, monkeypatch):
    parse = PlexonRawIO._parse_header

    def parse_without_the_map(file):
        parse(file)
        del file._memmap

    monkeypatch.setattr(PlexonRawIO, "_parse_header", parse_without_the_map)
    path = write_plexon(tmp_path / "a.plx", SPIKES, {"FP01": NUMBERS[0]}, 100)
    with pytest.raises(BackendError, match=r"PlexonRawIO\._memmap") as raised:
        values(read(path, variable=PLEXON_STREAM, channels=["FP01"]))
    assert advised_pin(raised.value) in pins()


def test_a_private_name_that_mne_has_dropped_is_blamed_on_its_version():
    raw = mne.io.RawArray(1e-6 * NUMBERS, mne.create_info(["C3", "C4"], 100, "eeg"), verbose="error")
    del raw._orig_units
    with pytest.raises(BackendError, match=r"RawArray\._orig_units") as raised:
        as_recording(raw)
    assert advised_pin(raised.value) in pins()


def advised_pin(error):
    return re.search(r"pip install (\S+)", str(error))[1]


def pins():
    return (TESTS.parent / "constraints.txt").read_text().split()
