import copy
import json

import numpy as np
import pytest
import sanafe
from helpers import RATE_HZ, SMALL, member, random_currents, random_network, toy_recording, toy_signal, write_edf

import corticube
from compile.circuits import LIF, PORT, PRODUCT, RECTIFIED
from compile.kernels import FixedEngine
from compile.placement import place_networks
from compile.placement.limits import SINGLE_CHIP
from corticube.checking.profile import host
from corticube.decoding.decoder import runtime_of
from profiling import chip_model
from profiling.coefficients import COEFFICIENTS, Coefficient
from profiling.figures import figures, latency_figures
from profiling.operations import OperationCounter


def counted_run(network, timing, blocks):
    engine, counter, rng = (
        FixedEngine(network, timing),
        OperationCounter(network, network.schedule(timing)),
        np.random.default_rng(0),
    )
    currents = [random_currents(rng, network.cube.inputs, timing.block_steps) for _ in range(blocks)]
    rasters = []
    for block in currents:
        response = engine.run_reservoir("actor", engine.run_cube(block))
        counter.add(network.cube.encode(block), engine.spikes(), {"actor": response})
        rasters.append(engine.spikes())
    return counter, np.concatenate(currents), np.concatenate(rasters)


def test_counts_and_energy_of_the_frozen_cube_agree_with_sana_fe():
    network, timing = random_network(64, 0, 5, 2, 59, {"cube.stdp": "off"}, seed=2)
    cube, (counter, currents, raster) = network.cube, counted_run(network, timing, blocks=5)
    # SANA-FE gets the input as a bias, which is no synaptic event, so the input connection is left out here too.
    del counter.circuits["cube"].connections["input"]
    ours = counter.per_block(place_networks({"": network}, timing, SINGLE_CHIP).cores)[0]["cube/neurons"]

    architecture, snn = sanafe.load_loihi(), sanafe.Network()
    kept = (4095 - cube.du) / 4096
    constants = {"threshold": float(cube.vth), "leak_decay": (4096 - cube.dv) / 4096, "input_decay": kept, "reset": 0.0}
    group = snn.create_neuron_group(
        "cube", 64, constants, "loihi_dense_synapse", "loihi_dendrites", False, True, "loihi_lif"
    )
    for source, target, weight in zip(cube.sources.tolist(), cube.targets.tolist(), cube.weights.tolist(), strict=True):
        if weight:
            group[source].connect_to_neuron(group[target], {"w": float(weight)})
    for neuron in group:
        neuron.map_to_core(architecture.tiles[0].cores[0])
    chip = sanafe.SpikingChip(architecture)
    chip.load(snn)
    filtered, steps = np.zeros(64), []
    for row in np.pad(cube.encode(currents), ((3, 0), (0, 0)))[:-3]:
        filtered = kept * filtered + 2 * row
        for neuron, bias in zip(chip.mapped_neuron_groups["cube"], filtered.tolist(), strict=True):
            neuron.set_attributes(model_attributes={"bias": bias + 1e-9})
        steps.append(chip.sim(1, timing_model="simple"))

    assert [step["neurons_fired"] for step in steps] == raster.sum(axis=1).tolist()
    theirs = {
        key: sum(step[key] for step in steps) / 5
        for key in ("neurons_fired", "spikes", "neurons_updated", "packets_sent")
    }
    assert [ours.spikes, ours.binary_events, ours.neuron_updates, ours.messages] == pytest.approx(
        list(theirs.values()), abs=1e-9
    )
    costs = {"synapse_j": 35.5e-12, "neuron_access_j": 51.2e-12, "neuron_update_j": 21.6e-12}
    table = COEFFICIENTS | {
        name: Coefficient(low=cost, high=cost, source="", generation="") for name, cost in costs.items()
    }
    assert chip_model.dynamic_energy_j([ours], table)[0] == pytest.approx(
        sum(step["energy"]["total"] for step in steps) / 5, rel=0.01
    )


def test_the_reservoirs_counts_are_those_of_stepping_its_circuit():
    network, timing = random_network(6, 0, 30, 2, 20, {}, seed=2)
    counter, currents, _ = counted_run(network, timing, blocks=30)
    circuit, phase = counter.circuits["reservoir.actor"], network.schedule(timing).input_step["actor"]
    engine, sent = (
        FixedEngine(network, timing),
        {name: np.zeros(each.size, int) for name, each in circuit.populations.items()},
    )
    ticks, events = np.array([phase - 1, phase + 1, phase + 3]), {name: np.zeros(20) for name in sent}
    for block in np.split(currents, 30):
        inputs = engine.run_cube(block)
        for step in range(20):
            ports = {}
            for each in circuit.connections.values():
                total = np.floor(each.multiplier * (each.weights @ sent[each.source]) * 2.0**each.exponent).astype(int)
                ports[each.target, each.port] = ports.get((each.target, each.port), 0) + total
                events[each.target][step] += np.sum((each.weights != 0) @ (sent[each.source] != 0).astype(int)) / 30
            for name, population in circuit.populations.items():
                if population.kind in (PORT, LIF):
                    sent[name] = inputs * (step == phase) if name == "inputs" else 1 * (ticks == step)
                elif population.kind == PRODUCT:
                    sent[name] = ports[name, "a_in1"] * ports[name, "a_in2"]
                else:
                    sent[name] = ports[name, "a_in"].clip(0 if population.kind == RECTIFIED else None, 2**40)
    ours, loads = counter.per_block(place_networks({"": network}, timing, SINGLE_CHIP).cores)
    found = sum(each.graded_events + each.binary_events for name, each in ours.items() if name.startswith("reservoir"))
    # The run by hand starts from an empty state, which we count as held for all of the first block.
    assert found == pytest.approx(sum(each.sum() for each in events.values()), rel=0.015)
    for name in sent.keys() - {"inputs"}:  # each has one core
        assert loads[f"reservoir.actor/{name}"].effective_events == pytest.approx(events[name], rel=0.06), name


def test_a_projection_works_in_one_step_of_a_block(_projected):
    network, timing = member(_projected).compiled.network, _projected.timing
    counter = OperationCounter(network, network.schedule(timing))
    engine, currents = FixedEngine(network, timing), np.full((timing.block_steps, network.cube.features), 500.0)
    response = engine.run_reservoir("actor", engine.run_cube(currents))
    counter.add(network.cube.encode(currents), engine.spikes(), {"actor": response})
    events = counter.per_block(place_networks({"": network}, timing, SINGLE_CHIP).cores)[1]["cube/level"].stored_events
    changed = np.count_nonzero(network.cube.encode(currents)[0])
    assert np.sort(events - events.min())[-2:] == pytest.approx([0, changed * network.cube.inputs])
    assert changed


def test_latency_statistics():
    found = latency_figures(np.arange(1, 202) / 1000, deadline_s=0.1, basis="")
    assert [found[key]["value"] for key in ("median", "p99", "max", "missed_deadlines")] == pytest.approx(
        [101, 199, 201, 101]
    )


@pytest.fixture
def profiled(_whole, command, tmp_path):
    corticube.Decoder(_whole).save(tmp_path / "model.h5")
    day = write_edf(tmp_path / "day.edf", *toy_signal(2, 2))
    return lambda *words: command("profile", tmp_path / "model.h5", day, "--json", *words)


@pytest.mark.parametrize("backend", ["nest", "float", "fixed", "lava"])
def test_every_figure_says_what_it_is(profiled, backend):
    found = json.loads(profiled("--backend", backend, "--blocks", 3)[1])
    kinds = {name: figure["kind"] for name, figure in figures(found) if figure["basis"] and figure["unit"]}
    assert len(kinds) == len(dict(figures(found)))
    assert {name for name in kinds if name.startswith("system.") and kinds[name] == "measured"} == {
        *(f"system.time.{side}.{part}" for side in ("with_chip", "host_alone") for part in ("host", "learning")),
        *("system.time.host_alone.total", "system.pilotnet_step.on_chip", "system.microcontroller.instructions"),
    }
    assert "fixed backend" in found["system"]["time"]["host_alone"]["total"]["basis"]
    assert {name for name in kinds if kinds[name] == "modelled" and not name.startswith("system.")} == {
        *(f"operations.embedded_{part}" for part in ("words", "deciding_products", "learning_products")),
        *(f"latency.chip_{part}" for part in ("embedded", "embedded_learning")),
        *(f"energy.chip_{part}" for part in ("dynamic", "static", "static_share", "total")),
        *(
            f"latency.{part}"
            for part in ("chip", "chip_host_exchange", "signal_delay_filters", "signal_delay_pipeline")
        ),
    }
    for mode in ("inference", "learning"):
        stages = found["latency"][mode]
        assert list(stages) == ["step", "front end", "cube", "actor", "critic", "learning"]
        assert (
            stages["step"]["median"]["value"] >= sum(stages[name]["median"]["value"] for name in list(stages)[1:]) > 0
        )
    assert found["energy"]["chip_static"]["low"] == pytest.approx(168 * 0.05)


@pytest.mark.parametrize(
    "front_end", [{"frontend.frequencies_hz": 20}, {"frontend.kind": "csp", "frontend.bands_hz": [[17, 23]]}], ids=str
)
def test_the_reported_filter_delay_is_how_late_a_slow_burst_arrives(front_end):
    decoder = corticube.fit(toy_recording(1, 20), settings=SMALL | front_end | {"frontend.log": False}).compile()
    time_s = np.arange(1200) / RATE_HZ
    burst = np.outer(np.sin(2 * np.pi * 20 * time_s) * np.exp(-(((time_s - 3) / 0.5) ** 2)), np.arange(1, 9))
    frontend = runtime_of(decoder).pipelines["main"].frontend
    power = np.concatenate([frontend.features(block)[0] for block in np.split(burst, 120)]).sum(axis=1)
    reported = corticube.profile(decoder, toy_recording(2, 1))["latency"]["signal_delay_filters"]["high"]
    assert reported == pytest.approx(1000 * (np.average(time_s, weights=power) - 3), abs=4)
    assert member(decoder).compiled


def test_users_can_replace_coefficients(profiled, tmp_path):
    (tmp_path / "mine.toml").write_text('[static_w]\nlow = 1\nhigh = 2\nsource = "our meter"\ngeneration = "Loihi 2"')
    found = json.loads(profiled("--coefficients", tmp_path / "mine.toml")[1])
    assert (found["energy"]["chip_static"]["high"], found["coefficients"]["static_w"]["source"]) == (100, "our meter")
    assert found["energy"]["chip_static"]["basis"].endswith("with your own static_w")
    (tmp_path / "mine.toml").write_text("[static_w]\nlow = 1")
    assert "Each needs low, high and source" in profiled("--coefficients", tmp_path / "mine.toml")[2]


def test_rapl_sums_the_packages_across_a_wrap_or_is_unavailable(tmp_path, monkeypatch):
    monkeypatch.setattr(host, "POWERCAP", tmp_path)
    assert host.EnergyMeter().energy_j() is None
    zones = {"intel-rapl:0": "package-0", "intel-rapl:0:0": "core", "intel-rapl:1": "psys"}
    for zone, name in zones.items():
        (tmp_path / zone).mkdir()
        for file, text in (("name", name), ("energy_uj", "9000000"), ("max_energy_range_uj", "10000000")):
            (tmp_path / zone / file).write_text(text)
    meter = host.EnergyMeter()
    for zone in zones:
        (tmp_path / zone / "energy_uj").write_text("500000")
    assert meter.energy_j() == 1.5


def test_diff_exits_1_on_a_regression(profiled, command, tmp_path):
    before = json.loads(profiled()[1])
    after = copy.deepcopy(before)
    after["energy"]["chip_dynamic"]["high"] *= 1.5
    after["latency"]["inference"]["step"]["median"]["value"] += 100
    before["system"]["decoders_per_chip"]["high"] *= 2  # which is no regression
    for name, content in (("before", before), ("after", after), ("other", {"passed": True})):
        (tmp_path / name).write_text(json.dumps(content))
    status, output, _ = command("diff", tmp_path / "before", tmp_path / "after")
    assert status == 1
    assert "energy.chip_dynamic" in output and "latency.inference.step.median" in output
    assert command("diff", tmp_path / "after", tmp_path / "before")[0] == 0
    assert command("diff", tmp_path / "before", tmp_path / "other")[0] == 2
