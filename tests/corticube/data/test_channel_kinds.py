"""Only brain channels are decoded, and the tables that say which are found."""

import json

import mne
import pytest
from helpers import RATE_HZ, SMALL, toy_signal, write_edf

import corticube
from corticube import InputError, InputWarning, Recording, read
from corticube.data.channels import BRAIN, kind_of_name
from corticube.data.reading import as_recording

SAMPLES, EVENTS = toy_signal(2, seconds=10, channels=4)
NAMES = ["C3", "C4", "Cz", "EMGright"]
OTHERS = (
    "EMGright,EOGL,LEOG,vEOG,ECGL,POL EKG1,chin EMG,GYROX,Accel X,AccZ,MagY,timestamps,Timestamp (Formatted),Time (s),"
    "COUNTER,EEG.Counter,Sample Index,Event button,Right AUX,EXG1,Temp,ACC1,Resp,Pleth,Battery,Analog Channel 0,"
    "STI 014,trigger,Marker Channel,CQ_AF3,ROC-A1,HEO,VEO,Event marker,Trigger Event,trigger_in,StimCode,TTL,MKR+,"
    "Force,Cursor X"
)
ELECTRODES = (
    "Temporal1,TempPole2,EXG Channel 0,ECoG1,ECOG_RIGHT_0,EEG C3-Ref,EEG 001,LOC1,HR2,Accumbens1,LACC3,MST1,TP9,T7,"
    "1,Ch1,RespG1,EEG.AF3,DC11,Amyg1,MOT3,EDA2,Forceps1,DIN1"
)


def test_names():
    assert [name for name in OTHERS.split(",") if kind_of_name(name) == BRAIN] == []
    assert [name for name in ELECTRODES.split(",") if kind_of_name(name) != BRAIN] == []


def test_in_a_raw_a_type_overrules_only_a_doubtful_name():
    info = mne.create_info(["ACC1", "EMGright", "C3", "C4"], RATE_HZ, ["seeg", "eeg", "eeg", "eog"])
    assert as_recording(mne.io.RawArray(SAMPLES, info, verbose=False)).channels == ("ACC1", "C3")


def test_a_channels_table_overrules_any_name(tmp_path):
    path = write_edf(tmp_path / "day.edf", SAMPLES, names=["ACC1", "LEMG", "C3", "EOGL"])
    (tmp_path / "day_channels.tsv").write_text("name\ttype\nACC1\tSEEG\nLEMG\tSEEG\nC3\tMISC\nEOGL\tn/a\n")
    assert read(path).channels == ("ACC1", "LEMG")


def test_a_unit_in_a_title_is_no_part_of_the_name(tmp_path):
    (tmp_path / "day.csv").write_text("C3 (\N{MICRO SIGN}V),Cz (uV),C4 [uV]\n11,20,35\n40,15,26\n", "utf-8")
    assert read(tmp_path / "day.csv", rate_hz=200, channels=["c4", "C3"]).channels == (
        "C4 [uV]",
        "C3 (\N{MICRO SIGN}V)",
    )


def test_bids_tables_are_found_from_a_folder_beside_the_recordings(tmp_path):
    for kind in ("eeg", "anat"):
        (tmp_path / "sub-01/ses-a" / kind).mkdir(parents=True)
    (tmp_path / "task-grip_events.tsv").write_text("onset\tduration\ttrial_type\n0\t1\ta\n")
    path = write_edf(tmp_path / "sub-01/ses-a/anat/../eeg/sub-01_ses-a_task-grip_eeg.edf", SAMPLES)
    assert read(path).events == [(0, 1, "a")]


def test_train_says_what_it_left_out(tmp_path, command):
    path = write_edf(tmp_path / "day.edf", SAMPLES, EVENTS, NAMES)
    (tmp_path / "day_channels.tsv").write_text("name\tstatus\nCz\tbad\n")
    output = command("train", path, "--out", tmp_path / "m.h5", "--set", "reservoir.size=5")[1]
    assert "Left out: Cz (marked bad); EMGright (emg)." in output


def test_a_model_that_was_trained_with_emg_still_gets_it(tmp_path):
    path = write_edf(tmp_path / "day.edf", SAMPLES, EVENTS, NAMES)
    with pytest.warns(InputWarning, match="no brain signal.*EMGright"):
        model = corticube.fit(Recording(SAMPLES, RATE_HZ, channels=NAMES, events=EVENTS), settings=SMALL)._model
    whole, by_path, read_first = (
        corticube.Decoder(model).run(source) for source in (read(path, channels=["*"]), path, read(path))
    )
    assert whole == by_path == read_first
    with pytest.raises(InputError, match=r"lacks.*EMGright"):
        corticube.Decoder(model).run(read(path, channels=["C*"]))


@pytest.mark.parametrize(
    ("name", "text", "warning"),
    [
        ("day_channels.tsv", "name\tstatus\nEEG C3\tbad\n", "match no channel"),
        ("day_channels.tsv", "name\tstatus\nC3\tgood\nC-4\tbad\n", "leaves out C-4.*does not list C4"),
        ("day_electrodes.tsv", "name\tx\ty\tz\nE1\t1\t2\t3\n", "match no channel"),
        ("dai_channels.tsv", "name\tstatus\nC3\tbad\n", "fits no recording"),
    ],
)
def test_a_table_that_matches_nothing_is_warned_of(tmp_path, name, text, warning):
    (tmp_path / name).write_text(text)
    with pytest.warns(InputWarning, match=warning):
        assert len(read(write_edf(tmp_path / "day.edf", SAMPLES, names=NAMES)).channels) == 3


def test_bids_tables_are_inherited_and_the_nearest_wins(tmp_path, command):
    root = tmp_path / "set"
    (folder := root / "sub-01/ses-a/eeg").mkdir(parents=True)
    path = write_edf(folder / "sub-01_ses-a_task-grip_run-1_eeg.edf", SAMPLES, names=NAMES)

    def found():
        return json.loads(command("inspect", path, "--json")[1])

    def labelled(table, label):
        table.write_text(f"onset\tduration\ttrial_type\n0\t1\t{label}\n")
        return list(found()["seconds_per_label"])

    assert labelled(tmp_path / "task-grip_events.tsv", "outside the set") == []
    assert labelled(root / "task-walk_events.tsv", "another task") == []
    assert labelled(folder / "sub-01_ses-a_task-grip_run-10_events.tsv", "another run") == []
    assert "run-10_events.tsv fits no recording" in found()["label_hint"]
    for table in (
        "events.tsv",
        "task-grip_events.tsv",
        "sub-01/sub-01_events.tsv",
        "sub-01/ses-a/eeg/sub-01_events.tsv",
    ):
        assert labelled(root / table, table) == [table]
    (root / "sub-01/sub-01_channels.tsv").write_text("name\tstatus\nC3\tbad\n")
    (root / "task-grip_eeg.json").write_text('{"PowerLineFrequency": 60}')
    path.with_suffix(".json").write_text('{"TaskName": "grip"}')
    assert (found()["channels"], found()["mains_hz"]) == (["C4", "Cz"], 60)
