"""`replay` into `live`, as real processes over real LSL. conftest.py keeps its discovery on this machine."""

import contextlib
import csv
import ctypes
import inspect
import os
import pty
import re
import subprocess
import sys
import time
import uuid
from dataclasses import replace

import numpy as np
import pylsl
import pytest
import virtual_lsl
from helpers import TESTS, member, reaching, toy_signal, write_edf

import corticube
from corticube.data.recording import contents_of
from corticube.live import lsl
from corticube.live.sources import MarkerInlet, SignalInlet


@pytest.fixture
def start(compiled, tmp_path):
    compiled.save(tmp_path / "model.h5")
    with contextlib.ExitStack() as stack:

        def run(*words):
            command = [sys.executable, "-m", "corticube", *map(str, words)]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        yield run


@pytest.fixture
def name():
    return f"test-{uuid.uuid4().hex}"


def rows_of(path):
    whole_lines = path.read_text().rpartition("\n")[0] if path.exists() else ""
    return list(csv.DictReader(whole_lines.splitlines()))


def wait_for(condition):
    while not (found := condition()):  # the test's timeout ends this
        time.sleep(0.02)
    return found


def listen(name):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0])
    inlet.open_stream(10)
    return inlet


@pytest.mark.parametrize("chunk", [1, 333])
def test_replay_into_live_gives_exactly_the_decisions_of_decode(start, name, command, tmp_path, chunk):
    samples, events = toy_signal(2, 10)
    write_edf(tmp_path / "day.edf", samples[::-1], events, names=list("87654321"))
    live = start("live", "model.h5", "--stream", name, "--name", f"{name}-out", "--out", "live.csv", "--blocks", 200)
    published = listen(f"{name}-out")
    start("replay", "day.edf", "--name", name, "--speed", 5, "--chunk", chunk)
    heard = wait_for(lambda: [sample for sample in published.pull_chunk()[0] if not np.isnan(sample[2])])
    assert live.wait() == 0
    command("decode", tmp_path / "model.h5", tmp_path / "day.edf", "--out", tmp_path / "file.csv")
    expected = rows_of(tmp_path / "file.csv")
    assert [
        {key: row[key] for key in expected[0]} for row in rows_of(tmp_path / "live.csv") if row["state"]
    ] == expected
    assert heard[0][:3] == [0.05, 0, ["rest", "move"].index(expected[0]["state"])]


@pytest.mark.long
def test_a_killed_source_goes_stale_and_resumes_and_a_killed_live_leaves_its_checkpoint(
    start, name, compiled, tmp_path
):
    write_edf(tmp_path / "day.edf", *toy_signal(2, 60))
    adapting = [
        "--markers",
        f"{name}-markers",
        "--adapt",
        "supervised",
        "--checkpoint",
        "kept.h5",
        "--checkpoint-s",
        0.5,
    ]
    live, table = start("live", "model.h5", "--stream", name, "--out", "live.csv", *adapting), tmp_path / "live.csv"
    source = start("replay", "day.edf", "--name", name)
    wait_for(lambda: sum(row["health"] == "ok" for row in rows_of(table)) > 20)
    source.kill()
    wait_for(lambda: [row["health"] for row in rows_of(table)[-5:]] == ["stale"] * 5)
    rows = rows_of(table)
    last = max(index for index, row in enumerate(rows) if row["state"])
    assert float(rows[last + 1]["time_s"]) - float(rows[last]["time_s"]) <= 3 * 0.05 + 1e-9
    assert {(row["state"], row["score_move"]) for row in rows[last + 1 :]} == {("", "")}

    start("replay", "day.edf", "--name", name)
    wait_for(lambda: sum(row["health"] == "ok" for row in rows_of(table)[last + 1 :]) > 60)
    live.kill()
    live.wait()
    decided = [row for row in rows_of(table) if row["health"] in ("ok", "late")]
    (resumed,) = [row for row in decided if float(row["gap_s"])]
    assert float(resumed["time_s"]) - float(rows[last]["time_s"]) == pytest.approx(float(resumed["gap_s"]), abs=0.1)
    updates = [
        member(each).network.readouts["state"].updates for each in (corticube.load(tmp_path / "kept.h5"), compiled)
    ]
    # One interval is 10 blocks. The rest allows for the write in progress, and for blocks before the first new marker.
    assert len(decided) - 10 - 35 <= updates[0] - updates[1] <= len(decided)


@pytest.mark.long
def test_the_trigger_goes_out_as_a_marker_and_over_a_serial_port(start, name, tmp_path):
    samples, events = toy_signal(2, 7)
    onset_s = next(time_s for time_s, _, label in events if label == "move" and time_s > 4)
    write_edf(tmp_path / "day.edf", samples, [(onset_s - 0.2, None, "cue")])
    stimulator, port = pty.openpty()
    words = [
        "--markers",
        f"{name}-markers",
        "--stimulate-on",
        "move",
        "--max-age-ms",
        1000,  # a busy test machine must not cost the trigger
        "--serial",
        os.ttyname(port),
        "--out",
        "live.csv",
    ]
    live = start("live", "model.h5", "--stream", name, "--name", name + "-out", *words)
    markers = listen(f"{name}-out-triggers")
    start("replay", "day.edf", "--name", name)
    assert markers.pull_sample(60)[0] == ["trigger"]
    wait_for(lambda: sum(bool(row["state"]) for row in rows_of(tmp_path / "live.csv")) == 140)
    live.terminate()
    assert (live.wait(), os.read(stimulator, 100)) == (0, b"T")
    (row,) = [row for row in rows_of(tmp_path / "live.csv") if row["trigger"] == "1"]
    assert 0 < float(row["time_s"]) - onset_s < 1
    os.close(stimulator), os.close(port)


@pytest.mark.long
def test_the_manuals_example(compiled, name, tmp_path):
    docs, folder = TESTS.parent / "docs", tmp_path / "corticube-demo"
    folder.mkdir(), (tmp_path / "docs").mkdir()
    # A session of its own hides the streams of other tests.
    confined = (docs / "lsl-this-machine.cfg").read_text().replace("[lab]", f"[lab]\nSessionID = {name}")
    (tmp_path / "docs/lsl-this-machine.cfg").write_text(confined)
    compiled.save(folder / "compiled.h5")
    write_edf(folder / "session-03.edf", *toy_signal(2, 60))
    example = re.search(r"```sh\n(.*?)```", (docs / "live.md").read_text(), re.DOTALL)[1]
    launcher = tmp_path / "corticube"
    launcher.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m corticube "$@"\n')
    launcher.chmod(0o755)
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", "-ec", example], cwd=folder, env=os.environ | {"PATH": path}, check=True)
    rows = [row for row in rows_of(folder / "live.csv") if row["state"]]
    latencies_ms = [float(row["latency_ms"]) for row in rows]
    assert len(rows) == 600 and min(latencies_ms) > -1 and 0 < np.median(latencies_ms) < 1000
    learned = [
        member(each).network.readouts["state"].updates for each in (corticube.load(folder / "adapted.h5"), compiled)
    ]
    assert learned[0] - learned[1] == sum(row["health"] != "slow" for row in rows)


def test_spike_counts_are_replayed_as_counts(start, name, command, _projected, tmp_path):
    corticube.Decoder(_projected).save(tmp_path / "spikes.h5")
    np.save(tmp_path / "day.npy", contents_of(reaching(seed=2, seconds=5)).read(range(24), 0, 100))
    start("replay", "day.npy", "--rate", 20, "--name", name, "--speed", 5)
    described = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0]).info(10)
    assert (described.type(), set(lsl.described(described, "unit"))) == ("Spikes", {"count"})
    words = ["--stream", name, "--name", f"{name}-out", "--out", tmp_path / "live.csv", "--blocks", 100]
    assert command("live", tmp_path / "spikes.h5", *words)[0] == 0
    command("decode", tmp_path / "spikes.h5", tmp_path / "day.npy", "--rate", 20, "--out", tmp_path / "file.csv")
    expected, rows = rows_of(tmp_path / "file.csv"), rows_of(tmp_path / "live.csv")
    assert [{key: row[key] for key in expected[0]} for row in rows if row["flagged"] == "0"] == expected


def test_text_in_latin_1_is_read(compiled, name):
    def latin(text):
        return ctypes.c_char_p(text.encode("latin-1"))

    library, model = pylsl.lib.lib, replace(compiled._model, channels=("Schläfe",))
    info = pylsl.StreamInfo(
        handle=library.lsl_create_streaminfo(latin(f"{name}é"), latin("é"), 1, ctypes.c_double(200), 2, latin("é"))
    )
    channel = info.desc().append_child("channels").append_child("channel")
    for field, text in (("label", "Schläfe"), ("unit", "µV")):
        library.lsl_append_child_value(channel.e, latin(field), latin(text))
    samples, texts = pylsl.StreamOutlet(info), lsl.outlet(name, "Markers", ["label"], 0, "string")
    numbers = lsl.outlet(f"{name}-codes", "Markers", ["code"], 0, "int32")
    inlets = signals, markers, codes = (
        SignalInlet(f"{name}é", model, None),
        MarkerInlet(name),
        MarkerInlet(f"{name}-codes"),
    )
    for inlet in inlets:
        wait_for(inlet.connect)
    samples.push_sample([3.0]), numbers.push_sample([7])
    texts.push_sample(["détente".encode("latin-1")]), texts.push_sample(["détente"])
    heard = []
    wait_for(lambda: heard.extend(text for _, text in markers.pull()) or len(heard) == 2)
    assert (heard, wait_for(codes.pull)[0][1]) == (["détente"] * 2, "7")
    assert wait_for(lambda: signals.pull(1)).samples == pytest.approx(3e-6)


def test_the_stand_in_answers_as_pylsl_does(name):
    outlet, network = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", 2, 100, "double64", name)), virtual_lsl.Network()
    source, rows, answers = network.add(name, 2, 100), [[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]], []
    real = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0], recover=False)
    for inlet, send in (
        (real, lambda: outlet.push_chunk(rows, [7.0, 8.0, 9.0])),
        (network.StreamInlet(source.info), lambda: source.send(rows, [7, 8, 9], network.now_s)),
    ):
        inlet.open_stream(10)
        empty, buffer = [inlet.pull_sample(0.0), inlet.pull_chunk(0.0, 4)], np.zeros((2, 2))
        send()
        with pytest.raises(pylsl.util.TimeoutError):
            inlet.time_correction(0.3)
        offset_s = inlet.time_correction(60.0)
        pulled = [inlet.pull_sample(10.0), inlet.pull_chunk(10.0, 2, buffer), buffer.tolist()]
        answers.append([empty, round(offset_s, 1), round(inlet.time_correction(0.0), 1), pulled])
    assert answers[0] == answers[1]
    for method in ("info", "open_stream", "time_correction", "pull_sample", "pull_chunk"):
        ours, theirs = (list(inspect.signature(getattr(each, method)).parameters.values()) for each in (inlet, real))
        assert ours == theirs[: len(ours)]


@pytest.mark.parametrize(
    ("words", "rate_hz", "message"),
    [
        ([], 250, "250 Hz and the model at 200 Hz. Have its source send 200 Hz"),
        (["--name", "caf\udce9"], 200, "not UTF-8"),
        ([], 200, "lacks 5 of the model's channels: 4, 5"),
        (["--markers", "absent", "--wait-s", 1], 200, "No stream absent appeared"),
        (["--max-age-ms", "nan"], 200, "must be above 0"),
        (["--adapt", "supervised"], 200, "--markers"),
        (["--out", "model.h5"], 200, "also an input"),
    ],
)
def test_bad_input_exits_2(compiled, command, name, tmp_path, monkeypatch, words, rate_hz, message):
    monkeypatch.chdir(tmp_path)
    compiled.save("model.h5")
    source = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", 3, rate_hz, "float32", name))
    source.push_chunk(np.zeros((5, 3), np.float32))
    status, _, errors = command("live", "model.h5", "--stream", name, *words)
    assert (status, message in errors) == (2, True), errors
    assert all(flag in command("live", "--help")[1] for flag in re.findall(r"--[a-z-]+", errors))
