import csv
import json

import mne
import numpy as np
import pytest
from helpers import toy_signal, write_edf
from scipy.signal import welch

import corticube

SMALL = ["--set", "reservoir.size=40", "--set", "readout.ridge=3"]


@pytest.fixture
def day(tmp_path):
    return write_edf(tmp_path / "day.edf", *toy_signal(1, 40))


def test_train_compile_decode_and_evaluate(command, day, tmp_path):
    model, compiled, table = tmp_path / "model.h5", tmp_path / "compiled.h5", tmp_path / "out.csv"
    other = write_edf(tmp_path / "other.edf", *toy_signal(2, 20))
    assert command("train", day, "--out", model, "--state", "idle=rest", "--state", "@go=move", *SMALL)[0] == 0
    status, report, _ = command("compile", model, "--out", compiled)
    assert status == 0
    assert all(word in report for word in ("scale", "used", "available", "Saturations"))
    for path, backend in ((model, "float"), (compiled, "fixed")):
        scores = json.loads(command("evaluate", path, other, "--json")[1])
        assert (scores["backend"], scores["blocks"]) == (backend, 200)
        assert scores["balanced_accuracy"] > 0.8
    assert command("decode", compiled, other, "--out", table)[0] == 0
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [float(row["time_s"]) for row in rows] == pytest.approx(np.arange(1, 201) / 10)
    assert {row["state"] for row in rows} == {"idle", "'@go"}


def test_set_wins_over_the_config_file(command, day, tmp_path):
    (tmp_path / "my.toml").write_text("seed = 4\n[reservoir]\nsize = 30\nleak = 0.5\n")
    words = ["--config", tmp_path / "my.toml", "--set", "reservoir.size=20", "--set", "cube.stdp=off"]
    assert command("train", day, "--out", tmp_path / "model.h5", *words)[0] == 0
    settings = corticube.load(tmp_path / "model.h5").settings
    assert (settings["seed"], settings["reservoir"]["size"], settings["reservoir"]["leak"]) == (4, 20, (0.5,))
    assert settings["cube"]["stdp"] == "off"


def test_an_events_table_takes_the_place_of_annotations(command, day, tmp_path):
    (tmp_path / "day_events.tsv").write_text("onset\tduration\ttrial_type\n1.5\t2\ta\n4\tn/a\tb\n")
    (tmp_path / "mine.csv").write_text("Label,Onset,Duration\nc,7,1\n")
    found = json.loads(command("inspect", day, "--json")[1])
    assert (found["rate_hz"], found["duration_s"], found["channels"]) == (200, 40, list("12345678"))
    assert [tuple(event.values()) for event in found["events"]] == [(1.5, 2, "a"), (4, 0, "b")]
    found = json.loads(command("inspect", day, "--events", tmp_path / "mine.csv", "--json")[1])
    assert found["events"] == [{"onset_s": 7, "duration_s": 1, "label": "c"}]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("train day.edf --out m.h5 --set reservior.size=5", "Did you mean reservoir.size?"),
        ("train day.edf --out m.h5 --set reservoir.size=0", "reservoir.size = 0 is not valid"),
        ("train day.edf --out m.h5 --set reservoir.spectral_radius=nan", "finite"),
        ("train day.edf --out m.h5 --set reservoir.size", "KEY=VALUE"),
        ("train day.edf --out m.h5 --set block_ms=10", "Raise block_ms"),
        ("train day.edf --out m.h5 --state idle", "NAME=LABEL"),
        ("train day.edf --out m.h5 --config bad.txt", "bad.txt is not valid TOML"),
        ("train day.edf --out m.h5 --events bad.txt", "bad.txt, line 2, column onset"),
        ("train day.edf --out day.edf", "also an input"),
        ("train day.edf --out nowhere/m.h5", "does not exist"),
        ("train absent.edf --out m.h5", "no file absent.edf"),
        ("inspect bad.txt", "is a table of events. Give it with --events"),
        ("decode day.edf day.edf --out o.csv", "not a corticube model"),
        ("simulate runner --out . --minutes 0", "minutes"),
    ],
)
def test_bad_input_exits_2_with_the_cause(command, day, monkeypatch, words, message):
    monkeypatch.chdir(day.parent)
    day.with_name("bad.txt").write_text("onset,duration,label\nsoon,1,a\n")
    status, output, errors = command(*words.split())
    assert (status, output) == (2, "")
    assert message in errors


def test_simulated_sessions_repeat_by_seed_and_look_like_ecog(command, tmp_path):
    for folder, seed in (("a", 1), ("b", 1), ("c", 2)):
        words = ["--out", tmp_path / folder, "--sessions", 2, "--minutes", 1, "--seed", seed]
        assert "simulated" in command("simulate", "runner", *words)[1]
    a, b, c = ((tmp_path / folder / "session-02.edf").read_bytes() for folder in "abc")
    assert a == b != c
    raw = mne.io.read_raw_edf(tmp_path / "a/session-01.edf", verbose=False)
    assert (raw.info["sfreq"], len(raw.ch_names), raw.n_times) == (585.6, 64, 35136)
    hz, power = welch(raw.get_data(), 585.6, nperseg=586)
    power = power.mean(axis=0)
    assert power[3] > 10 * power[40] > 20 * power[200]
    assert power[np.abs(hz - 50).argmin()] > 1.5 * power[45]
    assert np.std(raw.annotations.duration) > 1


def test_simulating_never_overwrites_a_real_recording(command, day):
    real = day.rename(day.with_name("session-01.edf"))
    before = real.read_bytes()
    assert command("simulate", "runner", "--out", real.parent, "--minutes", 1)[0] == 2
    assert real.read_bytes() == before
