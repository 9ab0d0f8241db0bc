"""Fitting the coefficients to probes, and the board file that holds them."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import tomli
from board_rehearsal import rehearsal  # noqa: F401
from helpers import toy_signal, write_edf

import corticube
from compile.circuits import GRADED, Population
from compile.words import SPIKE_COUNTERS
from corticube.checking.board import calibration
from corticube.checking.board.calibration import calibrate, write_board_file
from corticube.checking.profile.chip import chips_on_board
from corticube.model.compiling import find_board
from lava_processes.messages import Experiment, ProbeReadings
from lava_processes.runtime.runner import run_experiments
from profiling import workloads
from profiling.coefficients import COEFFICIENTS, Coefficient, replace_coefficients
from profiling.fitting import fit, fit_link, fit_times

# Made up, and each well away from the published value.
TRUE = {
    "synapse_j": 9e-12,
    "neuron_access_j": 30e-12,
    "neuron_update_j": 44e-12,
    "spike_j": 150e-12,
    "message_j": 40e-12,
    "synapse_s": 0.7e-9,
    "neuron_access_s": 2e-9,
    "neuron_update_s": 1.1e-9,
    "spike_s": 8e-9,
    "barrier_s": 4e-6,
    "static_w": 0.31,
    "host_exchange_s": 2e-3,
    "host_value_s": 7e-6,
}
GRAPHS = workloads.chip_workloads()
ECHOED = np.array([2 * each.circuit.populations["echo"].size for each in workloads.host_workloads()])
TABLE = COEFFICIENTS | {name: Coefficient(low=cost, high=cost, source="", generation="") for name, cost in TRUE.items()}


def costs_by_hand(true):
    """Each graph's barrier, neurons and synapses, in a step on its fullest core. Only the split is placement's."""
    idle, lif = (
        true["neuron_access_s"] + true["neuron_update_s"] / 100,
        true["neuron_access_s"] + true["neuron_update_s"],
    )
    for graph in GRAPHS:
        neurons, synapses = [], [0]
        for core in graph.cores:
            name = core.population.partition("/")[2]
            each = idle if graph.circuit.populations[name].kind == GRADED else lif
            neurons.append(core.neurons * (each + graph.rates.get(name, 0) * true["spike_s"]))
            synapses.append(core.synapses * graph.rates.get("sources", 0) * true["synapse_s"])
        yield true["barrier_s"], max(neurons), max(synapses)


@pytest.fixture(scope="module")
def ideal():
    """The time and the dynamic power of each workload, on a chip that costs TRUE."""
    echoes = workloads.host_workloads()
    step_s = [max(costs) for costs in costs_by_hand(TRUE)]
    link_s = TRUE["host_exchange_s"] + ECHOED * TRUE["host_value_s"]
    step_s = np.array(step_s + [each.step_s(TABLE)[0] + link for each, link in zip(echoes, link_s, strict=True)])
    return step_s, np.array([each.step_j(TABLE)[0] for each in GRAPHS + echoes]) / step_s


@pytest.fixture
def calibrated(ideal, monkeypatch):
    for name in ("CORTICUBE_CHIPS", "PARTITION"):
        monkeypatch.delenv(name, raising=False)

    def run(host="slurm", chips=1, step_s=ideal[0], dynamic_w=ideal[1]):
        static_w = chips * TRUE["static_w"]
        readings = [
            ProbeReadings(time, static_w + power, static_w) for time, power in zip(step_s, dynamic_w, strict=True)
        ]
        monkeypatch.setattr(calibration, "probe_experiments", lambda experiments, host: readings)
        return calibrate(host)

    return run


@pytest.mark.parametrize(("host", "chips"), [("slurm", 1), ("slurm:kp", 8)])
def test_probes_made_from_known_coefficients_give_them_back(calibrated, host, chips):
    found = calibrated(host, chips)
    for end in ("low", "high"):
        ends = {name: getattr(each, end) for name, each in found.coefficients.items()}
        assert ends == pytest.approx(TRUE, rel=1e-6, abs=0)
    assert (found.chips, found.uncalibrated) == (
        chips,
        ["learning_j", "learning_s", "embedded_product_s", "embedded_word_s", "embedded_instruction_s"],
    )


def test_with_noise_the_ranges_hold_the_truth_about_as_often_as_they_claim(ideal):
    counts = [calibration.multipliers(each.step_j) for each in GRAPHS]
    counts = [{name: count / time for name, count in row.items()} for row, time in zip(counts, ideal[0], strict=False)]
    rng, held = np.random.default_rng(0), []
    for _ in range(200):
        ranges = fit(counts, ideal[1][: len(counts)] + rng.normal(0, 0.006, len(counts))).ranges
        held += [low <= TRUE[name] <= high for name, (low, high) in ranges.items()]
    assert len(held) > 900
    assert 0.9 < np.mean(held) < 0.99


TIMES = ("barrier_s", "neuron_access_s", "neuron_update_s", "spike_s", "synapse_s")


def fitted_times(times_s):
    return fit_times([each.awaited for each in GRAPHS], times_s)


@pytest.mark.parametrize("seed", range(12))
def test_times_come_back_from_chips_far_from_the_published_one(seed):
    factors = 4 ** np.random.default_rng(seed).uniform(-1, 1, len(TIMES))
    true = {name: TRUE[name] * factor for name, factor in zip(TIMES, factors, strict=True)}
    found = fitted_times([max(costs) for costs in costs_by_hand(true)])
    assert found.misfit < 1e-9
    # A cost that is never a step's largest cannot be timed. It gets a bound, or keeps its published value.
    costs = list(costs_by_hand(true))
    hidden = set() if any(synapses > max(others) for *others, synapses in costs) else {"synapse_s"}
    if costs[3][1] < true["barrier_s"]:  # the idle neurons, which tell an access from an update
        hidden |= {"neuron_access_s", "neuron_update_s", "spike_s"}
    for name in TIMES:
        low, high = found.ranges.get(name, (0, np.inf))
        assert low * (1 - 1e-6) <= true[name] <= high * (1 + 1e-6), name
        assert name in hidden or low == pytest.approx(high, rel=1e-6, abs=0), name


def test_with_noise_the_ranges_of_times_hold_the_truth_about_as_often_as_they_claim(ideal):
    rng, held = np.random.default_rng(0), []
    for _ in range(40):
        ranges = fitted_times(ideal[0][: len(GRAPHS)] * rng.normal(1, 0.02, len(GRAPHS))).ranges
        held += [low <= TRUE[name] <= high for name, (low, high) in ranges.items()]
    assert len(held) == 200
    assert 0.88 < np.mean(held) < 1


def fitted_link(exchange_s, value_s, noise=1):
    chip_s = np.full(len(ECHOED), 4e-6)
    return fit_link(ECHOED, (chip_s + exchange_s + ECHOED * value_s) * noise, chip_s).ranges


@pytest.mark.parametrize(
    ("true", "identified"),
    [
        ((2e-3, 7e-6), {"host_exchange_s", "host_value_s"}),
        ((3e-5, 1e-8), {"host_exchange_s", "host_value_s"}),
        ((0, 7e-6), {"host_exchange_s", "host_value_s"}),  # as a bound
        ((2e-3, 0), {"host_exchange_s", "host_value_s"}),
        ((2.0, 1e-6), {"host_exchange_s"}),  # the other is lost in the noise
        ((1e-3, 0.5), {"host_value_s"}),
    ],
)
def test_with_noise_the_links_ranges_hold_the_truth_or_are_not_given(true, identified):
    rng, true = np.random.default_rng(0), dict(zip(("host_exchange_s", "host_value_s"), true, strict=True))
    fits = [fitted_link(*true.values(), rng.normal(1, 0.02, len(ECHOED))) for _ in range(200)]
    assert {name for name in true if np.mean([name in each for each in fits]) > 0.9} == identified
    for name in identified:
        assert np.mean([each[name][0] <= true[name] <= each[name][1] for each in fits if name in each]) > 0.88


@pytest.mark.parametrize("link_s", [0, 1e-12, -1e-6])
def test_echoes_that_are_no_slower_than_the_chip_calibrate_no_link(link_s):
    assert fitted_link(link_s, 0) == {}


def test_the_graphs_stay_within_what_intel_has_shown():
    for each in GRAPHS + workloads.host_workloads():
        experiment = calibration._experiment(each)
        senders = [connection.source for connection in each.circuit.connections.values()] + list(each.listens)
        assert len(experiment.ports) + len(experiment.listens) <= 3
        assert len(senders) == len(set(senders))
        assert sum(each.circuit.populations[name].size for name in each.listens) <= SPIKE_COUNTERS


def test_a_chip_that_adds_its_costs_leaves_a_misfit():
    assert fitted_times([sum(costs) for costs in costs_by_hand(TRUE)]).misfit > 0.03


def test_costs_that_hide_behind_the_barrier_are_only_bounded_from_above():
    ranges = fitted_times([50e-6] * len(GRAPHS)).ranges
    assert ranges.pop("barrier_s") == pytest.approx((50e-6, 50e-6))
    assert {low for low, _ in ranges.values()} == {0}


def test_power_that_is_only_noise_calibrates_no_energy(calibrated, ideal):
    found = calibrated(dynamic_w=np.random.default_rng(0).normal(0, 0.006, len(ideal[1])))
    assert not [name for name in found.coefficients if name.endswith("_j")]
    assert found.coefficients["synapse_s"].low == pytest.approx(TRUE["synapse_s"], rel=1e-6, abs=0)


def test_coefficients_that_only_appear_together_stay_as_they_were():
    counts = [{"spike_j": n, "message_j": 2 * n, "synapse_j": n * n} for n in range(1, 6)]
    readings = np.array([(69.3e-12 + 2 * 111e-12) * n + 5e-12 * n * n for n in range(1, 6)])
    assert fit(counts, readings).ranges == {"synapse_j": pytest.approx((5e-12, 5e-12), abs=1e-18)}


def test_a_workload_does_in_lava_what_is_counted_for_it():
    layer, idle = workloads._layer(np.full((3, 8), -1), period=4), workloads._alone(Population(GRADED, 2))
    busy = workloads._alone(workloads._firing(5, 1), rate=1)
    runs = [layer, idle, busy]
    heard = run_experiments([Experiment(each.circuit, 100, {}, tuple(each.circuit.populations)) for each in runs], None)
    for each, sent in zip(runs, heard, strict=True):
        counted = {name.partition("/")[2]: operations.spikes for name, operations in each.operations.items()}
        assert counted == {name: np.count_nonzero(sent[name]) for name in each.circuit.populations}
    targets = layer.operations["workload/targets"]
    assert (targets.binary_events, targets.messages, targets.neuron_updates) == (200 * 3, 200, 300)


@pytest.mark.long
@pytest.mark.timeout(600)
@pytest.mark.usefixtures("rehearsal")
def test_every_workload_runs_on_the_stand_in_whose_constant_readings_fit_no_synapse():
    found = calibrate("slurm:kp")
    assert found.coefficients["static_w"].low == pytest.approx(0.25)
    assert found.coefficients["barrier_s"].low == pytest.approx(50e-6)
    assert found.coefficients["synapse_s"].low == 0
    assert {"host_exchange_s", "host_value_s"} <= set(found.uncalibrated)


def test_idle_chips_that_nobody_mentioned_get_a_warning(calibrated, monkeypatch):
    with pytest.warns(corticube.InputWarning, match="CORTICUBE_CHIPS"):
        calibrated("our-host", chips=8)
    monkeypatch.setenv("CORTICUBE_CHIPS", "8")
    assert calibrated("our-host", chips=8).coefficients["static_w"].high == pytest.approx(TRUE["static_w"])
    monkeypatch.setenv("CORTICUBE_CHIPS", "many")
    with pytest.raises(corticube.InputError, match="number of chips"):
        chips_on_board("slurm")


@pytest.mark.parametrize("series", [[], [np.nan], [0.0]])
def test_a_power_probe_without_a_reading_is_an_error(series):
    power = SimpleNamespace(total_power=np.array(series), static_total_power=0.25)
    with pytest.raises(corticube.BackendError, match="Run more blocks"):
        ProbeReadings.from_probes(SimpleNamespace(avg_time_per_step=50.0), power)


@pytest.fixture
def profiled(compiled, command, tmp_path):
    compiled.save(tmp_path / "model.h5")
    day = write_edf(tmp_path / "day.edf", *toy_signal(2, 1))
    return lambda path: json.loads(command("profile", tmp_path / "model.h5", day, "--json", "--coefficients", path)[1])


def test_one_file_serves_placement_and_profile_and_marks_its_figures(calibrated, profiled, tmp_path):
    path, name = tmp_path / "ours.toml", 'the "lab"\\\n[chips]\x7f é 🧠'
    write_board_file(path, calibrated("slurm:kp", 8), {"payload_bits": 16}, name)
    board, found = find_board(path), profiled(path)
    assert (board.chips, board.payload_bits) == (8, 16)
    static, dynamic = found["energy"]["chip_static"], found["energy"]["chip_dynamic"]
    assert (static["kind"], static["calibrated_on"], static["uncalibrated"]) == ("modelled", name, [])
    assert static["low"] == pytest.approx(50 * TRUE["static_w"])
    assert dynamic["basis"].endswith(f"calibrated on {name}, except for learning_j")


def test_a_file_without_a_calibration_claims_none(profiled, tmp_path):
    write_board_file(tmp_path / "cpu.toml", None, {}, "the lava backend")
    assert tomli.loads((tmp_path / "cpu.toml").read_text()) == {"checked_on": "the lava backend"}
    found = profiled(tmp_path / "cpu.toml")
    assert "calibrated" not in json.dumps([found["energy"], found["latency"]])


@pytest.mark.parametrize(
    ("text", "complaint"), [("chip = 4", "chips"), ("[synapse_k]\nlow = 1", "synapse_"), ("chips = 0", "not valid")]
)
def test_both_readers_refuse_a_mistake_in_either_part(tmp_path, text, complaint):
    (tmp_path / "ours.toml").write_text(text)
    for read in (find_board, lambda path: replace_coefficients(tomli.loads(path.read_text()))):
        with pytest.raises(corticube.InputError, match=complaint):
            read(tmp_path / "ours.toml")
