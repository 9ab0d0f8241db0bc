"""`verify` sends the messages of real decoding, and fails where a gateway or the host mishandles one."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import counts_in, reaching, rich_recording, toy_signal, with_counts

import corticube
import lava_processes
from corticube import Decoder
from corticube.checking import verification
from corticube.decoding import backends
from corticube.decoding.runtime import Pipeline
from lava_processes.runtime.engine import LavaEngine
from reference.frontend.stage import FrontEnd

LEARN = "learn(&corticube_readouts[index],"
REINFORCE = "if (credit[r->outputs + 1])"


@pytest.fixture
def plant_in_c(tmp_path, monkeypatch):
    """Gives a function that changes the C which Lava's child process builds."""
    copy = shutil.copytree(lava_processes.__path__[0], tmp_path / "lava_processes")
    monkeypatch.setattr(sys.modules["lava_processes"], "__path__", [str(copy)])

    def plant(name, sound, faulty):
        file = Path(copy, "c", name)
        assert file.read_text().count(sound) == 1
        file.write_text(file.read_text().replace(sound, faulty))

    return plant


@pytest.fixture
def _only_decoding(monkeypatch):
    """Leaves out the comparisons that trace stages."""
    monkeypatch.setattr(verification, "_compare_stages", lambda *_: ([], (0, 0)))
    monkeypatch.setattr(verification, "_compare_cubes", lambda *_: [])
    monkeypatch.setattr(verification, "_compare_decisions", lambda *_: ([], None))


@pytest.fixture
def _fixed_as_lava(monkeypatch):
    monkeypatch.setitem(backends.BACKENDS, "lava", backends.BACKENDS["fixed"])


def failed_stages(model, recording, **placement):
    rows = corticube.verify(Decoder(model).compile(**placement), recording, blocks=3)["comparisons"]
    return {row["stage"] for row in rows if row["status"] == "failed"}


def test_a_gateway_that_learns_only_when_asked_for_a_report_fails(_rsnn, plant_in_c):
    plant_in_c("gateway.c", LEARN, f"if (*REQUEST_COMMAND == REPORT) {LEARN}")
    verdict = corticube.verify(Decoder(_rsnn).compile(readouts="chip"), reaching(2, 5), blocks=10)
    failure = verdict["first_failure"]
    assert (verdict["status"], failure["pair"], failure["mode"]) == ("failed", "fixed/lava", "as decoded")
    assert (failure["stage"], failure["first_block"]) == ("decision.trajectory", 5)


@pytest.mark.long
@pytest.mark.usefixtures("_only_decoding")
@pytest.mark.parametrize(
    ("fault", "stage"),
    [
        (("readouts.c", "if (target[r->outputs + 1])", "if (0)"), "readout.satisfaction.weights"),
        (("gateway.c", LEARN, f"if (*REQUEST_COMMAND != GIVEN) {LEARN}"), "readout.state.weights"),
        (("gateway.c", LEARN, f"if (*REQUEST_COMMAND != ASK) {LEARN}"), "readout.state.weights"),
        (("readouts.c", REINFORCE, "if (credit[r->outputs + 1] && target[r->outputs])"), "readout.state.weights"),
        (("gateway.c", "corticube_readouts[index].saturations", "0"), "readout.trajectory.saturations"),
    ],
)
def test_a_fault_in_the_c_of_readouts_on_the_chip_is_found(_whole, plant_in_c, fault, stage):
    plant_in_c(*fault)
    assert stage in failed_stages(_whole, rich_recording(2, 15), readouts="chip")


@pytest.mark.long
@pytest.mark.usefixtures("_only_decoding")
@pytest.mark.parametrize("placement", [{"readouts": "host"}, {"readouts": "chip"}, {"freeze": "readouts"}])
def test_a_sound_critic_passes_wherever_its_readouts_run(_whole, placement):
    verdict = corticube.verify(Decoder(_whole).compile(**placement), rich_recording(2, 15), blocks=3)
    assert verdict["passed"]
    assert "readout.satisfaction.outputs" in {row["stage"] for row in verdict["comparisons"]}


@pytest.mark.long
@pytest.mark.usefixtures("_only_decoding")
def test_a_host_that_sends_an_update_again_after_an_unlabelled_block_fails(_rsnn, monkeypatch):
    learn = LavaEngine.learn

    def repeat_the_last(engine, updates):
        engine.last_updates = updates or getattr(engine, "last_updates", {})
        learn(engine, engine.last_updates)

    monkeypatch.setattr(LavaEngine, "learn", repeat_the_last)
    assert "decision.trajectory" in failed_stages(_rsnn, reaching(2, 5), readouts="chip")


@pytest.mark.long
@pytest.mark.usefixtures("_only_decoding")
@pytest.mark.filterwarnings("ignore:The run ended before")
def test_a_break_that_ends_the_run_before_its_report_fails(_rsnn, monkeypatch):
    restart = Pipeline.restart
    monkeypatch.setattr(Pipeline, "restart", lambda pipeline: pipeline.close() or restart(pipeline))
    assert "readout.trajectory.weights" in failed_stages(_rsnn, reaching(2, 5), readouts="chip")


@pytest.mark.usefixtures("_only_decoding", "_fixed_as_lava")
@pytest.mark.parametrize(("dead_s", "status"), [(4, "passed"), (10, "not exercised")])
def test_the_session_passes_over_flagged_blocks_and_needs_some_sound_ones(compiled, dead_s, status):
    samples, events = toy_signal(2, 10)
    samples[3, : int(dead_s * compiled.rate_hz)] = 0
    verdict = corticube.verify(compiled, corticube.Recording(samples, compiled.rate_hz, events=events))
    assert {row["status"] for row in verdict["comparisons"] if row["stage"] == "readout.state.weights"} == {
        "passed",  # as stored
        status,
    }


def rows_in_bulk(model, recording):
    rows = corticube.verify(Decoder(model), recording, blocks=3)["comparisons"]
    return [(row["blocks"], row["passed"]) for row in rows if row["pair"] == "fixed/fixed"]


@pytest.mark.usefixtures("_only_decoding", "_fixed_as_lava")
@pytest.mark.parametrize(("missing", "rows"), [([], [(600, True)]), ([100], [(88, True)]), ([100, 550], [])])
def test_the_row_in_bulk_counts_only_blocks_that_went_in_bulk(_rsnn, missing, rows):
    """`run` steps through a stretch of 512 blocks if a count in it is missing."""
    recording = reaching(2, 30)
    counts = counts_in(recording).astype(float)
    counts[3, missing] = np.nan
    assert rows_in_bulk(_rsnn, with_counts(recording, counts)) == rows


@pytest.mark.usefixtures("_only_decoding", "_fixed_as_lava")
def test_flags_that_differ_in_bulk_fail(_rsnn, monkeypatch):
    step_all = FrontEnd.step_all

    def flag_all(frontend, blocks):
        currents, faults = step_all(frontend, blocks)
        return currents, faults + 1

    monkeypatch.setattr(FrontEnd, "step_all", flag_all)
    assert rows_in_bulk(_rsnn, reaching(2, 5)) == [(100, False)]
