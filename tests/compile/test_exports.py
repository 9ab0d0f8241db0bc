import importlib.metadata
import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import SMALL, TESTS, member, reaching, rich_recording, toy_recording

import corticube
from compile.kernels.cube import IntegerCube
from corticube.decoding.runtime import run_frontend

STRICT = ["gcc", "-std=c99", "-pedantic", "-O2", "-Wall", "-Wextra", "-Werror"]


@pytest.mark.long
@pytest.mark.timeout(300)
@pytest.mark.parametrize(
    "changes", [{}, {"cube.weight_max_pa": 900}, {"cube.inhibitory_share": 0, "cube.weight_max_pa": 2}], ids=str
)
def test_lava_dl_gives_the_spikes_of_fixed_with_stdp_frozen(command, tmp_path, changes):
    assert importlib.metadata.version("lava-dl")
    points = np.random.default_rng(0).uniform(-60, 60, (20, 3))
    decoder = corticube.fit(toy_recording(1, 20), settings=SMALL | changes, electrodes=points[:8], template=points[8:])
    assert_netx_equals_fixed(command, tmp_path, decoder, toy_recording(2, 5))


@pytest.mark.long
def test_lava_dl_loads_a_trained_cube_with_its_projection(command, tmp_path, _projected):
    assert_netx_equals_fixed(command, tmp_path, corticube.Decoder(_projected), reaching(2, 5))


def assert_netx_equals_fixed(command, tmp_path, decoder, recording):
    decoder.compile().save(tmp_path / "model.h5")
    status, output, _ = command("export", tmp_path / "model.h5", "--to", "netx", "--out", tmp_path / "cube.net")
    assert (status, "cannot carry STDP" in output) == (0, True)
    frozen = decoder.compile(freeze="stdp")
    np.save(tmp_path / "in.npy", frozen.cube_input(recording))
    subprocess.run(
        [sys.executable, TESTS / "scripts/run_netx.py", "cube.net", "in.npy", "out.npy"],
        cwd=tmp_path,
        check=True,
    )
    cube = IntegerCube(frozen.integer_network.cube, 10)
    ours = np.concatenate(
        [cube.step(currents)[0] for currents, _ in run_frontend(frozen._model, member(frozen), recording)]
    )
    assert ours.sum() > 3000
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), ours)


@pytest.mark.long
def test_c_equals_fixed_over_10_000_learning_blocks(command, tmp_path):
    changes = {"reservoir.size": 24, "readout.forgetting": 0.9995, "reservoir.leak": [0.25, 0.7]}
    corticube.fit(rich_recording(1, 20), settings=SMALL | changes).compile().save(tmp_path / "model.h5")
    output = command("export", tmp_path / "model.h5", "--to", "c", "--out", tmp_path / "c", "--blocks", 10_000)[1]

    def run(*words, text=None):
        return subprocess.run(words, cwd=tmp_path / "c", input=text, capture_output=True, text=True)

    build = run(
        *STRICT, "-fsanitize=undefined", "-fno-sanitize-recover=all", "corticube.c", "model.c", "check.c", "-o", "check"
    )
    assert build.returncode == 0, build.stderr
    lines = (tmp_path / "c/vectors.txt").read_text().splitlines()
    checked = run("./check", text="\n".join(lines))
    assert (checked.returncode, checked.stdout, checked.stderr) == (
        0,
        "Every bit is equal over 10000 learning blocks.\n",
        "",
    )
    lines[2] = "1" + lines[2].lstrip("-")
    assert "FAILED in block 0: state 0" in run("./check", text="\n".join(lines)).stdout

    # Without floating-point registers and without a library, it must still link.
    bare = run(
        *STRICT,
        "-ffreestanding",
        "-mgeneral-regs-only",
        "-fno-stack-protector",
        "-nostdlib",
        "-r",
        "corticube.c",
        "model.c",
        "-o",
        "bare.o",
    )
    assert bare.returncode == 0, bare.stderr
    assert run("nm", "--undefined-only", "bare.o").stdout == ""
    ram = sum(map(int, run("size", "bare.o").stdout.splitlines()[1].split()[1:3]))
    assert 0 <= ram - int(re.search(r"([\d,]+) bytes of RAM", output)[1].replace(",", "")) < 1000
