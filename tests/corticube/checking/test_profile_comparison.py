"""Chip, link and host against the host alone, from a decoder to what the user reads."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import reaching, rich_recording, toy_signal, write_edf

import corticube
from compile.kernels.cube import IntegerCube
from compile.kernels.readout import IntegerFrozenReadout, IntegerReadout
from compile.kernels.reservoir import IntegerReservoir
from corticube.checking.profile import host, timing
from corticube.checking.profile.comparison import compare
from corticube.checking.profile.timing import runtime_beside_chip
from corticube.decoding.decoder import snapshot_of
from corticube.decoding.runtime import Runtime, blocks_of
from profiling.capacity import Capacity
from profiling.coefficients import replace_coefficients
from profiling.figures import ends, measured, modelled
from reference.rules import Mode
from reference.session import UNKNOWN


def costs(**values):
    return {name: {"low": value, "high": value, "source": "made up"} for name, value in values.items()}


@pytest.mark.parametrize(
    ("arguments", "predictions"), [({}, 3), ({"readouts": "chip"}, 0), ({"freeze": "readouts"}, 0)]
)
def test_the_host_keeps_only_its_own_work_and_decides_the_same(_whole, monkeypatch, arguments, predictions):
    model = snapshot_of(corticube.Decoder(_whole).compile(**arguments)).at_rest()
    blocks, calls, predict = list(blocks_of(model, rich_recording(2, 1))), [], IntegerReadout.predict
    expected = Runtime(model, "fixed").decode(blocks, [UNKNOWN] * 20, Mode())
    beside = runtime_beside_chip(model, blocks)
    for stage, method in ((IntegerCube, "step"), (IntegerReservoir, "step"), (IntegerFrozenReadout, "predict")):
        monkeypatch.setattr(stage, method, lambda *_: pytest.fail("that is the chip's work"))
    monkeypatch.setattr(IntegerReadout, "predict", lambda *given: calls.append(1) or predict(*given))
    assert beside.decode(blocks, [UNKNOWN] * 20, Mode()) == expected
    assert len(calls) == 20 * predictions


def test_the_sides_add_up_for_a_trained_network(_projected):
    stated = costs(host_idle_w=2, host_busy_w=10, static_w=0.24, host_exchange_s=5e-3, host_value_s=1e-3)
    found = corticube.profile(corticube.Decoder(_projected), reaching(2, 2), coefficients=stated)
    system, cores = found["system"], 12
    assert [system[key]["low"] for key in ("cores", "chips", "decoders_per_chip")] == [cores, 1, 10]
    assert ends(found["energy"]["chip_static_share"]) == pytest.approx((1.2, 1.2))  # a tenth of 0.24 W for 50 ms
    time, energy = system["time"]["with_chip"], system["energy"]
    link = 5 + 24 + 16 + 16  # the exchange, a change for each unit, then the counts and the state
    on_chip = found["latency"]["chip_embedded"]["high"] + found["latency"]["chip"]["high"]
    assert ends(time["link"]) == pytest.approx((link, link))
    assert time["total"]["high"] == pytest.approx(time["host"]["value"] + link + on_chip)
    assert time["chip"]["low"] == pytest.approx(found["latency"]["chip"]["low"] * 153 / 421, rel=0.01)
    assert system["time"]["host_alone"]["total"]["value"] == pytest.approx(
        found["latency"]["inference"]["step"]["median"]["value"]
    )
    beside, alone = (energy[side]["host"]["high"] for side in ("with_chip", "host_alone"))
    dynamic = found["energy"]["chip_dynamic"]["high"]
    assert energy["host_alone"]["total"]["high"] == pytest.approx(100 + alone)
    assert energy["with_chip"]["total"]["high"] == pytest.approx(100 + beside + 10 * link + 12 + dynamic)
    assert energy["with_chip"]["total_if_shared"]["high"] == pytest.approx(1.2 * (beside + 10 * link + 1) + dynamic)
    assert energy["with_chip"]["learning"] == energy["host_alone"]["learning"]


def test_the_hosts_energy_is_its_cpu_time_at_the_stated_power(compiled, monkeypatch):
    ticks = iter(range(10**6))
    # Read before and after a block, and in between before and after its learning.
    monkeypatch.setattr("time.process_time", lambda: next(ticks) / 1000)
    found = corticube.profile(compiled, rich_recording(2, 1), coefficients=costs(host_busy_w=7))
    alone = found["system"]["energy"]["host_alone"]
    assert (*ends(alone["host"]), *ends(alone["learning"])) == pytest.approx((21, 21, 7, 7))


@pytest.mark.parametrize(("cube_s", "winner"), [(1.0, "chip"), (0.0, "cpu")])
def test_the_winner_follows_what_the_cube_costs_the_cpu(_whole, monkeypatch, cube_s, winner):
    """Both clocks stand still, but for the cube."""
    steps, step = [], IntegerCube.step
    monkeypatch.setattr(IntegerCube, "step", lambda *given: steps.append(cube_s) or step(*given))
    monkeypatch.setattr(
        timing, "time", SimpleNamespace(perf_counter=lambda: sum(steps), process_time=lambda: sum(steps))
    )
    monkeypatch.setattr(host, "measure_power", lambda *_: {})
    system = corticube.profile(corticube.Decoder(_whole).compile(freeze="readouts"), rich_recording(2, 1))["system"]
    assert system["winner"] == dict.fromkeys(["time", "energy", "energy_if_shared"], winner)
    assert [system["time"][side]["host"]["value"] for side in ("with_chip", "host_alone")] == [0, 1000 * cube_s]
    assert "learning" not in system["energy"]["with_chip"]


def test_a_board_file_sets_the_chips_size_and_the_terminal_ends_on_the_verdict(compiled, command, tmp_path):
    compiled.save(tmp_path / "model.h5")
    (tmp_path / "ours.toml").write_text(
        'chips = 8\ncores_per_chip = 4\n[barrier_s]\nlow = 1\nhigh = 1\nsource = "slow"'
    )
    day = write_edf(tmp_path / "day.edf", *toy_signal(2, 1))
    output = command("profile", tmp_path / "model.h5", day, "--coefficients", tmp_path / "ours.toml")[1]
    assert "takes 11 cores, and does not fit one chip" in output
    assert "25.2 to 57.3 mJ for 3 whole chips, or 23.1 to 52.5 mJ for the cores used" in output
    assert output.splitlines()[-1].startswith("The CPU alone wins on time")
    assert "the deadline of 50 ms is missed" in output.splitlines()[-1]
    assert "A block takes 1 exchange of 2 messages: 232 values to the chip, and 48 values back." in output


@pytest.mark.parametrize(("run_j", "expected"), [(0.13, {"host_idle_w": 2.5, "host_busy_w": 6}), (0.09, {})])
def test_rapl_gives_a_cores_power(monkeypatch, run_j, expected):
    """10 W at rest. A block of 10 ms, of which 5 ms were CPU time, then leaves 30 mJ above rest."""
    clock = iter([0, 0.5])
    monkeypatch.setattr(host, "time", SimpleNamespace(sleep=float, perf_counter=clock.__next__))
    monkeypatch.setattr(host.EnergyMeter, "energy_j", lambda _: 5.0)
    monkeypatch.setattr(host.os, "cpu_count", lambda: 4)
    assert {name: each.low for name, each in host.measure_power(run_j, 0.01, 0.005).items()} == pytest.approx(expected)


def test_a_stated_power_outranks_rapl(compiled, monkeypatch):
    metered = dict.fromkeys(["host_idle_w", "host_busy_w"], host.Coefficient(low=3, high=3, source="RAPL"))
    monkeypatch.setattr(host, "measure_power", lambda *_: metered)
    table = corticube.profile(compiled, rich_recording(2, 1), coefficients=costs(host_busy_w=7))["coefficients"]
    assert (table["host_idle_w"]["low"], table["host_busy_w"]["low"]) == (3, 7)


def on_board(products=0, **steps_ms):
    """Each mode's blocks have a median and a 99th percentile."""

    def timings(step_s):
        return timing.Timings(0, dict.fromkeys(stages, np.full(3, step_s)), None, dict.fromkeys(stages, step_s), step_s)

    stages = ("step", "learning")
    latency = {
        mode: {"step": {"median": measured(median, "ms", "clock"), "p99": measured(slow, "ms", "clock")}}
        for mode, (median, slow) in steps_ms.items()
    }
    probed = {"chip_dynamic": 0.1, "chip_static": 25, "chip_static_share": 2.5}
    sections = {
        "block_ms": 100,
        "latency": latency | {"chip": measured(4, "ms", "probe")},
        "operations": {"embedded_learning_products": modelled(products, products, "per block", "counted")},
        "energy": {name: measured(value, "mJ", "probe") for name, value in probed.items()},
    }
    on_fixed = dict.fromkeys(steps_ms, timings(0.003)) | {"beside_chip": timings(0.001)}
    table = replace_coefficients(costs(host_idle_w=1, host_busy_w=4))
    return compare(sections, on_fixed, Capacity(12, 120, 1, 10, ["cores"]), table, "a CPU")


@pytest.mark.parametrize(
    ("products", "slow_ms", "deadline", "learning_ms"), [(0, 99, "met", 3), (9, 101, "missed", 35)]
)
def test_on_a_board_the_clock_decides_the_deadline(products, slow_ms, deadline, learning_ms):
    system = on_board(products, inference=(5, 6), learning=(40, slow_ms))
    assert (system["deadline"], system["block_work"]["value"]) == (deadline, slow_ms)
    assert system["time"]["with_chip"]["learning"]["value"] == pytest.approx(learning_ms)


def test_on_a_board_the_total_time_is_the_measured_block():
    system = on_board(inference=(5, 6))
    time = {name: figure["value"] for name, figure in system["time"]["with_chip"].items()}
    assert time == pytest.approx({"host": 1, "chip": 4, "total": 5})
    assert system["energy"]["with_chip"]["chip_static"]["kind"] == "measured"
    # The host saves 2 ms at 4 W, and may spend the 4 ms of waiting.
    assert ends(system["energy"]["chip_adds"]) == pytest.approx((25.1 - 8, 25.1 + 8))
    assert "the most time goes to the chip and its link" in system["verdict"]


def test_a_model_that_no_board_can_read_out_is_said_to_be_the_cpus(compiled):
    system = corticube.profile(compiled, rich_recording(2, 1), coefficients={"counters_per_embedded_core": 39})[
        "system"
    ]
    assert system["verdict"].startswith("Only the CPU can run this model, which breaks spike_counters")
