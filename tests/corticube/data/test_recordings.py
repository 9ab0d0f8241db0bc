"""Recordings as people really have them."""

import datetime
import json
import warnings
from importlib.metadata import version

import edfio
import h5py
import mne
import numpy as np
import pynwb
import pytest
import pyxdf
import scipy.io
from helpers import RATE_HZ, SMALL, member, scores, toy_recording, toy_signal, values, write_edf

import corticube
from corticube import Decoder, InputError, InputWarning, Recording, read
from corticube.data.recording import contents_of
from corticube.support import limits

SAMPLES, EVENTS = toy_signal(2, seconds=20)
NAMES = list("12345678")


def signal(row=0, rate_hz=RATE_HZ, scale=1e6, **header):
    header = {"label": NAMES[row], "physical_dimension": "uV"} | header
    return edfio.EdfSignal(SAMPLES[row, : round(20 * rate_hz)] * scale, rate_hz, **header)


def patched(path, *replacements):
    data = path.read_bytes()
    for old, new in replacements:
        assert old in data
        data = data.replace(old, new, 1)
    path.write_bytes(data)
    return path


def inspected(command, *words):
    status, output, errors = command("inspect", *words, "--json")
    assert status == 0, errors
    return json.loads(output)


def own_library(path):
    """Each channel's values in volts, where its unit is one of voltage."""
    if path.suffix == ".xdf":
        stream = next(
            s
            for s in pyxdf.load_xdf(path)[0]
            if np.size(s["time_series"]) and s["info"]["channel_format"] != ["string"]
        )
        return list(stream["time_series"].T)
    if path.suffix == ".vhdr":
        return list(mne.io.read_raw(path, verbose="error").get_data())
    edf = (
        edfio.read_bdf(path, header_encoding="latin-1")
        if path.suffix == ".bdf"
        else edfio.read_edf(path, False, header_encoding="latin-1")
    )
    return [each.data * {"uV": 1e-6, "mV": 1e-3}.get(each.physical_dimension, 1) for each in edf.signals]


def test_every_public_file_gives_its_librarys_values_or_names_the_cause(data, command):
    paths = [
        path
        for folder in ("formats", "gripforce/bids")
        for path in (data / folder).rglob("*")
        if path.suffix in (".edf", ".bdf", ".vhdr", ".xdf")
    ]
    assert len(paths) > 20
    for path in paths:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = inspected(command, path)
            try:
                recording = read(path)
            except InputError as error:
                assert "with --channels" in str(error) == " ".join(found["problems"]), path
                recording = read(path, channels=found["channels"][:1] or ["*"])
            theirs = own_library(path)
        for row in values(recording):
            known = np.isfinite(row)  # a gap adds samples, and a break hides one
            stored = [other[known] if len(other) == len(row) else other for other in theirs]
            assert known.any() and any(
                len(other) == known.sum() and np.allclose(row[known], other, rtol=1e-6, atol=1e-13) for other in stored
            ), path


def test_a_clock_reset_is_named_and_makes_no_gap_of_days(data):
    with pytest.warns(InputWarning) as warned:
        recording = read(data / "formats/xdf/clock_resets.xdf")
    if version("pyxdf").startswith("1.16."):
        assert any("clock reset" in str(each.message) for each in warned)
        assert (recording.sample_count, recording.events) == (27_815, [])
    else:  # it mends the reset, which leaves the true gap of 274 s
        assert (recording.sample_count, recording.events[1].label) == (55_201, "Test")


def test_public_annotations_and_bids_sidecars(data, command):
    for name in (
        "eegmmidb/S004/S004R03.edf",
        "formats/pyedflib/test_utf8.edf",
        "formats/mne-python/test_edf_stim_channel.edf",
    ):
        notes = mne.read_annotations(data / name)
        events = inspected(command, data / name)["events"]
        assert sorted((e["label"], round(e["onset_s"], 4)) for e in events) == sorted(
            zip(notes.description, notes.onset.round(4), strict=True)
        )
    miller = inspected(command, next((data / "formats/bids-miller2007").rglob("*.vhdr")))
    assert (miller["mains_hz"], miller["channels_with_positions"], miller["events"][0]["label"]) == (
        60,
        len(miller["channels"]),
        "hand_cue",
    )
    assert "fewer than one block" in miller["problems"][0]
    path = next((data / "gripforce/bids").rglob("*.vhdr"))
    grip = inspected(command, path)
    assert "implausible amplitudes: LFP_RIGHT_0" in grip["warnings"][0]
    assert grip["dropped_channels"] == [{"name": "MOV_RIGHT", "reason": "misc"}]
    assert 1e-6 < values(read(path, unit="pV")).std() < 1e-3


@pytest.mark.parametrize("ending", ["edf", "bdf", "vhdr", "fif", "set", "nwb", "mat", "npz", "h5", "csv"])
def test_the_same_signal_gives_the_same_decisions_in_every_format(_compiled, tmp_path, ending):
    path, options = tmp_path / f"day_raw.{ending}", {}
    raw = mne.io.RawArray(SAMPLES, mne.create_info(NAMES, RATE_HZ, "eeg"), verbose=False)
    if ending in ("edf", "bdf", "vhdr", "set"):
        mne.export.export_raw(path, raw, verbose="error")
    elif ending == "fif":
        raw.save(path, verbose="error")
    elif ending == "nwb":
        write_nwb(path)
    elif ending == "mat":
        scipy.io.savemat(path, {"eeg": SAMPLES.T * 1e6, "Fs": RATE_HZ, "onsets": np.arange(5)})
        options = {"unit": "uV"}
    elif ending == "npz":
        np.savez(path, x=SAMPLES[::-1], noise=np.ones((3, 9)), channels=NAMES[::-1])
        options = {"rate_hz": RATE_HZ, "variable": "x"}
    elif ending == "h5":
        with h5py.File(path, "w") as file:
            file["session/signal"], file.attrs["sfreq"] = SAMPLES, RATE_HZ
    else:
        np.savetxt(
            path, np.vstack([np.arange(4000) / RATE_HZ, SAMPLES]).T, delimiter=",", header=",".join(["Time", *NAMES])
        )
        options = {"rate_hz": RATE_HZ}
    recording = read(path, **options)
    np.testing.assert_allclose(values(recording)[:: -1 if ending == "npz" else 1], SAMPLES, atol=3e-9)
    ours, exact = (Decoder(_compiled).run(each) for each in (recording, Recording(SAMPLES, RATE_HZ)))
    assert np.mean([left.state == right.state for left, right in zip(ours, exact, strict=True)]) >= 0.98
    assert ending != "nwb" or recording.events == [pytest.approx((1, 2, "move"))]


def write_nwb(path):
    file = pynwb.NWBFile(
        session_description="test",
        identifier="id",
        session_start_time=datetime.datetime(2020, 1, 1, tzinfo=datetime.timezone.utc),
    )
    group = file.create_electrode_group("grid", "grid", "M1", file.create_device("amplifier"))
    for number in range(1, 9):
        file.add_electrode(id=number, group=group, location="M1")
    region = file.create_electrode_table_region(list(range(8)), "all")
    file.add_acquisition(
        pynwb.ecephys.ElectricalSeries(
            name="ecog", data=SAMPLES.T * 1e6, electrodes=region, conversion=1e-6, rate=RATE_HZ, starting_time=5.0
        )
    )
    file.add_trial_column("cue", "the cue")
    file.add_trial(6.0, 8.0, cue="move")
    with pynwb.NWBHDF5IO(path, "w") as out:
        out.write(file)


def test_an_odd_rate_and_odd_records_do_not_drift_in_an_hour(tmp_path):
    rate_hz, path = 600.615, tmp_path / "hour.edf"
    noise = np.random.default_rng(0).standard_normal(120_123 * 18) * 10
    edfio.Edf([edfio.EdfSignal(noise, rate_hz, label="1", physical_dimension="uV")], data_record_duration=200).write(
        path
    )
    recording = read(path)
    short = Recording(noise[None, :6000] * 1e-6, rate_hz, events=[(0, 5, "a"), (5, 5, "b")])
    tiny = {
        "reservoir.size": 2,
        "block_ms": 1000,
        "cube.step_ms": 10,
        "cube.tau_synapse_ms": 20,
        "frontend.kind": "shift",
    }
    assert (recording.rate_hz, recording.duration_s) == (rate_hz, 3600)
    assert corticube.fit(short, settings=tiny).run(recording)[-1].time_s == pytest.approx(
        len(noise) // 601 * 601 / rate_hz, abs=1e-9
    )


@pytest.mark.parametrize(("count", "lost"), [(b"20      ", "1 s are lost"), (b"-1      ", r"0\.9\d+ s are lost")])
def test_a_cut_file_gives_its_whole_records_and_says_what_was_lost(tmp_path, count, lost):
    path = patched(write_edf(tmp_path / "day.edf", SAMPLES), (b"20      1 ", count + b"1 "))
    assert read(path).duration_s == 20
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.warns(InputWarning, match=lost):
        np.testing.assert_allclose(values(read(path)), SAMPLES[:, :3800], atol=4e-9)


@pytest.mark.parametrize(
    ("unit", "scale"),
    [
        (b"\xb5V ", 1e6),
        ("\N{MICRO SIGN}V".encode(), 1e6),
        ("\N{GREEK SMALL LETTER MU}V".encode(), 1e6),
        (b"UV ", 1e6),
        (b"mV ", 1e3),
        (b"nV ", 1e9),
    ],
)
def test_units(tmp_path, unit, scale):
    edfio.Edf([signal(scale=scale)]).write(tmp_path / "day.edf")
    np.testing.assert_allclose(values(read(patched(tmp_path / "day.edf", (b"uV ", unit))))[0], SAMPLES[0], atol=1e-8)


@pytest.mark.parametrize(
    ("unit", "warning"), [("a.u.", r"unknown units.*1 \(a\.u\.\)"), ("V", "implausible amplitudes: 1 ")]
)
def test_a_wrong_unit_is_warned_of_and_can_be_overridden(tmp_path, unit, warning):
    edfio.Edf([signal(physical_dimension=unit)]).write(tmp_path / "day.edf")
    with pytest.warns(InputWarning, match=warning):
        read(tmp_path / "day.edf")
    np.testing.assert_allclose(values(read(tmp_path / "day.edf", unit="uV"))[0], SAMPLES[0], atol=1e-8)


def test_a_physical_maximum_below_the_minimum_is_a_negative_gain(tmp_path):
    path = patched(
        write_edf(tmp_path / "day.edf", SAMPLES[:1]),
        (b"200     32767", b"-200    32767"),
        (b"-200    -32768", b"200     -32768"),
    )
    np.testing.assert_allclose(values(read(path))[0], -SAMPLES[0], atol=1e-8)


def test_channels_are_picked_before_rates_are_compared(tmp_path, command, compiled):
    path = tmp_path / "day.edf"
    edfio.Edf([*map(signal, range(8)), signal(0, 50, label="ECG"), signal(1, 100, label="Fp1")]).write(path)
    with pytest.raises(InputError, match=r"200 Hz: 1, 2.*; 100 Hz: Fp1\)"):
        read(path)
    found = inspected(command, path)
    assert (found["dropped_channels"], len(found["problems"])) == ([{"name": "ECG", "reason": "ecg"}], 1)
    assert read(path, channels=["fp*"]).rate_hz == 100
    assert len(compiled.run(path)) == 400


def test_repeated_labels_pair_up_in_order(tmp_path):
    names = ["A", "A", *NAMES[2:]]
    decoder = corticube.fit(write_edf(tmp_path / "day.edf", SAMPLES, EVENTS, names), settings=SMALL).compile()
    order = [7, 0, 6, 1, 2, 3, 4, 5]
    moved = write_edf(tmp_path / "moved.edf", SAMPLES[order], names=[names[row].lower() for row in order])
    assert Decoder(decoder._model).run(moved) == decoder.run(tmp_path / "day.edf")


@pytest.mark.parametrize(
    ("width", "expected"),
    [(2, [(1, 0, "7"), (3, 0, "9")]), (200, [(0, 1, "0"), (1, 1, "7"), (2, 1, "0"), (3, 1, "9"), (4, 16, "0")])],
)
def test_a_trigger_channel_gives_pulses_or_levels(tmp_path, width, expected):
    codes = np.zeros(4000)
    codes[200 : 200 + width], codes[600 : 600 + width] = 7, 9
    edfio.Edf([signal(), edfio.EdfSignal(codes, RATE_HZ, label="Trigger")]).write(tmp_path / "day.edf")
    recording = read(tmp_path / "day.edf")
    assert (recording.channels, recording.events) == (("1",), expected)


def test_the_gaps_of_edf_d_keep_their_time(tmp_path, compiled, command):
    path = write_edf(tmp_path / "day.edf", SAMPLES[:, :800], [(0.5, 1, "rest")])
    patched(path, (b"EDF+C", b"EDF+D"), (b"+3\x14\x14", b"+8\x14\x14"), (b"+2\x14\x14", b"+7\x14\x14"))
    assert inspected(command, path)["gaps"] == [{"onset_s": 2, "duration_s": 5}]
    np.testing.assert_allclose(values(read(path))[:, 1400:], SAMPLES[:, 400:800], atol=4e-9)
    decisions = compiled.run(path)
    assert (decisions[-1].time_s, [each.flagged for each in decisions]) == (
        9,
        [False] * 40 + [True] * 100 + [False] * 40,
    )


@pytest.mark.parametrize(
    "fault",
    [lambda row: 0 * row, lambda row: row.clip(-1e-6, 1e-6), lambda row: row * np.nan],
    ids=["flat", "clipped", "NaN"],
)
def test_a_faulty_channel_is_flagged_for_a_while_and_dropped_for_good(trained, fault):
    samples = SAMPLES.copy()
    samples[5, 1000:1200] = fault(samples[5, 1000:1200])
    before = member(trained).network.readouts["state"].updates
    decisions = trained.run(Recording(samples, RATE_HZ, events=EVENTS), adapt="supervised")
    flagged = np.flatnonzero([each.flagged for each in decisions])
    assert len(flagged) >= 15 and set(flagged) <= set(range(100, 120))
    assert np.isfinite(scores(decisions)).all()
    assert member(trained).network.readouts["state"].updates == before + 400 - len(flagged)
    samples[5] = fault(SAMPLES[5])
    with pytest.warns(InputWarning, match="Left out.*: 6"):
        assert "6" not in corticube.fit(Recording(samples, RATE_HZ, events=EVENTS), settings=SMALL).channels


def test_resampling_is_causal_exact_in_chunks_and_decodable(tmp_path, compiled):
    def at_585_6(samples):
        np.savez(tmp_path / "fast.npz", x=samples)
        return read(tmp_path / "fast.npz", rate_hz=585.6, resample_hz=RATE_HZ)

    time_s = np.arange(5856) / 585.6
    tone = 1e3 + np.array([np.sin(2 * np.pi * 20 * time_s), np.sin(2 * np.pi * 230 * time_s)])
    whole = values(at_585_6(tone))
    np.testing.assert_allclose(
        whole[0, 50:] - 1e3, np.sin(2 * np.pi * 20 * (np.arange(50, 2000) - 10) / RATE_HZ), atol=0.005
    )
    assert whole[1, 50:].std() < 0.005
    np.testing.assert_allclose(contents_of(at_585_6(tone)).read([0, 1], 777, 900), whole[:, 777:900], atol=1e-9)
    tone[:, 2929:] = 0
    np.testing.assert_array_equal(values(at_585_6(tone))[:, :1001], whole[:, :1001])
    recording = at_585_6(scipy.signal.resample(SAMPLES, 11712, axis=1))
    recording.events = Recording(SAMPLES, RATE_HZ, events=EVENTS).events
    assert corticube.evaluate(compiled, recording)["balanced_accuracy"] > 0.8


def test_bids_sidecars_drop_bad_channels_and_are_never_overwritten(tmp_path, command):
    path = write_edf(tmp_path / "sub-1_task-a_ieeg.edf", SAMPLES)
    rows = ["name\ttype\tstatus", "1\tECOG\tbad", "2\tEMG\tgood", "3\tECOG\tgood"]
    (tmp_path / "sub-1_task-a_channels.tsv").write_text("\n".join(rows))
    (events := tmp_path / "sub-1_task-a_events.tsv").write_text("onset\tduration\ttrial_type\n0\t9\ta\n9\t9\tb\n")
    (tmp_path / "sub-1_space-x_electrodes.tsv").write_text("name\tx\ty\tz\n3\t1\t2\t3\n4\tn/a\tn/a\tn/a\n")
    (tmp_path / "sub-2_electrodes.tsv").write_text("name\tx\ty\tz\n3\t9\t9\t9\n")
    recording = read(path)
    assert (recording.channels, recording.positions[0].tolist(), len(recording.events)) == (
        tuple(NAMES[2:]),
        [1, 2, 3],
        2,
    )
    assert np.isfinite(member(corticube.fit(recording, settings=SMALL)).network.cube.ceilings_pa).all()
    status, _, errors = command("train", path, "--out", events)
    assert (status, "also an input" in errors) == (2, True)


def test_patient_fields_reach_no_output(tmp_path, command):
    path, patient = (
        tmp_path / "day.edf",
        edfio.Patient(code="ZQ-4711", name="Zaphod_Quux", birthdate=datetime.date(1961, 2, 3)),
    )
    annotations = [edfio.EdfAnnotation(*event) for event in EVENTS]
    edfio.Edf(list(map(signal, range(8))), patient=patient, annotations=annotations).write(path)
    said = command("inspect", path)[1:] + command("inspect", path, "--json")[1:]
    said += command("train", path, "--out", tmp_path / "model.h5", "--set", "reservoir.size=9")[1:]
    said += command("evaluate", tmp_path / "model.h5", path, "--report", tmp_path / "report.html")[1:]
    everything = "".join(said).encode() + (tmp_path / "model.h5").read_bytes() + (tmp_path / "report.html").read_bytes()
    assert not [secret for secret in (b"Zaphod", b"ZQ-4711", b"FEB-1961") if secret in everything]


def test_limits_are_checked_before_anything_is_allocated(monkeypatch):
    with pytest.raises(InputError, match="5,000 channels, and the limit is 4,096"):
        Recording(np.zeros((5000, 8)), 100)
    monkeypatch.setattr(limits, "machine_memory_bytes", lambda: 2e9)
    monkeypatch.setattr("corticube.training.building.build_reservoir", None)
    with pytest.raises(InputError, match=r"30000 needs about 21\.\d GB.* 2\.0 GB\. Lower it to 8600"):
        corticube.fit(toy_recording(1, 5), settings={"reservoir.size": 30_000})


def test_labels_that_the_model_does_not_know_are_named(compiled):
    recording = Recording(SAMPLES, RATE_HZ, events=[(0, 5, "REST"), (5, 5, "jump"), (10, 5, "move"), (99, 1, "move")])
    with pytest.warns(InputWarning) as caught:
        assert corticube.evaluate(compiled, recording)["blocks"] == 200
    assert "1 of its 3 events start after" in str(caught[0].message)
    assert "jump are not scored. The model knows: rest, move" in str(caught[-1].message)


def test_what_has_the_ending_edf_and_no_signal_is_named(tmp_path):
    edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 30, "awake")]).write(tmp_path / "stages.edf")
    (tmp_path / "eyes.edf").write_bytes(b"SR_RESEARCH_1000FILE".ljust(999))
    for name, cause in (("stages.edf", "only annotations.*--events"), ("eyes.edf", "EyeLink")):
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name)
