"""Files with several streams or series, each on its own time stamps."""

import datetime
import struct

import numpy as np
import pynwb
import pytest
from helpers import RATE_HZ, SMALL, toy_signal, values

import corticube
from corticube import InputError, InputWarning, read

SAMPLES = toy_signal(2, seconds=20, channels=4)[0]
TIMES_S = 500 + np.arange(4000) / RATE_HZ


def stream(kind, stated_hz, times_s, values, channels=()):
    """The header and the stamped samples of an XDF stream. A channel is a name, a type and a unit."""
    texts = isinstance(values[0], str)
    rows = [bytes([1, len(row)]) + row.encode() if texts else np.asarray(row, "<f4").tobytes() for row in values]
    fields = {"name": kind, "type": kind, "channel_count": 1 if texts else np.size(values[0])}
    fields |= {"nominal_srate": stated_hz, "channel_format": "string" if texts else "float32"}
    entry = "<channel><label>{}</label><type>{}</type><unit>{}</unit></channel>"
    fields["desc"] = f"<channels>{''.join(entry.format(*each) for each in channels)}</channels>"
    header = "<info>" + "".join(f"<{key}>{value}</{key}>" for key, value in fields.items()) + "</info>"
    stamped = b"".join(struct.pack("<Bd", 8, time_s) + row for time_s, row in zip(times_s, rows, strict=True))
    return header.encode(), struct.pack("<BI", 4, len(rows)) + stamped


@pytest.fixture
def xdf(tmp_path):
    def write(*streams, **options):
        chunks = [
            struct.pack("<BIHI", 4, len(content) + 6, tag, number) + content
            for number, contents in enumerate(streams, 1)
            for tag, content in enumerate(contents, 2)
        ]
        head = b"<info><version>1.0</version></info>"
        (tmp_path / "day.xdf").write_bytes(b"XDF:" + struct.pack("<BIH", 4, len(head) + 2, 1) + head + b"".join(chunks))
        return read(tmp_path / "day.xdf", **options)

    return write


EEG = stream("EEG", RATE_HZ, TIMES_S, SAMPLES.T)


def test_a_drop_out_keeps_its_time_and_markers_their_samples_on_a_drifting_clock(xdf):
    def clock(times_s):
        return 500 + 1.002 * (np.asarray(times_s) - 500)

    kept = np.r_[:1500, 1560:4000]
    stamps_s = clock(TIMES_S) + np.random.default_rng(0).normal(0, 0.002, 4000)
    recording = xdf(
        stream("EEG", RATE_HZ, stamps_s[kept], SAMPLES.T[kept]), stream("Markers", 0, clock([502, 518]), "ab")
    )
    assert np.flatnonzero(np.isfinite(values(recording)[0])).tolist() == kept.tolist()
    assert [event.onset_s for event in recording.events] == pytest.approx([2, 18], abs=0.005)


@pytest.mark.parametrize(
    "markers",
    [
        stream("Markers", 1000, [500.1, 500.9, 504], "121"),
        stream("Markers", 1000, [500.1, 500.9, 504], [1, 2, 1]),
        stream("cues", RATE_HZ, [500.1, 500.9, 504], [1, 2, 1]),
        stream("Markers", RATE_HZ, TIMES_S, np.bincount([20, 180, 180, 800], minlength=4000)),
    ],
    ids=["text", "numbers", "untyped", "dense"],
)
def test_markers_in_a_stream_that_states_a_rate(xdf, markers):
    assert xdf(EEG, markers).events == [(0.1, 0, "1"), (0.9, 0, "2"), (4, 0, "1")]


@pytest.mark.parametrize("origin_s", [0, 1.6e9])
def test_markers_on_another_clock_are_named(xdf, origin_s):
    with pytest.warns(InputWarning, match="2 of the 2 markers.*outside.*different clocks"):
        assert xdf(EEG, stream("Markers", 0, [origin_s, origin_s + 4], "ab")).events == []


def test_the_last_marker_before_the_signal_is_still_in_force(xdf):
    with pytest.warns(InputWarning, match="1 of the 4 markers"):
        recording = xdf(EEG, stream("Markers", 0, [490, 499, 503, 505], ["a", "b", "", "c"]))
    assert recording.events == [(0, 3, "b"), (5, 0, "c")]


def test_a_slow_measurement_gives_no_markers(xdf):
    battery = stream("Battery", 0, [503, 513], [90, 89])
    unnamed = stream("Sensor", 0, TIMES_S[::100], SAMPLES[0, ::100])
    assert xdf(EEG, battery, unnamed, stream("Flicker", 0, [502, 518], [7.5, 12])).events == [
        (2, 0, "7.5"),
        (18, 0, "12"),
    ]


@pytest.mark.parametrize("rows", [3800, 190])
def test_a_labels_table_may_lack_the_rows_of_a_drop_out(xdf, tmp_path, rows):
    (tmp_path / "day_labels.tsv").write_text("state\n" + "a\n" * (rows // 2) + "b\n" * (rows // 2))
    kept = np.r_[:1000, 1200:4000]
    assert xdf(stream("EEG", RATE_HZ, TIMES_S[kept], SAMPLES.T[kept])).events == [(0, 10.5, "a"), (10.5, 9.5, "b")]


def test_a_missing_or_wrong_rate(xdf):
    assert xdf(stream("EEG", 0, TIMES_S, SAMPLES.T)).rate_hz == RATE_HZ
    with pytest.warns(InputWarning, match="--rate 200"):
        xdf(stream("EEG", 256, TIMES_S, SAMPLES.T))
    assert xdf(stream("EEG", 256, TIMES_S, SAMPLES.T), rate_hz=200).duration_s == 20


def test_types_pick_the_stream_and_its_channels_and_a_power_of_ten_is_a_unit(xdf):
    channels = [("ACC1", "seeg", "-6"), ("C3", "signal", "microvolts"), ("A3", "EOG", "-6"), ("A4", "AUX", "0")]
    streams = stream("EEG", RATE_HZ, TIMES_S, SAMPLES.T * 1e6, channels), stream("EMG", RATE_HZ, TIMES_S, SAMPLES.T)
    np.testing.assert_allclose(values(xdf(*streams)), SAMPLES[:2], rtol=1e-6)
    with pytest.raises(InputError, match=r"--channels: 1 \(emg\)"):
        xdf(*streams, variable="EMG")


def write_nwb(path, copied=False, timing=None, step=1.0, bad="bad"):
    start = datetime.datetime(2020, 1, 1, tzinfo=datetime.timezone.utc)
    file = pynwb.NWBFile(session_description="test", identifier="id", session_start_time=start)
    device = file.create_device("amplifier")
    groups = {name: file.create_electrode_group(name, name, "M1", device) for name in ("grid", "EMG")}
    file.add_electrode_column(bad, "whether it is broken")
    for number, group in enumerate(["grid", "grid", "grid", "EMG"]):
        file.add_electrode(id=number, group=groups[group], location="M1", **{bad: number == 1})

    def series(gain):
        region = file.create_electrode_table_region(list(range(4)), "all")
        times = timing or {"rate": RATE_HZ, "starting_time": 500.0}
        data = SAMPLES.T[: len(times.get("timestamps", SAMPLES.T))] * gain / step
        return pynwb.ecephys.ElectricalSeries(
            name="ecog", data=data, electrodes=region, conversion=1e-6 * step, **times
        )

    file.add_acquisition(series(1e6))
    if copied:
        file.create_processing_module("ecephys", "halved").add(series(5e5))
    file.add_trial_column("cue", "the cue")
    file.add_trial(501.0, 503.0, cue=1)
    file.add_trial(515.0, 517.0, cue=2)
    file.add_invalid_time_interval(504.0, 505.0)
    with pynwb.NWBHDF5IO(path, "w") as out:
        out.write(file)
    return path


@pytest.mark.parametrize("written", [{}, {"step": 0.195, "bad": "Bad"}], ids=str)
def test_nwb_marks_and_units(tmp_path, written):
    path, expected = write_nwb(tmp_path / "day.nwb", **written), SAMPLES[[0, 2]].copy()
    expected[:, 800:1000] = np.nan
    for unit in (None, "uV"):
        np.testing.assert_allclose(values(read(path, unit=unit)), expected)
    with pytest.raises(InputError, match=r"--column label=cue \(1, 2\)"):
        corticube.fit(path, settings=SMALL)


def test_nwb_trials_stay_in_place_after_a_gap(tmp_path):
    path = write_nwb(tmp_path / "day.nwb", timing={"timestamps": np.delete(TIMES_S, slice(2000, 2400))})
    recording = read(path, columns={"label": "cue"})
    assert (recording.rate_hz, recording.duration_s, recording.events) == (200, 20, [(1, 2, "1"), (15, 2, "2")])


def test_two_nwb_series_of_one_name_are_both_offered(tmp_path):
    path = write_nwb(tmp_path / "day.nwb", copied=True)
    with pytest.raises(InputError, match=r"--variable(?=.*acquisition/ecog)(?=.*processing/ecephys/ecog)"):
        read(path)
    stored, halved = (values(read(path, variable=name)) for name in ("acquisition/ecog", "ecephys/ecog"))
    np.testing.assert_allclose(halved, stored / 2)
