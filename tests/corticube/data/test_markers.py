"""Markers, triggers and housekeeping mean the same from a file, a `Raw` and a `Recording`."""

import json
from contextlib import nullcontext

import edfio
import mne
import numpy as np
import pytest
from helpers import RATE_HZ, SMALL, member, toy_signal, write_edf

import corticube
from corticube import InputError, InputWarning, Recording, read
from corticube.data.labels import seconds_per_label
from corticube.data.reading import as_recording
from corticube.data.reading.timeline import trigger_events
from corticube.data.recording import contents_of, read_blocks

SAMPLES, EVENTS = toy_signal(2, seconds=10)
SAMPLE_S = 1 / RATE_HZ


def raw_with(events, codes=None):
    rows, types = ([], []) if codes is None else (np.atleast_2d(codes), ["stim"] * len(np.atleast_2d(codes)))
    names = [*"12345678", *(f"STI {n + 1:03}" for n in range(len(rows)))]
    raw = mne.io.RawArray([*SAMPLES, *rows], mne.create_info(names, RATE_HZ, ["eeg"] * 8 + types), verbose=False)
    return raw.set_annotations(mne.Annotations(*zip(*events, strict=True))) if events else raw


@pytest.fixture(params=["edf", "table", "Raw", "Recording"])
def annotated(request, tmp_path):
    def make(events):
        if request.param == "Raw":
            return as_recording(raw_with(events))
        if request.param == "Recording":
            return Recording(SAMPLES, RATE_HZ, events=events)
        if request.param == "table":
            rows = ["onset\tduration\ttrial_type", *("\t".join(map(str, event)) for event in events)]
            (tmp_path / "day_events.tsv").write_text("\n".join(rows))
        return read(write_edf(tmp_path / "day.edf", SAMPLES, events if request.param == "edf" else ()))

    return make


def seconds(recording):
    return seconds_per_label(recording.events, recording.duration_s)


def lost_blocks(recording):
    return [n for n, block in enumerate(read_blocks(recording, [0], 10)) if np.isnan(block).any()]


def pulses(idle, width=2):
    codes = np.full(2000, float(idle))
    codes[200 : 200 + width], codes[600 : 600 + width] = idle + 1, idle + 2
    return codes


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([(1, SAMPLE_S, "a"), (4, SAMPLE_S, "b")], {"a": 3, "b": 6}),
        ([(1, 2 * SAMPLE_S, "a"), (4, 1, "b")], {"a": 0.01, "b": 1}),
        ([(1, 0, "a"), (2, 0, "n/a"), (4, 3, "b"), (5, 0, "n/a")], {"a": 1, "b": 3}),
        ([(0, 0, "a"), (3, 0, "b"), (8, 1, "a")], {"a": 4, "b": 5}),
        (
            [(1, 1, "good"), (2, 1, "bad"), (3, 1, "badge"), (4, 1, "edges")],
            dict.fromkeys(["good", "bad", "badge", "edges"], 1),
        ),
    ],
    ids=["points", "short", "ended", "no remnant", "no housekeeping"],
)
def test_how_long_labels_last(annotated, events, expected):
    recording = annotated(events)
    assert (seconds(recording), lost_blocks(recording)) == (pytest.approx(expected), [])


def test_cropping_leaves_a_remnant_only_in_a_files_own_events(annotated, request):
    own = request.node.callspec.id in ("edf", "Raw")
    assert seconds(annotated([(0, 0, "a"), (1, 3, "b"), (4, 2, "a")])) == {"a": 2 if own else 3, "b": 3}
    with nullcontext() if own else pytest.warns(InputWarning, match="a at 0 s is left out"):
        assert seconds(annotated([(0, 0, "a"), (0, 4, "b"), (4, 2, "a")])) == {"a": 2, "b": 4}


@pytest.mark.parametrize("label", ["BADmuscle", "BadSegment"])
def test_a_bad_stretch_needs_no_underscore(annotated, label):
    recording = annotated([(0, 10, "BADGE"), (5, 0.1, label)])
    assert (seconds(recording), lost_blocks(recording)) == ({"BADGE": 10}, [100, 101])


def test_a_tables_bad_stretch_holds_whatever_gives_the_labels(tmp_path):
    path = write_edf(tmp_path / "day.edf", [*SAMPLES, pulses(0) * 1e-6], [(0, 10, "own")])
    (tmp_path / "day_events.tsv").write_text("onset\tduration\ttrial_type\n5\t0.1\tBAD_blink\n")
    recordings = [read(path), read(path, trigger=read(path).channels[-1])]
    (tmp_path / "day_labels.tsv").write_text("state\n" + "row\n" * 100)
    recordings.append(read(path))
    assert [list(seconds(each)) for each in recordings] == [["own"], ["1", "2"], ["row"]]
    assert [lost_blocks(each) for each in recordings] == [[100, 101]] * 3


@pytest.mark.parametrize(("ends", "expected"), [((3, 5), {"a": 2, "b": 1}), ((0.2, 0.1), {"a": 3, "b": 6})])
def test_a_column_of_ends_gives_the_durations(tmp_path, ends, expected):
    (tmp_path / "day_events.csv").write_text("Onset,Offset (s),Label\n1,{},a\n4,{},b\n".format(*ends))
    assert seconds(read(write_edf(tmp_path / "day.edf", SAMPLES))) == expected


@pytest.mark.parametrize("idle", [0, 65280])
def test_lines_that_switch_a_sample_apart_give_one_code(idle):
    codes = idle + np.repeat([0, 1, 3, 2, 0, 12, 1, 0], [199, 1, 5, 1, 394, 5, 1, 400]).astype(float)
    assert [int(event.label) - idle for event in trigger_events(codes, RATE_HZ)] == [3, 12, 1]


def test_housekeeping_flags_blocks_and_neither_labels_nor_ends_a_cue(annotated):
    breaks = [(0, 0, "New Segment/"), (2, 7, "boundary"), (3, 0, "BAD boundary"), (3, 0, "EDGE boundary")]
    recording = annotated([(1, 0, "a"), *breaks, (5, 0.2, "BAD_muscle"), (6, 0, "b"), (9, 0, "Recording ends")])
    assert (seconds(recording), lost_blocks(recording)) == ({"a": 5, "b": 4}, [40, 60, 100, 101, 102, 103])


def test_a_bad_stretch_is_neither_learned_nor_scored_nor_felt(trained):
    marked, spoilt = [*EVENTS, (4, 1, "BAD_")], SAMPLES.copy()
    spoilt[:, 800:1000] *= 1000
    before = member(trained).network.readouts["state"].updates
    assert corticube.evaluate(trained, Recording(spoilt, RATE_HZ, events=marked))["blocks"] == 180
    clean = corticube.Decoder(trained._model).run(Recording(SAMPLES, RATE_HZ, events=marked), adapt="supervised")
    assert trained.run(Recording(spoilt, RATE_HZ, events=marked), adapt="supervised") == clean
    assert member(trained).network.readouts["state"].updates == before + 180


def test_a_bad_stretch_does_not_release_the_updates_of_its_cue(trained):
    """The cue contradicts the training, so any lesson that acted would raise the score."""
    moving = SAMPLES.copy()
    moving[:4] = 3e-6 * np.random.default_rng(0).standard_normal((4, 2000))
    recording = Recording(moving, RATE_HZ, events=[(0, 10, "rest"), (8, 0.5, "BAD_")])
    fixed, adapted = (corticube.evaluate(trained, recording, adapt=adapt) for adapt in ((), "supervised"))
    assert fixed["confusion"] == adapted["confusion"]


def test_an_events_table_and_a_cut_keep_the_files_own_marks(tmp_path, command):
    path = write_edf(tmp_path / "day.edf", SAMPLES, [(0, 9, "old"), (3, 2, "BAD_blink"), (7, 0, "boundary")])
    (tmp_path / "day_events.tsv").write_text("onset\tduration\ttrial_type\n0\t9\tnew\n")
    found = json.loads(command("inspect", path, "--start", 4, "--json")[1])
    assert (found["seconds_per_label"], found["gaps"], found["flagged_stretches"], found["flagged_blocks"]) == (
        {"new": 5},
        [{"onset_s": 3, "duration_s": 0}],
        [{"onset_s": 0, "duration_s": 1, "label": "BAD_blink"}],
        11,
    )
    assert "Breaks of unknown length: at 7 s\nMarked bad: 2 s at 3 s" in command("inspect", path)[1]


@pytest.mark.parametrize("idle", [0, 254, 65280, -256])
@pytest.mark.parametrize("width", [1, 20, 50])
def test_the_idle_level_is_no_event(idle, width):
    assert trigger_events(pulses(idle, width), RATE_HZ) == [(1, 0, str(idle + 1)), (3, 0, str(idle + 2))]
    assert trigger_events(pulses(idle, 0), RATE_HZ) == []


def test_levels_with_short_returns_to_zero_are_levels():
    codes = np.repeat([1, 0, 2, 0, 1], [400, 2, 400, 2, 400]).astype(float)
    assert [event[1:] for event in trigger_events(codes, RATE_HZ)][::2] == [(2, "1"), (2, "2"), (2, "1")]
    assert trigger_events(np.full(400, 2.0), RATE_HZ) == [(0, 2, "2")]


def test_neither_housekeeping_nor_an_empty_channel_hides_the_triggers():
    recording = as_recording(raw_with([(5, 0, "EDGE boundary"), (8, 1, "BAD_")], [np.zeros(2000), pulses(0)]))
    assert recording.events == [(1, 0, "1"), (3, 0, "2")]


def test_noise_under_a_triggers_name_gives_no_labels():
    assert as_recording(raw_with([], np.random.default_rng(0).normal(900, 20, 2000))).events == []


@pytest.mark.parametrize("name", ["Status", "STATUS"])
def test_biosemis_flags_are_no_codes_and_its_pause_is_a_break(tmp_path, name):
    bits = pulses(0xFF00).astype(np.int32) | 0x140000
    bits[:200] |= 1 << 16
    bits[1000:1200] |= 1 << 16
    full = (-(2**23), 2**23 - 1)
    signals = [
        edfio.BdfSignal(SAMPLES[0] * 1e6, RATE_HZ, label="A1", physical_dimension="uV"),
        edfio.BdfSignal(bits.astype(float), RATE_HZ, label=name, physical_range=full),
    ]
    edfio.Bdf(signals).write(tmp_path / "day.bdf")
    recording = read(tmp_path / "day.bdf")
    assert (seconds(recording), lost_blocks(recording)) == ({"65281": 2, "65282": 7}, [100])


def test_too_few_labels_name_the_option_that_finds_more(tmp_path):
    path = write_edf(tmp_path / "day.edf", SAMPLES)
    (tmp_path / "day_events.tsv").write_text("onset\tduration\ttrial_type\tvalue\n0\t5\tcue\t1\n5\t5\tcue\t2\n")
    sources = {"--column label=value": path, "--trigger.*STI 001, STI 002": raw_with([], [pulses(0), pulses(4)])}
    for option, source in (sources | {"--trigger.*STI 001": raw_with([(0, 0, "start")], pulses(0))}).items():
        with pytest.raises(InputError, match=option):
            corticube.fit(source, settings=SMALL)


def test_a_table_beside_a_paused_recording_counts_stored_time(tmp_path):
    path = tmp_path / "day.vhdr"
    mne.export.export_raw(path, raw_with([]), verbose="error")
    head = path.with_suffix(".vmrk").read_text().partition("Mk1=")[0]
    segments = "Mk1=New Segment,,1,1,0,20200101120000000000\nMk2=New Segment,,1001,1,0,20200101120025000000\n"
    path.with_suffix(".vmrk").write_text(head + "\n" + segments)
    (tmp_path / "day_events.tsv").write_text("onset\tduration\ttrial_type\n1\t4\ta\n5\t2\tb\n")
    recording = read(path)
    assert (recording.events, contents_of(recording).interruptions.gaps[0][:2]) == (
        [(1, 4, "a"), (25, 2, "b")],
        (5, 20),
    )
