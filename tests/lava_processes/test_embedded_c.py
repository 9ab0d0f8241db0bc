"""The C of the embedded cores, built without Lava."""

import platform
import re
import subprocess
from dataclasses import replace

import pytest
from helpers import TESTS, random_network

from compile.gateways import plan_gateways
from compile.network import CHIP
from corticube import Decoder
from lava_processes.c_programs import FOLDER, gateway_program, readout_program

STRICT = ["gcc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", f"-I{FOLDER}"]
LAKEMONT = ["-m32", "-march=lakemont", "-ffreestanding", "-fno-pic", "-fno-stack-protector", "-fstack-usage", "-c"]
SANITISED = ["-O1", "-fsanitize=undefined,address", "-fno-sanitize-recover=all"]
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="it needs a compiler for x86")


def gateways_of(network, timing, traced=False):
    for name, plan in plan_gateways(network, network.schedule(timing), traced).items():
        readouts = {key: network.readouts[key] for key in plan.readouts}
        yield plan, gateway_program(plan, readouts, network.reservoirs.get(name)), plan.in_ports | plan.out_ports


def build(folder, program, ports, *flags):
    """A port's number is its width, for the harness."""
    declared = "".join(f"static lava_port {port} = {{{width}}};\n" for port, width in ports.items())
    (folder / "model.c").write_text(f'#include "nxsdk.h"\n{declared}{program}')
    built = subprocess.run([*STRICT, "model.c", *flags], cwd=folder, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr


def output(folder, *words):
    return subprocess.run(words, cwd=folder, capture_output=True, text=True, check=True).stdout


@on_x86
@pytest.mark.parametrize("arguments", [{}, {"readouts": "chip"}, {"freeze": "readouts"}], ids=str)
def test_it_builds_for_lakemont_without_a_library_and_within_placements_bytes(_whole, tmp_path, arguments):
    decoder = Decoder(_whole).compile(**arguments)
    for plan, program, ports in gateways_of(decoder.integer_network, decoder._model.timing, traced=not arguments):
        build(tmp_path, program, ports, "-O2", *LAKEMONT)
        needed = set(re.findall(r"U (\w+)", output(tmp_path, "nm", "model.o")))
        assert needed <= {"recv_vec_dense", "send_vec_dense", "__divmoddi4", "__divdi3", "__moddi3"}
        stack = sum(int(line.split()[-2]) for line in (tmp_path / "model.su").read_text().splitlines())
        taken = int(output(tmp_path, "size", "model.o").split()[-3]) + stack
        assert 0 <= plan.memory_bytes - taken < 6 * 1024


@on_x86
def test_so_does_the_c_model_of_rls_readout(tmp_path):
    readout = random_network(3, 0, 5, 2, 13, {}, 2)[0].readouts["state"]
    ports = dict.fromkeys(("state_in", "inputs_in", "target_in", "credit_in", "outputs_out"), 1)
    build(tmp_path, readout_program(readout, 13, 4), ports, "-O2", *LAKEMONT)
    assert "run_spk" in output(tmp_path, "nm", "model.o")


@pytest.mark.parametrize(
    ("site", "changes"),
    [("host", {}), (CHIP, {}), (CHIP, {"readout.forgetting": 0.95, "readout.ridge": 0.1, "reservoir.leak": 1 / 256})],
    ids=str,
)
def test_no_word_at_any_port_leads_to_undefined_behaviour(tmp_path, site, changes):
    network, timing = random_network(6, 0, 20, 3, 13, changes, 3)
    for _, program, ports in gateways_of(replace(network, readout_site=site), timing):
        build(tmp_path, program, ports, *SANITISED, TESTS / "scripts/full_range.c", "-o", "model")
        assert int(output(tmp_path, "./model")) > 3000
