import json
import subprocess
import sys

import numpy as np
import pytest
from board_rehearsal import (
    imports_lava,
    rehearsal,  # noqa: F401
)
from helpers import RATE_HZ, TESTS, scores, toy_signal

import corticube


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True, timeout=100)


@imports_lava
@pytest.mark.long
def test_a_users_own_graph_gives_the_decoders_scores(compiled, tmp_path):
    samples, _ = toy_signal(2, seconds=0.5)
    compiled.save(tmp_path / "model.h5")
    np.save(tmp_path / "samples.npy", samples)
    run = python(TESTS / "scripts/own_graph.py", tmp_path / "model.h5", tmp_path / "samples.npy")
    found = json.loads(run.stdout)
    np.testing.assert_array_equal(found["scores"], scores(compiled.run(corticube.Recording(samples, RATE_HZ))))
    assert found["learning"]["model"] == "RLSReadoutCModel"
    assert found["learning"]["c"] == found["learning"]["python"] != found["scores"]
    assert len(found["leaves"]) > 20
    ours = [name.rpartition(".")[2] for name in found["leaves"] if not name.startswith("lava.proc.")]
    assert (len(ours), set(ours)) == (6, {"ChipDense", "ChipSparse"})
    assert "Cannot import module" not in run.stderr


@imports_lava
def test_any_configuration_rounds_as_the_chip_on_a_cpu_and_gives_a_board_intels_models(compiled, tmp_path):
    compiled.save(tmp_path / "model.h5")
    found = json.loads(python(TESTS / "scripts/choose_models.py", tmp_path / "model.h5", tmp_path).stdout)
    assert found["simulator"] == found["simulator, opening"]
    assert (sum(name.startswith("Chip") for name in found["simulator"]), len(found["simulator"])) == (6, 13)
    assert found["board"] == found["board, opening"]
    assert set(found["board"]) == {"NcModelDense", "NcModelSparse"}


@imports_lava
def test_a_users_own_graph_takes_no_file_of_format_1_to_a_board(tmp_path):
    found = json.loads(python(TESTS / "scripts/choose_models.py", TESTS / "models/format-1-frozen.h5", tmp_path).stdout)
    assert len(found["simulator"]) == 13
    assert "Run corticube compile on it again" in found["board"]


@imports_lava
@pytest.mark.usefixtures("rehearsal")
def test_a_board_gets_the_c_model_of_a_readout_only_if_it_is_asked_for(compiled, tmp_path):
    compiled.save(tmp_path / "model.h5")
    assert json.loads(python(TESTS / "scripts/choose_readout.py", tmp_path / "model.h5").stdout) == {
        "Loihi2HwCfg": [["PyLoihiProcessModel", "CPU"], ["CLoihiProcessModel", "LMT"]],
        "Loihi2SimCfg": [["PyLoihiProcessModel", "CPU"], ["_RunsLibrary", "CPU"]],
    }


def test_importing_loads_neither_nest_nor_lava_and_fixes_no_start_method():
    script = (
        "import sys, multiprocessing, corticube, corticube.cli, lava_processes\n"
        "print({'nest', 'lava', 'torch'} & set(sys.modules), multiprocessing.get_start_method(allow_none=True))"
    )
    assert python("-c", script).stdout.strip() == "set() None"
