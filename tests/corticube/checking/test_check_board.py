"""`check-board`, on Lava's simulator and on stand-ins for chips that each break one assumption."""

import json
import re

import numpy as np
import pytest
from board_rehearsal import (
    HAS_EXTENSION,
    rehearsal,  # noqa: F401
    show_to_lava,
)
from helpers import TESTS

import corticube
from compile.circuits import GRADED, LIF, PORT, PRODUCT, RECTIFIED, Circuit, Connection, Population
from corticube.checking import board
from corticube.checking.board import (
    BROKEN,
    HELD,
    NOT_RUN,
    UNDECIDED,
    check_assumptions,
    embedded,
    measured_limits,
    model_run,
    widths,
)
from corticube.checking.board.catalogue import ASSUMPTIONS
from corticube.model.compiling import find_board
from lava_processes.messages import EXCHANGE_NS, BoardHostError, Experiment
from profiling.embedded import update_products
from reference.errors import BackendError, InputError

BY_NAME = {assumption.name: assumption for assumption in ASSUMPTIONS}
HOST = "slurm:oheogulch"
PLASTIC, DELAYED, SHIFTING, PRIMED, WIDE, IN_C = "plastic", "delayed", "shifting", "primed", "wide", "C"
# Per fault: the row that must name it, the part that a graph needs in order to feel it, and words of that row.
FAULTS = {
    "graded_drops_ones": ("graded_relay", None, "0 for 1"),
    "connections_take_two_steps": ("connection_timing", None, "took 2 steps"),
    "adapter_is_late": ("adapter_timing", None, "in 2 steps"),
    "adapter_drops_negatives": ("adapter_signs", None, "going in"),
    "only_four_connections_are_reached": ("fan_out", None, "0 for 1"),
    "sparse_drops_negative_payloads": ("payload_signs", None, "0 for -1"),
    "mixed_weights_lose_a_bit": ("weights", None, "wrong"),
    "exponents_stop_at_6": ("exponents", None, "64 for 128"),
    "delay_is_longer": ("delays", DELAYED, "wrong"),
    "delay_drops_negative_payloads": ("delays", DELAYED, "wrong"),
    "first_input_is_lost": ("initial_input", PRIMED, "0 for -29"),
    "dense_floors_the_sum": ("rounding_dense", SHIFTING, "they fit the sum floored"),
    "sparse_rounds_half_up": ("rounding_sparse", SHIFTING, "they fit each product rounded half up"),
    "rectifier_passes_negatives": ("rectifier", RECTIFIED, "-1 for 0"),
    "product_is_late": ("product", PRODUCT, "wrong"),
    "du_has_no_offset": ("lif_decay", LIF, "wrong"),
    "bias_is_shared": ("lif_bias", LIF, "wrong"),
    "bias_is_unsigned": ("lif_bias", LIF, "wrong"),
    "fires_at_the_threshold": ("lif_threshold", LIF, "1 for 0"),
    "voltage_starts_at_zero": ("initial_voltage", LIF, "wrong"),
    "spikes_ignore_the_exponent": ("spike_weights", LIF, "1 for 128"),
    "spike_adapter_is_late": ("adapter_spikes", LIF, "wrong"),
    "accumulator_wraps_at_20_bits": ("graded_accumulator", WIDE, "holds 20 bits"),
    "accumulator_saturates_at_20_bits": ("graded_accumulator", WIDE, "holds 20 bits"),
    "payloads_have_16_bits": ("payload_width", WIDE, "holds 16 bits"),
    "adapter_has_16_bits": ("adapter_width", WIDE, "holds 16 bits"),
    "sparse_payloads_have_20_bits": ("sparse_width", WIDE, "holds 20 bits"),
    "delay_delivers_16_bits": ("delay_width", DELAYED, "holds 16 bits"),
    "spikes_add_up_to_16_bits": ("spike_sum_width", WIDE, "holds 16 bits"),
    "rectifier_sends_16_bits": ("rectifier_width", RECTIFIED, "holds 16 bits"),
    "rectifier_takes_16_bits": ("rectifier_width", RECTIFIED, "holds 16 bits"),
    "gate_takes_16_bits": ("gate_width", PRODUCT, "holds 16 bits"),
    "products_have_24_bits": ("product_width", SHIFTING, "wrong"),
    "lif_input_has_14_bits": ("lif_accumulator", LIF, "holds 14 bits"),
    "lif_state_has_23_bits": ("lif_state_width", LIF, "wrong"),
    "voltage_wraps": ("voltage_saturation", LIF, "wrong"),
    "plastic_neurons_have_no_bias": ("plastic_neurons", PLASTIC, "wrong"),
    "plastic_ignores_its_exponent": ("plastic_synapses", PLASTIC, "1 for 128"),
    "tags_have_7_bits": ("learning_rule", PLASTIC, "out of range"),
    "post_spikes_are_late": ("learning_rule", PLASTIC, "out of range"),
    "rule_has_no_mantissa": ("rule_constants", PLASTIC, "out of range"),
    "traces_start_at_zero": ("initial_traces", PLASTIC, "out of range"),
    "traces_decay_twice_as_fast": ("trace_decay", PLASTIC, "out of range"),
    "weights_round_to_nearest": ("weight_rounding", PLASTIC, "out of range"),
    "traces_round_to_nearest": ("trace_rounding", PLASTIC, "out of range"),
    "messages_have_128_words": ("c_ports", IN_C, "wrong"),
    "c_sends_plain_spikes": ("c_graded_output", IN_C, "1 for -1"),
    "c_hears_16_bits": ("c_graded_input", IN_C, "for 8,388,607"),
    "c_hears_the_step_before": ("c_graded_input", IN_C, "wrong"),
    "c_hears_no_plain_spike": ("c_spike_input", IN_C, "0 for 1"),
    "buffer_repeats_its_first_row": ("exchange", IN_C, "wrong"),
    "a_further_run_loses_what_is_in_flight": ("repeated_runs", IN_C, "0 for 1"),
    "a_continuous_run_does_not_wait_for_the_host": ("continuous_run", IN_C, "0 for 1"),
    "embedded_core_has_40_kb": ("c_memory", IN_C, "holds a program of 32,768 bytes"),
    "division_takes_32_bits": ("c_division", IN_C, "wrong"),
    "c_does_not_round": ("c_rls", IN_C, "wrong"),
    "an_update_is_slow": ("c_update_time", IN_C, "ms for 129 features"),
}


@pytest.fixture
def plant(monkeypatch):
    show_to_lava(monkeypatch, TESTS / "broken_chips")
    return lambda fault: monkeypatch.setenv("BROKEN_CHIP", fault)


@pytest.fixture
def only(monkeypatch):
    """Has the command run just the named rows."""

    def choose(*names):
        monkeypatch.setattr(board, "check_assumptions", lambda host, _: check_assumptions(host, named(*names)))

    return choose


def named(*names):
    return [BY_NAME[name] for name in names]


def parts(assumption):
    if assumption.trial().experiment.program:
        return {IN_C}
    circuit = assumption.trial().experiment.circuit
    found = {None} | {population.kind for population in circuit.populations.values()}
    if assumption.trial.__module__ == widths.__name__:
        found.add(WIDE)
    for each in circuit.connections.values():
        found |= {each.plasticity and PLASTIC, each.delay and DELAYED, each.exponent < 0 and SHIFTING}
        found.add(np.any(each.in_flight) and PRIMED)
    return found


def rests_on(assumption, name):
    return any(other == name or rests_on(BY_NAME[other], name) for other in assumption.rests_on)


def silent(experiments, host):
    """What a chip that does nothing would give."""
    results = []
    for experiment in experiments:
        circuit = experiment.circuit
        shapes = {name: (experiment.steps, circuit.populations[name].size) for name in experiment.listens}
        if experiment.program:
            shapes |= {port: (experiment.exchanges, width) for port, width in experiment.program.to_host.items()}
            shapes[EXCHANGE_NS] = experiment.exchanges
        for read in experiment.reads:
            part = read.partition(".")[0]
            is_synapses = part in circuit.connections
            shapes[read] = circuit.connections[part].weights.shape if is_synapses else circuit.populations[part].size
        results.append({name: np.zeros(shape, np.int64) for name, shape in shapes.items()})
    return results


def test_every_row_has_a_broken_chip_a_line_in_the_manual_and_its_place():
    assert {row for row, _, _ in FAULTS.values()} == BY_NAME.keys()
    page = (TESTS.parent / "docs/check-board.md").read_text()
    assert BY_NAME.keys() <= set(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE))
    for order, assumption in enumerate(ASSUMPTIONS):
        assert set(assumption.rests_on) <= set(list(BY_NAME)[:order])


@pytest.mark.parametrize(
    ("sources", "listens", "complaint"),
    [("xaa", "abc", "3 adapters.* not 4"), ("xxa", "c", "feed 1 connection, not 2"), ("cab", "c", "not 0")],
)
def test_an_experiment_has_at_most_three_adapters_and_forks_none(sources, listens, complaint):
    def build(sources, listens):
        populations = {"x": Population(PORT, 1)} | dict.fromkeys("abc", Population(GRADED, 1))
        connections = {
            f"to_{target}": Connection(source, np.ones((1, 1), int), target)
            for source, target in zip(sources, "abc", strict=True)
        }
        return Experiment(Circuit(populations, connections), 1, {}, tuple(listens))

    build("xaa", "bc")
    with pytest.raises(InputError, match=complaint):
        build(sources, listens)


def test_on_a_dead_chip_no_row_holds_and_only_the_first_of_each_kind_is_blamed(monkeypatch):
    monkeypatch.setattr(board, "run_experiments", silent)
    rows = check_assumptions(None)
    decided = {row.assumption.name: row.status for row in rows if row.status != UNDECIDED}
    assert decided == {"graded_relay": BROKEN, "c_ports": BROKEN}
    assert all(row.observation.seen.endswith(tuple(decided)) for row in rows if row.status == UNDECIDED)
    assert measured_limits(rows) == {}


def test_a_narrow_word_is_named_and_goes_into_the_board_file(command, plant, only, tmp_path):
    plant("lif_input_has_14_bits")
    only("lif_decay", "lif_accumulator", "lif_state_width")
    status, output, _ = command("check-board", "--backend", "lava", "--json", "--out", tmp_path / "mine.toml")
    found = json.loads(output)
    assert (status, found["passed"], found["failed"]) == (1, False, ["lif_accumulator"])
    assert [check["status"] for check in found["checks"]] == [HELD, BROKEN, UNDECIDED]
    assert find_board(tmp_path / "mine.toml").lif_accumulator_bits == 14


def test_both_ways_to_run_a_board_are_tried(plant):
    plant("a_continuous_run_does_not_wait_for_the_host")
    repeated, continuous = check_assumptions(None, named("repeated_runs", "continuous_run"))
    assert (repeated.status, continuous.status) == (HELD, BROKEN)
    assert "ms for a further run" in repeated.observation.seen


def test_without_a_c_compiler_the_rows_on_c_are_left_out_and_named(command, monkeypatch):
    monkeypatch.setenv("CC", "/no/such/compiler")
    monkeypatch.setattr(board, "run_experiments", silent)
    found = json.loads(command("check-board", "--backend", "lava", "--json")[1])
    assert found["left_out"] == [each.name for each in ASSUMPTIONS if IN_C in parts(each)] != []
    assert not {check["name"] for check in found["checks"]} & set(found["left_out"])
    assert "were not tried: c_ports" in command("check-board", "--backend", "lava")[1]


def test_a_model_that_cannot_be_compared_is_refused_before_any_graph(trained, command, monkeypatch, tmp_path):
    monkeypatch.delattr(board, "run_experiments")
    trained.save(tmp_path / "model.h5")
    for words, complaint in (((), "needs a compiled model"), (("--out", tmp_path / "model.h5"), "also an input")):
        status, _, errors = command("check-board", tmp_path / "model.h5", "--backend", "lava", *words)
        assert (status, complaint in errors) == (2, True)


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "arguments", "seen"),
    [
        ("", {"readouts": "chip"}, "every bit of 100 blocks equal; in the simulator, median"),
        ("rectifier_passes_negatives", {}, "first difference is in readout.trajectory's outputs of block 0"),
        ("delay_drops_negative_payloads", {"freeze": "readouts"}, "first difference"),
        ("c_does_not_round", {"readouts": "chip"}, "first difference"),
    ],
)
def test_it_ends_by_running_a_model_against_fixed(_projected, command, plant, only, tmp_path, fault, arguments, seen):
    plant(fault)
    only()
    corticube.Decoder(_projected).compile(**arguments).save(tmp_path / "model.h5")
    status, output, _ = command("check-board", tmp_path / "model.h5", "--backend", "lava", "--json")
    (row,) = json.loads(output)["checks"]
    assert (status, row["name"], seen in row["seen"]) == (bool(fault), "model", True), row


@pytest.mark.long
@pytest.mark.usefixtures("rehearsal")
def test_on_a_board_the_clock_is_a_row_too(_projected, command, plant, only, monkeypatch, tmp_path):
    plant("the_link_is_slow")
    only()
    monkeypatch.setenv("CORTICUBE_HOST", HOST)
    monkeypatch.setattr(board, "_calibrate", lambda *_: (None, board._row("probes", "", "", HELD, "")))
    monkeypatch.setattr(model_run, "BLOCKS", 5)
    corticube.Decoder(_projected).compile(readouts="chip").save(tmp_path / "model.h5")
    found = json.loads(command("check-board", tmp_path / "model.h5", "--json")[1])
    assert [check["status"] for check in found["checks"]] == [HELD, HELD, BROKEN]
    assert (found["failed"], found["checks"][-1]["seen"].endswith("4 of 4 blocks over 50 ms")) == (["deadline"], True)


def test_the_time_of_an_update_becomes_a_coefficient_whichever_exchange_it_delays():
    trial = BY_NAME["c_update_time"].trial()
    (outputs,) = board.run_experiments([trial.experiment], None)
    learns = trial.experiment.program.from_host["target_in"].any(axis=1)
    products = update_products(embedded._spike_readout())
    for delay in (0, 1):
        found = trial.judge(outputs | {EXCHANGE_NS: 8e6 + 200 * products * np.roll(learns, delay)})
        assert found.costs == {"embedded_product_s": pytest.approx((200e-9, 200e-9))}
    assert not trial.judge(outputs | {EXCHANGE_NS: np.full(len(learns), 8e6)}).costs


def test_a_graph_that_cannot_run_fails_only_the_rows_that_need_it(monkeypatch):
    def run(experiments, host):
        if any(each.kind == PRODUCT for graph in experiments for each in graph.circuit.populations.values()):
            raise BackendError("Lava failed:\nTraceback\nno model for ProdNeuron")
        return silent(experiments, host)

    monkeypatch.setattr(board, "run_experiments", run)
    rows = check_assumptions(None)
    assert len(rows) == len(ASSUMPTIONS)
    assert [(row.assumption.name, row.observation.seen) for row in rows if row.status == NOT_RUN] == [
        (name, "no model for ProdNeuron") for name in ("product", "gate_width")
    ]


@pytest.mark.usefixtures("rehearsal")
def test_a_host_that_cannot_be_used_fails_no_row_and_is_known_by_its_type(monkeypatch):
    with pytest.raises(BoardHostError, match="slurm:elsewhere cannot be used"):
        check_assumptions("slurm:elsewhere")

    def run(experiments, host):
        raise BackendError("The board's host lost a chip.")

    monkeypatch.setattr(board, "run_experiments", run)
    assert check_assumptions(HOST)[0].status == NOT_RUN


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        pytest.param((), "lava-loihi", marks=pytest.mark.skipif(HAS_EXTENSION, reason="it is installed")),
        (("--backend", "fixed"), "no backend fixed"),
        (("--backend", "lava", "--out", "nowhere/board.toml"), "does not exist"),
    ],
)
def test_bad_input_exits_2(command, words, complaint):
    status, output, errors = command("check-board", *words)
    assert (status, output) == (2, "")
    assert complaint in errors


@pytest.mark.long
@pytest.mark.timeout(600)
def test_it_passes_on_lava(command, tmp_path):
    status, output, _ = command("check-board", "--backend", "lava", "--out", tmp_path / "cpu.toml")
    assert status == 0, output
    assert f"PASSED: {len(ASSUMPTIONS)} of {len(ASSUMPTIONS)}" in output
    assert "nothing about a chip" in output
    assert find_board(tmp_path / "cpu.toml").payload_bits == 24


@pytest.mark.long
@pytest.mark.timeout(600)
@pytest.mark.usefixtures("rehearsal")
@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_chip_is_named(fault, plant, monkeypatch):
    """Rows that cannot be blamed are left out: they lack the broken part, or rest on its row."""
    name, part, words = FAULTS[fault]
    plant(fault)
    monkeypatch.setattr(board, "_GRAPHS_PER_START", len(ASSUMPTIONS))
    rows = check_assumptions(HOST, [each for each in ASSUMPTIONS if part in parts(each) and not rests_on(each, name)])
    failed = {row.assumption.name: (row.status, row.observation.seen) for row in rows if row.status != HELD}
    assert failed.keys() == {name}, failed
    assert failed[name][0] == BROKEN
    assert words in failed[name][1]


@pytest.mark.long
@pytest.mark.parametrize(
    ("faults", "bits"),
    [
        ("rectifier_sends_16_bits,delay_drops_negative_payloads,voltage_wraps,bias_is_unsigned", 16),
        ("rectifier_takes_16_bits,delay_drops_negative_weights,voltage_wraps_at_the_top,bias_loses_its_sign", 16),
        ("rectifier_clips_unsigned,delay_drops_negative_sums,voltage_wraps_at_the_bottom,bias_stops_at_zero", 17),
    ],
)
def test_four_faults_at_once_are_each_named(faults, bits, plant, command):
    plant(faults)
    status, output, _ = command("check-board", "--backend", "lava", "--json")
    found = json.loads(output)
    assert (status, found["failed"]) == (1, ["delays", "lif_bias", "rectifier_width", "voltage_saturation"])
    widths = {"graded_accumulator_bits": 24, "payload_bits": bits, "lif_accumulator_bits": 16}
    assert found["limits"] == widths | {"bytes_per_embedded_core": 128 * 1024}


@pytest.mark.long
def test_other_random_numbers_break_nothing(plant):
    plant("other_random_numbers")
    rows = check_assumptions(None, [each for each in ASSUMPTIONS if PLASTIC in parts(each)])
    assert [row.observation.seen for row in rows if row.status != HELD] == []


@pytest.mark.long
def test_a_crash_names_its_cause(plant):
    plant("rectifier_crashes")
    crashed, other = check_assumptions(None, named("rectifier", "product"))
    assert (crashed.status, other.status) == (NOT_RUN, HELD)
    assert "no microcode for GradedReluVec" in crashed.observation.seen


@pytest.mark.long
@pytest.mark.timeout(600)
@pytest.mark.usefixtures("rehearsal")
def test_on_a_board_it_calibrates_and_needs_a_host_and_hardware_models(command, only, monkeypatch, tmp_path, request):
    monkeypatch.setenv("CORTICUBE_HOST", HOST)
    only("graded_relay", "c_update_time")
    request.getfixturevalue("plant")("an_update_takes_a_while")
    status, output, _ = command("check-board", "--out", tmp_path / "mine.toml")
    assert status == 0, output
    assert re.search(r"static_w +0.25 +0.25", output)
    assert all(f"[{name}]" in (tmp_path / "mine.toml").read_text() for name in ("static_w", "embedded_product_s"))

    only("graded_relay")
    monkeypatch.delenv("REHEARSAL")
    status, output, _ = command("check-board", "--json")
    found = json.loads(output)
    assert (status, found["failed"], found["calibration"]) == (1, ["graded_relay", "probes"], None)
    assert "no neuron-core model for Dense, GradedVec" in found["checks"][0]["seen"]

    status, _, errors = command("check-board", "--host", "slurm:elsewhere")
    assert status == 2
    assert "slurm:elsewhere cannot be used" in errors
