"""One labelled signal with a break, a bad stretch and an EMG channel means the same in every format.

Each format says these things in its own way. What it cannot say is in an events table beside it.
"""

import datetime

import edfio
import eeglabio.raw
import format_writers as writers
import h5py
import mne
import numpy as np
import pybv
import pynwb
import pytest
import scipy.io
from format_writers import cell
from helpers import RATE_HZ, SMALL, scores, values

import corticube
from corticube import Decoder, Recording, read
from corticube.data.labels import block_truths
from corticube.data.markers import Event, Interruptions
from corticube.data.recording import contents_of, with_contents
from corticube.decoding.decoder import snapshot_of

BRAIN = ["F3", "F4", "C3", "C4", "P3", "P4"]
NAMES = [*BRAIN[:2], "EMG1", *BRAIN[2:]]
TYPES = ["EMG" if name == "EMG1" else "EEG" for name in NAMES]
CODES = np.array([1, 2, 2, 1, 2, 1, 1, 2])  # of 2 s each
CUES = [(2.0 * number, 2.0, str(code)) for number, code in enumerate(CODES)]
BREAK, BAD = (8.0, 0.0, "boundary"), (12.0, 2.0, "BAD_movement")
EVERYTHING = sorted([*CUES, BREAK, BAD])
PER_SAMPLE = np.repeat(CODES, 400)
PAUSE_S = 3.0  # for the formats that know how long the break was
TIMES_S = np.arange(3200) / RATE_HZ + PAUSE_S * (np.arange(3200) >= 1600)


def microvolts(seed):
    """In steps of 0.25, which each format holds exactly. The muscle gives the label away."""
    rng, moving = np.random.default_rng(seed), PER_SAMPLE == 2
    amplitude = np.where(moving & (np.arange(7) < 4)[:, None], 3, 30)
    values = amplitude * np.sin(2 * np.pi * (20 * np.arange(3200) / RATE_HZ + rng.random((7, 1))))
    values += 10 * rng.standard_normal(values.shape)
    values[2] = np.where(moving, 50, 2) * rng.standard_normal(3200)
    return np.rint(4 * values) / 4


UV = microvolts(2)
HUNDREDTHS = np.rint(100 * UV)


def plain(values, pause_s=0.0):
    """What every file should come to, built without any reader."""
    volts, labels = 1e-6 * np.delete(values, 2, axis=0), PER_SAMPLE.astype(object)
    volts[:, 2400:2800] = np.nan
    lost = [1600] * round(pause_s * RATE_HZ)
    volts, labels = np.insert(volts, lost, np.nan, axis=1), np.insert(labels, lost, None)
    volts[:, 1600] = np.nan
    recording = Recording(volts, RATE_HZ, channels=BRAIN, labels=labels)
    return with_contents(recording, interruptions=Interruptions([Event(8.0, pause_s, "gap")]))


def with_table(path, events=EVERYTHING):
    rows = "".join(f"{onset}\t{duration}\t{label}\n" for onset, duration, label in events)
    path.with_name(f"{path.stem}_events.tsv").write_text("onset\tduration\ttrial_type\n" + rows)
    return path


def raw():
    info = mne.create_info(NAMES, RATE_HZ, [kind.lower() for kind in TYPES])
    return mne.io.RawArray(UV * 1e-6, info, verbose="error").set_annotations(
        mne.Annotations(*zip(*EVERYTHING, strict=True))
    )


def edf(path):
    file, signal = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    scale = {"physical_dimension": "uV", "physical_range": (-500, 500), "digital_range": (-2000, 2000)}
    signals = [signal(row, RATE_HZ, label=name, **scale) for name, row in zip(NAMES, UV, strict=True)]
    file(signals, annotations=[edfio.EdfAnnotation(*event) for event in EVERYTHING]).write(path)


def brainvision(path, dates=("", "")):
    pybv.write_brainvision(data=UV * 1e-6, sfreq=RATE_HZ, ch_names=NAMES, fname_base=path.stem, folder_out=path.parent)
    markers = [
        f"New Segment,,1,1,0{dates[0]}",
        *(f"Stimulus,S  {code},{400 * number + 1},1,0" for number, code in enumerate(CODES)),
        f"New Segment,,1601,1,0{dates[1]}",
        "Bad Interval,Userdefined,2401,400,0",
    ]
    lines = "".join(f"Mk{number + 1}={marker}\n" for number, marker in enumerate(markers))
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n{lines}"
    )


def eeglab(path):
    onsets, durations, labels = map(np.array, zip(*EVERYTHING, strict=True))
    durations[np.isin(labels, ("1", "2"))] = 1 / RATE_HZ
    eeglabio.raw.export_set(str(path), UV * 1e-6, RATE_HZ, NAMES, annotations=[labels, onsets, durations])


def gdf(path):
    cues = [(400 * number, 1, code) for number, code in enumerate(CODES)]
    writers.write_gdf(path, UV, NAMES, RATE_HZ, 4275, [*cues, (1600, 0, 32766), (2400, 400, 1023)])


def epochs(path):
    """The halves are the epochs."""
    mne.make_fixed_length_epochs(raw(), 8, reject_by_annotation=False, verbose="error").save(path, verbose="error")


def runs():
    return {
        "data": cell(
            *(
                {"X": half.T, "fs": RATE_HZ, "trial": 400 * np.arange(4) + 1, "y": codes, "artifacts": spoilt}
                | {"channels": cell(*NAMES)}
                for half, codes, spoilt in zip(
                    np.hsplit(UV, 2), CODES.reshape(2, 4), np.array([[0, 0, 0, 0], [0, 0, 1, 0]]), strict=True
                )
            )
        )
    }


def fieldtrip(path):
    header = {"label": cell(*NAMES), "chantype": cell(*TYPES), "chanunit": cell(*["uV"] * 7)}
    struct = {"trial": cell(*np.hsplit(UV, 2)), "label": cell(*NAMES), "fsample": RATE_HZ, "hdr": header}
    scipy.io.savemat(with_table(path, [*CUES, BAD]), {"data": struct})


def blanked():
    """Arrays and tables mark a bad stretch with NaN."""
    return np.where((np.arange(3200) >= 2400) & (np.arange(3200) < 2800), np.nan, UV)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["X"], file["y"] = np.stack(np.hsplit(blanked(), 2)), PER_SAMPLE.reshape(2, -1)
        file.attrs["fs"], file.attrs["channels"] = RATE_HZ, NAMES


def table(path):
    rows = np.vstack([TIMES_S, blanked(), PER_SAMPLE]).T
    np.savetxt(path, rows, "%.10g", ",", header=",".join(["time", *NAMES, "state"]), comments="")


def paused(events):
    return [(onset + PAUSE_S * (onset >= 8), duration, label) for onset, duration, label in events]


def nwb(path):
    file = pynwb.NWBFile("test", "id", datetime.datetime(2020, 1, 1, tzinfo=datetime.timezone.utc))
    group = file.create_electrode_group("grid", "grid", "M1", file.create_device("amplifier"))
    file.add_electrode_column("label", "its name")
    for name in NAMES:
        file.add_electrode(group=group, location="M1", label=name)
    region = file.create_electrode_table_region(list(range(7)), "all")
    series = {"data": UV.T, "electrodes": region, "conversion": 1e-6, "timestamps": 5 + TIMES_S}
    file.add_acquisition(pynwb.ecephys.ElectricalSeries(name="ecog", **series))
    file.add_trial_column("cue", "the cue")
    for onset, duration, label in paused(CUES):
        file.add_trial(5 + onset, 5 + onset + duration, cue=label)
    file.add_invalid_time_interval(20.0, 22.0)
    with pynwb.NWBHDF5IO(path, "w") as out:
        out.write(file)


def xdf(path):
    channels = [(name, kind, "microvolts") for name, kind in zip(NAMES, TYPES, strict=True)]
    markers = [(1000 + onset, label) for onset, _, label in paused(CUES)]
    writers.write_xdf_session(path, blanked(), 1000 + TIMES_S, RATE_HZ, channels, markers)


def bci2000(path):
    parameters = [f"ChannelNames= 7 {' '.join(NAMES)}", "SourceChGain= 7" + " 0.01" * 7]
    writers.write_bci2000(with_table(path, [BREAK, BAD]), HUNDREDTHS, RATE_HZ, parameters, stimulus=PER_SAMPLE)


def neuroscan(path):
    writers.write_neuroscan(with_table(path), HUNDREDTHS, NAMES, RATE_HZ)


def blackrock(path):
    packets = zip((0, 2200), np.hsplit(4 * UV, 2), strict=True)
    writers.write_blackrock(with_table(path, paused([*CUES, BAD])), packets, NAMES, RATE_HZ)


WITH_A_BREAK = {
    "a.edf": edf,
    "a.bdf": edf,
    "a.vhdr": brainvision,
    "a_raw.fif": lambda path: raw().save(path, verbose="error"),
    "a-epo.fif": epochs,
    "a.set": eeglab,
    "a.gdf": gdf,
    "a.dat": bci2000,
    "a.cnt": neuroscan,
    "a.lay": lambda path: writers.write_persyst(path, HUNDREDTHS, NAMES, RATE_HZ, EVERYTHING),
    "a.data": lambda path: writers.write_nicolet(with_table(path), HUNDREDTHS, NAMES, RATE_HZ),
    "fieldtrip.mat": fieldtrip,
    "bare_runs.mat": lambda path: scipy.io.savemat(path, runs()),
    "bare_7.3.mat": lambda path: writers.write_mat_73(path, runs()),
    "bare.npz": lambda path: np.savez(with_table(path), eeg=UV, fs=RATE_HZ, ch_names=NAMES),
    "bare.h5": hdf5,
}
WITH_A_PAUSE = {
    "paused.vhdr": lambda path: brainvision(path, (",20200101100000000000", ",20200101100011000000")),
    "a.nwb": nwb,
    "a.xdf": xdf,
    "a.ns2": blackrock,
    "bare.csv": table,
}


@pytest.mark.parametrize("name", [name for name in WITH_A_BREAK | WITH_A_PAUSE if name.startswith(("a", "paused"))])
def test_options_without_an_effect_only_warn(tmp_path, name):
    (WITH_A_BREAK | WITH_A_PAUSE)[name](tmp_path / name)
    with pytest.warns(corticube.InputWarning) as caught:
        recording = read(tmp_path / name, axes=["samples", "channels"], unit="ms", columns={"satisfaction": "ok"})
    named = [str(warning.message).partition(" has no effect")[0] for warning in caught]
    assert named == ["--axes", "--unit ms", "--column satisfaction=ok"]
    np.testing.assert_array_equal(values(recording), values(read(tmp_path / name)))


@pytest.fixture(scope="module")
def model():
    return snapshot_of(corticube.fit(plain(microvolts(1)), settings=SMALL).compile())


@pytest.mark.parametrize("name", [*WITH_A_BREAK, *WITH_A_PAUSE])
def test_the_same_channels_labels_and_decisions(tmp_path, model, name):
    (WITH_A_BREAK | WITH_A_PAUSE)[name](tmp_path / name)
    recording = read(tmp_path / name, **({"unit": "uV", "rate_hz": RATE_HZ} if name.startswith("bare") else {}))
    expected = plain(UV, PAUSE_S if name in WITH_A_PAUSE else 0)
    assert (list(recording.channels), contents_of(recording).left_out["EMG1"]) == (BRAIN, "emg")

    ours, theirs = (Decoder(model).run(each) for each in (recording, expected))
    flagged = [decision.flagged for decision in theirs]
    assert sum(flagged) == 40 + (60 if name in WITH_A_PAUSE else 1)  # the bad stretch, and the break
    assert [(each.state, each.flagged) for each in ours] == [(each.state, each.flagged) for each in theirs]
    np.testing.assert_allclose(scores(ours), scores(theirs), atol=0.02)

    states = {code: (code, f"Stimulus/S {code}") for code in "12"}
    labels, right = (
        [truth.state for truth in block_truths(each, states, (), model.timing)] for each in (recording, expected)
    )
    sound = ~np.array(flagged)
    assert np.array_equal(np.array(labels)[sound], np.array(right)[sound])
    assert len({event.label for event in recording.events}) == 2
    assert np.mean((np.array([int(each.state) - 1 for each in ours]) == right)[sound]) > 0.8
