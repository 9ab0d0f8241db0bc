"""What is loaded when, and Ctrl-C meanwhile."""

import subprocess
import sys

import pytest
import tomli
from helpers import TESTS

import corticube

# Like some libraries, it turns an interrupt into an error of its own.
INTERRUPTING = """
import os, runpy, signal, sys

class Finder:
    def find_spec(self, name, *_):
        if name == "numpy":
            try:
                os.kill(os.getpid(), signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("interrupted")

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder())
"""
SCRIPT = tomli.loads((TESTS.parent / "pyproject.toml").read_text())["project"]["scripts"]["corticube"].split(":")


@pytest.mark.parametrize(
    "start",
    ["runpy.run_module('corticube', run_name='__main__')", "from {0} import {1}; {1}()".format(*SCRIPT)],
    ids=["module", "script"],
)
def test_ctrl_c_while_the_libraries_load_ends_quietly(start, tmp_path):
    command = [sys.executable, "-c", INTERRUPTING + start, "--help"]
    run = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (run.returncode, run.stdout, run.stderr) == (130, "", "")


def test_every_public_name_is_there():
    assert [getattr(corticube, name).__name__ for name in corticube.__all__] == corticube.__all__
    assert set(corticube.__all__) <= set(dir(corticube)) and not hasattr(corticube, "fitt")
