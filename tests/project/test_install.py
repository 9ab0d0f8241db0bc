"""Installed outside the checkout, the demo and the tutorial run. These need a package registry."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import NEWEST_PYTHON, TESTS
from test_tutorial import assert_shows, transcripts

CHECKOUT = TESTS.parent
UV = os.environ.get("UV", "uv")

pytestmark = [pytest.mark.long, pytest.mark.timeout(1800)]


@pytest.fixture
def run(tmp_path):
    variables = {name: value for name, value in os.environ.items() if name != "CORTICUBE_LAVA_PYTHON"}
    variables |= {"XDG_DATA_HOME": str(tmp_path / "data"), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def run(*words, status=0):
        ended = subprocess.run(words, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert ended.returncode == status, ended.stdout + ended.stderr
        return ended.stdout

    yield run
    for folder in "env", "data", "cache":  # gigabytes, which pytest would keep
        shutil.rmtree(tmp_path / folder, ignore_errors=True)


@pytest.fixture(params=["wheel", "git"])
def package(request, run, tmp_path):
    if request.param == "git":
        return f"git+{CHECKOUT.as_uri()}"
    run(UV, "build", "--quiet", "--wheel", "--python", sys.executable, "--out-dir", "dist", CHECKOUT)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    return wheel.as_uri()


def test_under_the_oldest_python_lava_comes_along_and_the_demo_passes(package, run):
    run(UV, "venv", "--quiet", "--python", sys.executable, "env")
    constraints = CHECKOUT / "constraints.txt"
    run(UV, "pip", "install", "--quiet", "--python", "env/bin/python", "-c", constraints, f"corticube @ {package}")
    output = run("env/bin/corticube", "demo")
    assert "simulated" in output
    assert "PASSED" in output


def test_under_the_newest_python_plain_pip_is_enough_for_the_tutorial(package, run, request, tmp_path):
    run(NEWEST_PYTHON, "-m", "venv", "env")
    (constraints,) = CHECKOUT.glob("constraints-*.txt")
    run("env/bin/pip", "install", "--quiet", "-c", constraints, f"corticube @ {package}")
    if package.endswith(".whl"):  # once is enough
        assert "INCOMPLETE" in run("env/bin/corticube", "demo")
    assert "Installed Lava" in run("env/bin/corticube", "setup-lava", "--python", sys.executable)
    shutil.copy(request.getfixturevalue("data") / "spikes/m1_stevenson_2011.mat", tmp_path)
    for words, shown in transcripts("docs/tutorial.md"):
        assert_shows(run("env/bin/corticube", *words[1:]), shown)
