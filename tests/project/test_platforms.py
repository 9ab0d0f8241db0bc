"""What runs where NEST or a part of Unix is missing."""

import json
import subprocess
import sys

import pytest
from helpers import TESTS, toy_recording, toy_signal, write_edf

import corticube
from corticube.checking import verification
from corticube.checking.verification.summary import conclusion


def test_the_main_job_needs_neither_nest_nor_unix(tmp_path):
    write_edf(tmp_path / "day.edf", *toy_signal(1, 20))
    commands = [
        "inspect day.edf",
        "train day.edf --set reservoir.size=30 --out model.h5",
        "compile model.h5 --out compiled.h5",
        "export compiled.h5 --to c --out decoder",
        "decode compiled.h5 day.edf --out decisions.csv",
        "evaluate compiled.h5 day.edf --json",
    ]
    script = [sys.executable, TESTS / "scripts/without_unix.py", *commands]
    done = subprocess.run(script, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout[done.stdout.index("\n{") :])["balanced_accuracy"] > 0.8


@pytest.mark.usefixtures("_without_session")
def test_without_nest_verify_runs_the_other_pairs_and_says_so(compiled, monkeypatch):
    monkeypatch.setitem(sys.modules, "nest", None)
    monkeypatch.setitem(verification.backends.BACKENDS, "lava", verification.backends.BACKENDS["fixed"])
    verdict = corticube.verify(compiled, toy_recording(2, 6), blocks=30)
    assert {(row["pair"], row["status"]) for row in verdict["comparisons"]} == {
        ("nest/float", "not run"),
        ("float/fixed", "passed"),
        ("fixed/lava", "passed"),
    }
    assert not verdict["passed"] and "nest/float was not run: NEST is not installed" in conclusion(verdict)
    with pytest.raises(corticube.BackendError, match="needs NEST"):
        corticube.Decoder(compiled._model, "nest").run(toy_recording(2, 1))
