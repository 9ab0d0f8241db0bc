"""Each integer implementation against the outputs that Intel saved from a real chip."""

import csv
import subprocess
from fractions import Fraction

import numpy as np
import pytest
from helpers import SMALL, TESTS, assert_same, member, random_cube, rich_recording, toy_signal
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_matrix

import corticube
from compile.circuits import GRADED, PORT, Circuit, Connection, Population
from compile.circuits.network import chip_circuits
from compile.cube import quantise_cube
from compile.kernels.synapses import deliver
from compile.rounding import EACH_PRODUCT, SUM, delivered
from lava_processes.messages import Experiment
from lava_processes.runtime.runner import run_experiments

KEPT = TESTS / "models"
FORMAT_1 = KEPT / "format-1-compiled-mid-recording.h5"


@pytest.fixture(scope="module")
def records(data):
    """Weights and payloads, padded to 8 a row, and the chip's outputs. All are at the exponent -7."""
    with (data / "loihi-chip-records/dot-products.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["weight_exp"] for row in rows] == ["-7"] * 30
    weights, payloads = (
        np.array([([*map(int, row[column].split())] + [0] * 4)[:8] for row in rows])
        for column in ("weights", "payloads")
    )
    return weights, payloads, np.array([int(row["chip_output"]) for row in rows])


@pytest.mark.parametrize(("rounding", "matches"), [(EACH_PRODUCT, 30), (SUM, 14)])
def test_fixed_gives_the_chips_outputs_and_the_older_rounding_does_not(records, rounding, matches):
    weights, payloads, chip = records
    halves = (weights // 2).astype(np.int8)
    assert (
        sum(deliver(halves, row, -7, rounding)[index] == chip[index] for index, row in enumerate(payloads)) == matches
    )


def test_lava_gives_the_chips_outputs_through_dense_and_sparse_connections(records):
    weights, payloads, chip = records
    connections = {
        "to_dense": Connection("payloads", weights, "dense", exponent=-7),
        "to_sparse": Connection("payloads", csr_matrix(weights), "sparse", exponent=-7),
        "to_stock": Connection("payloads", weights, "stock", exponent=-7, rounding=SUM),
    }
    feeds, matches = {"payloads": np.resize(payloads, (31, 8))}, {}
    circuits = [
        Circuit({"payloads": Population(PORT, 8), each.target: Population(GRADED, 30)}, {name: each})
        for name, each in connections.items()
    ]
    names = [each.target for each in connections.values()]
    graphs = [Experiment(circuit, 31, feeds, (name,)) for circuit, name in zip(circuits, names, strict=True)]
    for name, heard in zip(names, run_experiments(graphs, None), strict=True):
        matches[name] = np.sum(np.diagonal(heard[name][1:]) == chip)
    assert matches == {"dense": 30, "sparse": 30, "stock": 14}


def built(command, model, folder, main):
    assert command("export", model, "--to", "c", "--out", folder, "--blocks", 200)[0] == 0
    subprocess.run(["gcc", "-O1", "corticube.c", "model.c", main, "-o", "program"], cwd=folder, check=True)
    return folder / "program"


def test_c_gives_the_chips_outputs(records, compiled, command, tmp_path):
    weights, payloads, chip = records
    calls = "".join(
        f'printf("%d ", (int)corticube_synapses((int8_t[]){row}, (int16_t[]){sent}, 8, -7));'
        for row, sent in zip((weights // 2).tolist(), payloads.tolist(), strict=True)
    )
    calls = calls.replace(")[", "){").replace("],", "},")
    (tmp_path / "main.c").write_text(f'#include <stdio.h>\n#include "corticube.h"\nint main(void) {{ {calls} }}')
    compiled.save(tmp_path / "model.h5")
    output = subprocess.check_output(built(command, tmp_path / "model.h5", tmp_path, "main.c"))
    assert list(map(int, output.split())) == chip.tolist()


@given(st.integers(0, 999), st.integers(-8, 2), st.sampled_from([3, 200, 2**15 - 1]))
def test_every_exponent_rounds_as_exact_fractions_do(seed, exponent, largest):
    rng = np.random.default_rng(seed)
    halves, payloads = rng.integers(-127, 128, (5, 37)).astype(np.int8), rng.integers(-largest, largest + 1, 37)
    products = (2 * halves.astype(int) * payloads).tolist()
    exact = [
        sum(int(np.sign(each)) * int(abs(each) * Fraction(2) ** exponent + Fraction(1, 2)) for each in row)
        for row in products
    ]
    assert deliver(halves, payloads, exponent, EACH_PRODUCT).tolist() == exact
    for matrix in (halves, csr_matrix(halves)):
        assert delivered(matrix, 2 * payloads, exponent, EACH_PRODUCT).tolist() == exact


def test_only_synapses_that_carry_a_reservoirs_values_round():
    settings = SMALL | {"cube.weight_max_pa": 1}
    decoder = corticube.fit(rich_recording(1, 10), settings=settings).compile(freeze="readouts")
    network = decoder.integer_network
    rounding = {
        (stage.partition(".")[0], connection.source)
        for stage, circuit in chip_circuits(network, network.schedule(decoder._model.timing)).items()
        for connection in circuit.connections.values()
        if connection.exponent < 0
    }
    assert {source for stage, source in rounding if stage != "reservoir"} == {"state"}
    weak = random_cube(16, weight_max_pa=1)
    cube, _ = quantise_cube(weak, 800, seed=0)
    assert np.abs(cube.weights * cube.pa_per_weight - weak.weights_pa).max() < 0.01


def test_a_file_of_format_1_keeps_its_rounding_in_c_and_in_a_new_file(command, tmp_path):
    program = built(command, FORMAT_1, tmp_path, "check.c")
    output = subprocess.check_output(program, input=(tmp_path / "vectors.txt").read_bytes())
    assert output.startswith(b"Every bit is equal")
    corticube.load(FORMAT_1).save(tmp_path / "again.h5")
    assert_same(corticube.load(tmp_path / "again.h5")._model, corticube.load(FORMAT_1)._model)
    assert member(corticube.load(tmp_path / "again.h5")).compiled.network.rounding == SUM


def test_a_file_of_format_1_gives_the_same_bits_on_lava():
    samples = toy_signal(5, 0.2)[0]
    with corticube.load(KEPT / "format-1-frozen.h5", backend="lava") as lava:
        assert lava.feed(samples) == corticube.load(KEPT / "format-1-frozen.h5").feed(samples)


def test_a_board_asks_for_a_file_of_format_1_to_be_compiled_again(command, tmp_path):
    with pytest.raises(corticube.InputError, match="Run corticube compile on it again"):
        corticube.load(FORMAT_1, backend="loihi2")
    assert command("compile", FORMAT_1, "--out", tmp_path / "new.h5")[0] == 0
    with pytest.raises(corticube.BackendError, match="extension"):
        corticube.load(tmp_path / "new.h5", backend="loihi2")
