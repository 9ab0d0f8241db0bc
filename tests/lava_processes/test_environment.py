"""Lava in another Python: finding it, setting it up, what reaches it, and what happens without it."""

import json
import os
import pickletools
import site
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import TESTS, toy_signal, write_edf
from scipy.sparse import coo_matrix, csr_matrix

import corticube
import lava_processes
from corticube.checking.verification import pairs
from corticube.cli import checking, compiling, decoding, examples, training
from lava_processes.messages import decode, encode
from lava_processes.runtime import environment
from lava_processes.runtime.environment import PYTHON_VARIABLE, child_variables, environment_folder, find_lava

# It answers the probe, makes an environment that is a copy of itself, and notes each install.
FAKE_PYTHON = """#!{python}
import json, os, pathlib, shutil, sys
if sys.argv[1] == "-c":
    print(json.dumps({{"executable": sys.argv[0], **{answer}}}))
elif "venv" in sys.argv:
    os.makedirs(sys.argv[-1] + "/bin")
    shutil.copy(sys.argv[0], sys.argv[-1] + "/bin/python")
else:
    with open({log!r}, "a") as log:
        print(sys.argv[-1], file=log)
    sys.exit(os.environ.get("FAKE_PIP_ERROR"))
"""


@pytest.fixture
def no_lava(monkeypatch, tmp_path):
    """As under a newer Python, on a machine with no other."""
    monkeypatch.setattr(environment, "has_own_lava", lambda: False)
    monkeypatch.delenv(PYTHON_VARIABLE, raising=False)
    for name, folder in {"XDG_DATA_HOME": "data", "PYENV_ROOT": "pyenv", "PATH": "bin"}.items():
        monkeypatch.setenv(name, str(tmp_path / folder))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def fake_python(no_lava, tmp_path):
    def make(name, **changes):
        answer = {"version": "3.10", "lacks": [], "lava_version": "0.10.0", "has_extension": False}
        answer |= {"has_ensurepip": True} | changes
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(FAKE_PYTHON.format(python=sys.executable, answer=answer, log=str(tmp_path / "installs")))
        path.chmod(0o755)
        return path

    return make


@pytest.fixture
def files(compiled, tmp_path):
    compiled.save(tmp_path / "model.h5")
    return tmp_path / "model.h5", write_edf(tmp_path / "day.edf", *toy_signal(2, 10))


@pytest.mark.parametrize("place", ["bin/python3.10", "pyenv/versions/3.10.4/bin/python", "known/to/uv"])
def test_it_finds_a_python_and_installs_once(command, fake_python, tmp_path, place):
    fake_python("bin/python3", version="3.13")
    found = fake_python(place)
    (tmp_path / "bin/uv").write_text(f"#!/bin/sh\necho {tmp_path}/known/to/uv")
    (tmp_path / "bin/uv").chmod(0o755)
    assert command("setup-lava")[1].startswith("Installed Lava")
    for words in (), ("--python", found):
        assert command("setup-lava", *words)[1].startswith("Nothing to install")
    assert (tmp_path / "installs").read_text() == f"{environment.REQUIREMENTS}\n"
    assert Path(find_lava().executable).is_relative_to(tmp_path / "data")


def test_a_failed_or_broken_environment_is_never_used_and_is_made_anew(command, fake_python, monkeypatch):
    python = fake_python("elsewhere/python")
    with monkeypatch.context() as patch:
        patch.setenv("FAKE_PIP_ERROR", "no route to the index")
        status, _, errors = command("setup-lava", "--python", python)
    assert (status, "no route to the index" in errors) == (2, True)
    for _ in range(2):
        with pytest.raises(corticube.BackendError, match="corticube setup-lava"):
            find_lava()
        assert command("setup-lava", "--python", python)[1].startswith("Installed Lava")
        (environment_folder() / "bin/python").unlink()


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ((), "uv python install 3.10"),
        (("--python", "absent"), "absent is not a Python that can be run"),
        (("--python", "python3"), "python3 is Python 3.12"),
        (("--python", "debian/python"), "python3.10-venv"),
    ],
)
def test_without_a_usable_python_it_says_what_to_do(command, fake_python, words, complaint):
    fake_python("bin/python3", version="3.12")
    fake_python("debian/python", has_ensurepip=False)
    status, output, errors = command("setup-lava", *words)
    assert (status, output) == (2, "")
    assert complaint in errors


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"version": "3.11"}, "is Python 3.11"),
        ({"lacks": ["numba"]}, "lacks numba"),
        ({"lava_version": "0.9.0"}, "0.9"),
    ],
)
def test_a_named_python_that_will_not_do_is_an_error_even_for_verify(
    command, fake_python, files, monkeypatch, changes, complaint
):
    monkeypatch.setenv(PYTHON_VARIABLE, str(fake_python("lab/python", **changes)))
    status, _, errors = command("verify", *files)
    assert status == 2
    assert PYTHON_VARIABLE in errors and complaint in errors


def test_a_named_python_wins(fake_python, monkeypatch, tmp_path):
    monkeypatch.setattr(environment, "has_own_lava", lambda: True)
    python = fake_python("lab/python")
    monkeypatch.setenv(PYTHON_VARIABLE, "lab/python")
    assert environment.set_up() == (find_lava(), False)
    assert find_lava().executable == str(python)


def test_another_python_gets_this_source_and_the_users_path_but_none_of_these_libraries(monkeypatch, tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    for name in ("lab/extension.py", "lab/reference/__init__.py", "links/.keep"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([*site.getsitepackages(), str(tmp_path / "lab")]))
    script = "import extension, reference, importlib.util as u; print(u.find_spec('numpy'), reference.__file__)"
    python = str(tmp_path / "bare/bin/python")
    variables = child_variables(python, tmp_path / "links")
    numpy, source = subprocess.check_output([python, "-c", script], env=variables, cwd=tmp_path, text=True).split()
    assert numpy == "None"
    assert Path(source).samefile(TESTS.parent / "reference/__init__.py")


def test_a_message_names_no_library_and_arrives_as_it_was_sent(compiled):
    arrays = [np.arange(6, dtype=">i2").reshape(2, 3).T, np.empty((0, 2), bool), np.array(1.5), np.int8(3)]
    matrices = [csr_matrix(np.eye(2, dtype=np.int32)), coo_matrix(([0, 2], ([0, 1], [1, 1])))]
    written = encode([arrays, matrices, compiled.integer_network])
    assert not [text for _, text, _ in pickletools.genops(written) if str(text).startswith(("numpy", "scipy"))]
    for sent, got in zip(arrays, decode(written)[0], strict=True):
        assert (type(got), got.dtype, got.shape, got.tolist()) == (type(sent), sent.dtype, sent.shape, sent.tolist())
    for sent, got in zip(matrices, decode(written)[1], strict=True):
        assert (type(got), got.dtype, got.nnz, (got != sent).nnz) == (type(sent), sent.dtype, sent.nnz, 0)
    with pytest.raises(TypeError, match="cannot be sent"):
        encode(np.random.default_rng(0))


def test_the_pins_for_setup_lava_are_those_that_the_tests_run():
    pins = set(environment.REQUIREMENTS.read_text().split())
    assert "lava-nc==0.10.0" in pins <= set((TESTS.parent / "constraints.txt").read_text().split())


@pytest.mark.usefixtures("no_lava")
class TestWithoutLava:
    @pytest.fixture
    def planted_fault(self, monkeypatch):
        return lambda: monkeypatch.setattr(pairs, "COUNT_RMS", -1) or monkeypatch.setattr(pairs, "COUNT_SHARE", -1)

    def test_verify_checks_two_pairs_and_is_incomplete(self, command, files, tmp_path):
        status, output, _ = command("verify", *files, "--report", "page.html")
        assert status == 1
        assert [line for line in output.splitlines() if "NOT RUN" in line] == [
            line for line in output.splitlines()[:-1] if "fixed/lava" in line
        ]
        assert output.splitlines()[-1].startswith("INCOMPLETE") and "PASSED" not in output
        for text in output, (tmp_path / "page.html").read_text():
            assert all(words in text for words in ("NOT RUN", "fixed/lava was not run", "corticube setup-lava"))
        assert "on the same step" not in output
        assert "float's spikes on the same step" in command("verify", *files, "--all")[1]

        verdict = json.loads(command("verify", *files, "--json")[1])
        assert (verdict["passed"], verdict["status"]) == (False, "not run")
        assert {(row["pair"], row["status"], row["passed"]) for row in verdict["comparisons"]} == {
            ("nest/float", "passed", True),
            ("float/fixed", "passed", True),
            ("fixed/lava", "not run", False),
        }
        assert len({tuple(row) for row in verdict["comparisons"]}) == 1

    def test_a_failure_or_an_idle_stage_comes_first(self, command, files, planted_fault):
        samples, events = toy_signal(2, 10)
        samples[3] = 0
        last = command("verify", files[0], write_edf("dead.edf", samples, events))[1].splitlines()[-1]
        assert last.index("was not exercised") < last.index("fixed/lava was not run")
        planted_fault()
        assert command("verify", *files)[1].splitlines()[-1].startswith("FAILED: float/fixed first differ")

    def test_the_demo_runs_to_its_end_unless_something_fails(self, command, files, planted_fault, monkeypatch):
        """On a small model. The install tests run the whole of it."""
        for module, step in (examples, "simulate"), (training, "train"), (compiling, "compile_model"):
            monkeypatch.setattr(module, step, lambda *_, **__: None)
        for step in "decode", "evaluate":
            monkeypatch.setattr(decoding, step, lambda *_: None)
        show = checking.show_verdict
        monkeypatch.setattr(checking, "show_verdict", lambda *_: show(*files, 200, None))
        status, output, _ = command("demo")
        assert (status, "INCOMPLETE" in output, "corticube setup-lava" in output.splitlines()[-1]) == (0, True, True)
        planted_fault()
        assert command("demo")[0] == 1

    @pytest.mark.parametrize(
        "words",
        [
            "decode model.h5 day.edf --out out.csv --backend lava",
            "verify model.h5 day.edf --backend loihi2",
            "check-board --backend lava",
            "check-board",
        ],
    )
    def test_what_needs_it_names_the_way_out(self, command, files, words):
        status, output, errors = command(*words.split())
        assert (status, output) == (2, "")
        assert "corticube setup-lava" in errors and PYTHON_VARIABLE in errors

    def test_so_do_the_processes(self):
        with pytest.raises(corticube.BackendError, match=r"install corticube under Python 3\.10"):
            _ = lava_processes.LIFCube
