"""The board path. Only one test touches hardware; the others use a stand-in for Intel's extension."""

import contextlib
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from board_rehearsal import (
    HAS_EXTENSION,
    rehearsal,  # noqa: F401
    show_to_lava,
)
from helpers import TESTS, counts_in, member, reaching, rich_recording, toy_signal, write_edf

import corticube
from lava_processes.runtime import runner
from lava_processes.runtime.engine import LavaEngine

KINDS = [("stdp", "host"), ("stdp", "chip"), ("stdp,readouts", None)]
NO_BOARD = pytest.mark.skipif(HAS_EXTENSION, reason="Intel's extension is installed, and would be used")


@pytest.fixture
def on_fake_board(tmp_path, request, monkeypatch):
    """Runs a command with the stand-in extension."""
    request.getfixturevalue("rehearsal")
    monkeypatch.delenv("REHEARSAL")
    recording = write_edf(tmp_path / "day.edf", *toy_signal(2, 1))

    def run(decoder, name, *words, **variables):
        decoder.save(tmp_path / "model.h5")
        paths = {"PYTHONPATH": str(TESTS / "fake_extension")}
        words = [name, "model.h5", recording, "--backend", "loihi2", "--host", "slurm:oheogulch", *words]
        command = [sys.executable, "-m", "corticube", *words]
        return subprocess.run(command, cwd=tmp_path, env=os.environ | paths | variables, capture_output=True, text=True)

    return run


@NO_BOARD
@pytest.mark.parametrize("words", [("decode", "--out", "out.csv"), ("verify",), ("profile",)])
def test_without_the_extension_it_exits_2_and_says_what_is_missing(compiled, command, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    compiled.save("model.h5")
    status, _, errors = command(
        words[0], "model.h5", write_edf("day.edf", *toy_signal(2, 5)), *words[1:], "--backend", "loihi2"
    )
    assert status == 2
    assert "lava-loihi" in errors
    assert not (tmp_path / "out.csv").exists()


@NO_BOARD
def test_it_cannot_end_in_a_cpu_run(compiled, on_fake_board, tmp_path):
    run = on_fake_board(compiled, "decode", "--out", "out.csv")
    assert run.returncode == 2
    processes = "Dense, GradedReluVec, GradedVec, LIF, LearningDense, LearningLIF, ProdNeuron, Sparse"
    assert f"no neuron-core model for {processes}" in run.stderr
    assert not (tmp_path / "out.csv").exists()


@NO_BOARD
@pytest.mark.long
@pytest.mark.parametrize(("freeze", "readouts"), KINDS)
def test_the_boards_graph_with_its_gateways_gives_the_decisions_of_fixed(
    _whole, on_fake_board, command, tmp_path, freeze, readouts
):
    decoder = corticube.Decoder(_whole).compile(freeze=freeze, readouts=readouts)
    learning = ("--adapt", "supervised") if readouts else ()
    run = on_fake_board(decoder, "decode", *learning, "--out", "board.csv", "--loihi-gen", "N3C1", REHEARSAL="1")
    assert run.returncode == 0, run.stderr
    stopped = json.loads((tmp_path / "stops").read_text())
    assert stopped == {"LOIHI_GEN": "N3C1", "PARTITION": "oheogulch", "BOARD": None}
    command("decode", tmp_path / "model.h5", tmp_path / "day.edf", *learning, "--out", tmp_path / "fixed.csv")
    assert (tmp_path / "board.csv").read_text() == (tmp_path / "fixed.csv").read_text()


@pytest.mark.parametrize(
    ("run_blocks", "fault"),
    [
        ("2", "only_runs_of_so_many_steps"),
        pytest.param("1000000", "only_runs_of_so_many_steps", marks=pytest.mark.long),
        pytest.param("continuous", "a_further_run_loses_what_is_in_flight", marks=pytest.mark.long),
    ],
)
def test_a_board_that_can_be_run_in_only_one_way_decodes_and_is_released(
    _rsnn, request, monkeypatch, run_blocks, fault
):
    """A report is fetched after every block, so both within a run and between two. A long run is cut short."""
    monkeypatch.setattr(runner, "STOP_TIMEOUT_S", 20.0)
    stops = request.getfixturevalue("rehearsal")
    show_to_lava(monkeypatch, TESTS / "broken_chips")
    monkeypatch.setenv("BROKEN_CHIP", fault)
    monkeypatch.setenv("CORTICUBE_RUN_BLOCKS", run_blocks)
    model = corticube.Decoder(_rsnn).compile(readouts="chip")._model
    paths = {"fixed": [], "loihi2": []}
    for backend, path in paths.items():
        with contextlib.closing(corticube.Decoder(model, backend)) as decoder:
            for counts in counts_in(reaching(2, 1)).T[:5]:
                path.append(decoder.step(counts[:, None], trajectory=[1, -1], adapt="supervised").trajectory)
                decoder._runtime.snapshot()
    assert paths["loihi2"] == paths["fixed"]
    assert len(stops.read_text().splitlines()) == 1


@pytest.mark.long
def test_a_board_is_released_while_its_critic_waits_for_an_action(_whole, request):
    stops = request.getfixturevalue("rehearsal")
    currents_pa = np.full((_whole.timing.block_steps, len(_whole.channels)), 400.0)
    with contextlib.closing(LavaEngine(member(_whole).compiled.network, _whole.timing, "slurm")) as engine:
        for _ in range(2):
            engine.run_reservoir("critic", np.append(engine.run_cube(currents_pa), [9, 0]))
        engine.run_cube(currents_pa)
    assert len(stops.read_text().splitlines()) == 1


@pytest.mark.parametrize("stated", ["0", "-3", "1.5", "forever"])
def test_a_length_of_run_that_is_none_is_refused(_compiled, monkeypatch, stated):
    monkeypatch.setenv("CORTICUBE_RUN_BLOCKS", stated)
    with pytest.raises(corticube.BackendError, match=f"CORTICUBE_RUN_BLOCKS is {stated}"):
        LavaEngine(member(_compiled).compiled.network, _compiled.timing, "slurm")


@NO_BOARD
@pytest.mark.long
def test_verify_for_a_board_needs_frozen_stdp_and_compares_its_stages(compiled, on_fake_board):
    assert "--freeze stdp" in on_fake_board(compiled, "verify").stderr
    run = on_fake_board(compiled.compile(freeze="stdp"), "verify", "--blocks", "4", "--json", REHEARSAL="1")
    rows = [row for row in json.loads(run.stdout)["comparisons"] if row["pair"] == "fixed/loihi2"]
    assert {row["stage"] for row in rows} >= {"cube.spikes", "reservoir.actor.state", "readout.state.weights"}
    assert all(row["passed"] for row in rows)


@pytest.mark.skipif(not HAS_EXTENSION, reason="needs a Loihi 2 board and Intel's extension")
@pytest.mark.timeout(1800)
@pytest.mark.parametrize(("freeze", "readouts"), KINDS)
def test_a_real_board_equals_fixed(_whole, freeze, readouts):
    decoder = corticube.Decoder(_whole).compile(board="oheo-gulch", freeze=freeze, readouts=readouts)
    assert corticube.verify(decoder, rich_recording(2, 30), blocks=50, backend="loihi2")["first_failure"] is None


@NO_BOARD
@pytest.mark.long
@pytest.mark.parametrize(("partition", "dynamic_w", "dynamic_mj"), [("oheogulch", "0.1", 0.145), ("kp", "-0.006", 0)])
def test_on_a_board_the_probes_replace_the_model(compiled, on_fake_board, partition, dynamic_w, dynamic_mj):
    words = ("profile", "--blocks", "3", "--json", "--host", f"slurm:{partition}")
    run = on_fake_board(compiled.compile(freeze="readouts"), *words, REHEARSAL="1", REHEARSAL_DYNAMIC_W=dynamic_w)
    energy = json.loads(run.stdout)["energy"]
    # The stand-in reads 0.25 W static a chip (kp has 8), and 50 microseconds for each of 29 steps in 50 ms.
    assert [(energy[part]["kind"], energy[part]["value"]) for part in ("chip_static", "chip_dynamic")] == [
        ("measured", pytest.approx(12.5)),
        ("measured", pytest.approx(dynamic_mj)),
    ]
    assert ("6 mW below static" in energy["chip_dynamic"]["basis"]) == (not dynamic_mj)
