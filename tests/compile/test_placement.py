import csv
import json
import re
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from board_rehearsal import imports_lava
from helpers import SMALL, TESTS, member, random_network, rich_recording, toy_recording, toy_signal, write_edf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_matrix

import corticube
from compile.circuits import GRADED, PORT, Circuit, Connection, Population
from compile.circuits.network import chip_circuits
from compile.placement import place_networks, require_gateways
from compile.placement.cores import place, synapse_entries
from compile.placement.limits import SINGLE_CHIP, Board, describe_board
from corticube import Decoder
from corticube.data.simulation import simulate
from corticube.model.compiling import place_model


@imports_lava
def test_it_places_the_actual_lava_graph_whose_leaves_are_all_stock(_whole, tmp_path):
    decoder = Decoder(_whole).compile(freeze="readouts")
    decoder.save(tmp_path / "model.h5")
    script = [sys.executable, TESTS / "scripts/walk_graph.py", tmp_path / "model.h5"]
    leaves = json.loads(subprocess.run(script, capture_output=True, check=True).stdout)
    assert all(leaf["module"].startswith("lava.proc.") for leaf in leaves)
    cores = place_model(decoder._model, SINGLE_CHIP).cores
    assert sum(core.neurons for core in cores) == sum(leaf["neurons"] for leaf in leaves) > 2 * 40 * 12
    assert sum(core.synapses for core in cores) == sum(leaf["synapses"] for leaf in leaves)


@settings(max_examples=40)
@given(
    st.integers(1, 40),
    st.integers(1, 300),
    st.sampled_from([0.05, 0.5]),
    st.integers(1, 500),
    st.integers(600, 40_000),
    st.integers(0, 99),
)
def test_a_placement_covers_every_neuron_once_and_breaks_no_limit(inputs, size, density, neurons, memory, seed):
    network, timing = random_network(inputs, seed % 7, size, 2, 20, {"reservoir.density": density}, seed)
    board = Board(name="small", cores_per_chip=400, neurons_per_core=neurons, bytes_per_core=memory)
    placement = place_networks({"": network}, timing, board)
    placed = Counter(
        (core.population, n) for core in placement.cores for n in range(core.first, core.first + core.neurons)
    )
    assert placed == Counter(
        (f"{stage}/{name}", n)
        for stage, circuit in chip_circuits(network, network.schedule(timing)).items()
        for name, population in circuit.populations.items()
        for n in range(population.size * (population.kind != PORT))
    )
    assert all(
        core.neurons <= neurons and core.memory_bytes >= core.synapses + 16 * core.neurons for core in placement.cores
    )
    assert placement.fits == (
        len(placement.cores) <= 400 and all(core.memory_bytes <= memory for core in placement.cores)
    )
    assert all(core.memory_bytes <= memory or core.neurons == 1 for core in placement.cores)


def layer(weights):
    neurons, inputs = weights.shape
    populations = {"in": Population(PORT, inputs), "out": Population(GRADED, neurons)}
    return Circuit(populations, {"weights": Connection("in", weights, "out")})


def test_dense_layers_take_one_to_two_times_the_cores_that_intels_compiler_took(data):
    rows = list(csv.DictReader((data / "loihi-chip-records/dense-layers.csv").read_text().splitlines()))
    assert len(rows) == 8
    for row in rows:
        circuit, taken = layer(np.ones((int(row["neurons"]), int(row["inputs"])))), int(row["cores"])
        assert taken <= len(place({"": circuit}, SINGLE_CHIP)) <= 2 * taken, row
        if logged := int(row["synapse_entries_per_core"] or 0):
            entries = synapse_entries(circuit.into("out"), SINGLE_CHIP, 0, -(-int(row["neurons"]) // taken))
            assert logged <= entries <= 1.5 * logged, row


@given(st.integers(1, 60), st.integers(1, 60), st.floats(0, 1), st.booleans(), st.integers(90, 900))
def test_cores_hold_the_entries_of_their_rows_and_could_take_no_more(neurons, inputs, density, sparse, limit):
    present = np.random.default_rng(0).random((neurons, inputs)) < density

    def counted(first, last):
        if sparse:  # an entry for each synapse, and one for each input that has any
            return present[first:last].sum() + present[first:last].any(axis=0).sum()
        return inputs * np.ceil((last - first + 1) / 3)

    board = Board(name="small", synapse_entries_per_core=limit)
    for core in place({"": layer(csr_matrix(present) if sparse else present)}, board):
        last = core.first + core.neurons
        assert core.synapse_entries == counted(core.first, last)
        assert core.neurons == 1 or core.synapse_entries <= 7 * limit // 10
        assert last == neurons or counted(core.first, last + 1) > 7 * limit // 10


def test_a_plastic_synapse_takes_a_whole_entry():
    network, timing = random_network(30, 0, 5, 2, 20, {}, 0)
    plastic = chip_circuits(network, network.schedule(timing))["cube"].connections["excitatory"]
    assert synapse_entries([plastic], SINGLE_CHIP, 0, 30) == 30 * 31
    assert synapse_entries([replace(plastic, plasticity=None)], SINGLE_CHIP, 0, 30) == 30 * 11


def gateway_checks(model, **limits):
    checks = place_model(model, Board(name="mine", **limits)).checks
    return {check.rule: (check.value, check.where) for check in checks}


def test_only_ports_from_neurons_take_counters_and_each_gateway_lies_on_one_embedded_core(_whole):
    assert gateway_checks(_whole)["spike_counters"] == (48, "actor")
    # 8 counts with a state of 40, and another state of 40.
    for counters, cores in ((88, 1), (87, 2), (48, 2)):
        assert gateway_checks(_whole, counters_per_embedded_core=counters)["embedded_cores"][0] == cores
    largest = gateway_checks(_whole)["bytes_per_embedded_core"][0]
    assert gateway_checks(_whole, bytes_per_embedded_core=largest)["embedded_cores"][0] == 2
    frozen = Decoder(_whole).compile(freeze="readouts")._model
    assert gateway_checks(frozen)["spike_counters"] == (8 + 2 + 1, "actor")


def test_a_gateway_that_meets_more_than_a_chip_is_refused_on_any_number_of_chips(_whole, tmp_path):
    # The actor's meets 8 counts, a state of 40, and the critic's 10 inputs.
    assert gateway_checks(_whole, neurons_per_core=4)["cores_per_port"][0] == 2 + 10 + 3
    (tmp_path / "mine.toml").write_text("chips = 999\ncores_per_chip = 9\nneurons_per_core = 4")
    with pytest.raises(corticube.InputError, match=r"needs 15 cores per port in .*; mine has 9. Lower .* to 16"):
        Decoder(_whole).compile(board=tmp_path / "mine.toml")


def test_rls_on_the_chip_is_bounded_by_a_limit_that_a_board_file_replaces(tmp_path):
    decoder = corticube.fit(toy_recording(1, 5), settings=SMALL | {"reservoir.size": 300})
    refusal = r"needs 2[\d,]+ bytes per embedded core in actor's gateway.* has 131,072.* to 220\. With --readouts host"
    with pytest.raises(corticube.InputError, match=refusal):
        decoder.compile(board="oheo-gulch", readouts="chip")
    (tmp_path / "roomy.toml").write_text("bytes_per_embedded_core = 300_000")
    compiled = decoder.compile(board=tmp_path / "roomy.toml", readouts="chip")
    assert place_model(compiled._model, SINGLE_CHIP).on_host == ["front end", "decision rules"]


def test_a_wide_frozen_state_stays_on_the_chip_and_cannot_be_traced():
    decoder = corticube.fit(toy_recording(1, 5), settings=SMALL | {"reservoir.size": 901})
    frozen = decoder.compile(board="oheo-gulch", freeze="readouts")
    require_gateways(frozen.integer_network, frozen._model.timing, traced=False)
    with pytest.raises(corticube.InputError, match=r"every spike and state.*has 900 for one gateway.* to 890\.$"):
        require_gateways(frozen.integer_network, frozen._model.timing, traced=True)


def test_the_papers_actor_and_critic_compile_for_kapoho_point_with_learning_readouts(command, tmp_path):
    (day,) = simulate("runner", tmp_path, sessions=1, minutes=0.5, seed=0)
    trained, compiled = tmp_path / "model.h5", tmp_path / "compiled.h5"
    assert "With a critic" in command("train", day, "--preset", "paper", "--out", trained)[1]
    assert "or use --board kapoho-point" in " ".join(command("compile", trained, "--out", compiled)[1].split())
    unplaced = corticube.load(compiled)
    assert unplaced._model.timing == corticube.load(trained)._model.timing
    with pytest.raises(corticube.InputError, match="Compile it with --board"):
        require_gateways(unplaced.integer_network, unplaced._model.timing, traced=False)

    status, output, _ = command("compile", trained, "--board", "kapoho-point", "--out", compiled, "--json")
    placement, decoder = json.loads(output), corticube.load(compiled)
    assert (status, placement["fits"]) == (0, True)
    assert [each["spike_counters"] for each in placement["gateways"]] == [0, 750, 750]
    assert [each.size for each in decoder.integer_network.reservoirs.values()] == [1500, 1500]
    assert set(decoder.integer_network.readouts) >= {"state", "satisfaction"}
    require_gateways(decoder.integer_network, decoder._model.timing, traced=True)


@pytest.mark.parametrize(
    ("limit", "rule"),
    [
        ("cores_per_chip = 3", "cores"),
        ("neurons_per_chip = 100", "neurons"),
        ("synapses_per_chip = 100", "synapses"),
        ("bytes_per_core = 200\ncores_per_chip = 9999", "bytes per core"),
        ("synapse_entries_per_core = 40\ncores_per_chip = 9999", "synapse entries per core"),
        ("counters_per_embedded_core = 1", "spike counters"),
        ("bytes_per_embedded_core = 1000", "bytes per embedded core"),
        ("weight_bits = 6", "weight"),
        ("longest_delay = 2", "delay"),
        ("payload_bits = 16", "spike payload"),
        ("lif_accumulator_bits = 10", "lif accumulator"),
        ("graded_accumulator_bits = 16", "graded accumulator"),
    ],
)
def test_each_rule_can_refuse(trained, tmp_path, limit, rule):
    (tmp_path / "mine.toml").write_text(limit)
    refusal = rf"(needs [\d,]+|The) {rule}\b.*; mine (has|holds) [\d,]+( for one gateway)?\. \w"
    with pytest.raises(corticube.InputError, match=refusal):
        trained.compile(board=tmp_path / "mine.toml", freeze="readouts")


def test_the_reported_worst_case_is_what_the_worst_input_gathers(compiled):
    reservoir = compiled.integer_network.reservoirs["actor"]
    reach = [
        (2 * int(np.sign(a) @ a.astype(int)) * reservoir.input_max) * 2.0**reservoir.input_exp
        + (2 * int(np.sign(b) @ b.astype(int)) * reservoir.state_max) * 2.0**reservoir.weight_exp
        for a, b in zip(reservoir.input_halves, reservoir.halves, strict=True)
    ]
    checks = {check.rule: check for check in place_model(compiled._model, SINGLE_CHIP).checks}
    assert checks["graded_accumulator"].value >= max(reach) == pytest.approx(checks["spike_payload"].value, abs=2)


def test_the_default_actor_critic_model_fits_one_chip(command, tmp_path):
    (day,) = simulate("runner", tmp_path, sessions=1, minutes=1, seed=0)
    assert "With a critic" in command("train", day, "--out", tmp_path / "model.h5")[1]
    status, output, _ = command("compile", tmp_path / "model.h5", "--out", tmp_path / "c.h5", "--board", "oheo-gulch")
    assert status == 0
    assert all(
        words in output for words in ("reservoir.critic/knots", "On the host: front end", "critic's state", "estimated")
    )


@pytest.mark.parametrize(
    ("limits", "freeze"),
    [
        ("bytes_per_core = 20000\ncores_per_chip = 25", ()),
        ("synapse_entries_per_core = 700\ncores_per_chip = 9999", "readouts"),
        ("counters_per_embedded_core = 130\nembedded_cores_per_chip = 1", ()),
    ],
)
def test_the_suggested_size_fits_and_a_tenth_more_does_not(tmp_path, limits, freeze):
    (tmp_path / "small.toml").write_text(limits)

    def compile_with(size):
        return corticube.fit(toy_recording(1, 5), settings=SMALL | {"reservoir.size": size}).compile(
            board=tmp_path / "small.toml", freeze=freeze
        )

    with pytest.raises(corticube.InputError, match="or use --board oheo-gulch") as refusal:
        compile_with(900)
    size = int(re.search(r"Lower reservoir.size to (\d+)", str(refusal.value))[1])
    assert compile_with(size).backend == "fixed"
    with pytest.raises(corticube.InputError):
        compile_with(int(1.1 * size))


@pytest.mark.long
@pytest.mark.timeout(600)
def test_15000_neurons_fit_no_chip_and_still_run_in_fixed(command, tmp_path):
    day, model, compiled = write_edf(tmp_path / "day.edf", *toy_signal(1, 4)), tmp_path / "model.h5", tmp_path / "c.h5"
    assert command("train", day, "--set", "reservoir.size=15000", "--out", model)[0] == 0
    status, _, errors = command("compile", model, "--out", compiled, "--board", "oheo-gulch")
    assert (status, compiled.exists()) == (2, False)
    assert re.search(
        r"reservoir.size = 15000 the model needs [\d,]+ cores; oheo-gulch has 120. Lower reservoir.size to \d+", errors
    )
    assert "fits no single chip" in command("compile", model, "--out", compiled)[1]
    assert command("decode", compiled, day, "--out", tmp_path / "out.csv")[0] == 0


@pytest.mark.usefixtures("_without_session")
def test_frozen_readouts_and_held_input_cut_the_traffic_and_pass_verify():
    decoder = corticube.fit(rich_recording(1), settings=SMALL | {"frontend.per_block": True}).compile(
        freeze="stdp,readouts"
    )
    placement = place_model(decoder._model, SINGLE_CHIP)
    assert placement.on_host == ["front end", "decision rules"]
    # The currents; a command and three values a state; the actor's outputs with the action; the critic's outputs.
    assert [(each.values, each.to_chip) for each in placement.traffic] == [(8, 1), (7, 1), (5, 0), (2, 0)]
    assert corticube.verify(decoder, rich_recording(2, 30), blocks=8)["first_failure"] is None
    assert member(decoder).compiled.network.readouts == {}
    assert decoder.step(np.ones((8, 10))).state
    with pytest.raises(corticube.InputError, match="frozen"):
        decoder.step(np.ones((8, 10)), state="rest")


def test_a_board_file_may_hold_a_calibration_beside_its_limits():
    calibration = {"checked_on": "our board", "synapse_j": {"low": 1e-12, "high": 2e-12}}
    assert describe_board("mine", {"chips": 4} | calibration) == Board(name="mine", chips=4)
    for limits, complaint in (({"chip": 4}, "no limit chip"), ({"chips": {"low": 4}}, "chips = .* is not valid")):
        with pytest.raises(corticube.InputError, match=complaint):
            describe_board("mine", limits)
