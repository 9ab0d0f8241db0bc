import copy
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, assert_same, leaves, member, random_cube, toy_recording

import corticube
from compile.cube import quantise_cube
from compile.kernels import givens, readout, reservoir
from compile.kernels.cube import IntegerCube, lif_step
from compile.network import quantise


def test_the_float_model_is_neither_changed_nor_shared(trained):
    model = trained._model
    before = copy.deepcopy(member(model).network)
    fixed, _ = quantise(member(model).network, model.settings, model.timing)
    trained.compile().run(toy_recording(2, seconds=5), adapt="supervised")
    assert_same(member(model).network, before)
    arrays = [leaf for leaf in leaves(fixed).values() if isinstance(leaf, np.ndarray)]
    assert all(array.dtype.kind == "i" for array in arrays)
    assert not any(np.shares_memory(array, leaf) for array in arrays for leaf in leaves(member(model).network).values())


def test_the_report_covers_every_stage(compiled):
    report = member(compiled).compiled.report
    stages = {"cube", "reservoir.actor", "readout.state"}
    assert {use.stage for use in report.words} == stages
    assert all(use.scale > 0 and 0 < use.used <= use.available for use in report.words)
    assert report.saturations == dict.fromkeys(stages, 0)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (
            {"readout.forgetting": 0.9, "reservoir.size": 200},
            r"readout\.state.*Raise readout\.forgetting to 0\.94",
        ),
        ({"readout.ridge": 1e-7}, r"readout\.state: .* needs .* holds 2,147,483,647\. Raise readout\.ridge"),
        ({"reservoir.leak": 0.005}, r"reservoir\.actor: a leak of 0\.005.*Train with 0\.0039"),
        ({"reservoir.input_scale": 1e4}, r"reservoir\.actor.*input_scale"),
        ({"cube.stdp_rate": 1e-5}, r"cube\.stdp_rate = 1e-05.*0\.000244"),
        ({"cube.weight_max_pa": 0.01}, r"cube: input.*raise cube\.weight_max_pa"),
        ({"cube.tau_membrane_ms": 950}, r"cube\.tau_membrane_ms is too long"),
    ],
)
def test_what_does_not_fit_is_refused_with_a_way_out(setting, message):
    decoder = corticube.fit(toy_recording(1, seconds=8), settings=SMALL | setting)
    with pytest.raises(corticube.InputError, match=message):
        decoder.compile()


def test_the_worst_case_of_the_cube_holds_and_overflow_beyond_it_is_counted():
    cube, _ = quantise_cube(random_cube(16, weight_max_pa=300), current_max_pa=800, seed=0)
    stage, overdriven = IntegerCube(cube, 47), IntegerCube(replace(cube, du=3), 47)
    for _ in range(10):
        currents = np.tile([800.0] * 15 + [0.0], (59, 1))
        stage.step(currents), overdriven.step(currents)
    assert stage.saturations == 0 < overdriven.saturations


def test_reservoir_and_readout_kernels_hold_no_floating_point_instruction(compiled):
    compiled.run(toy_recording(2, seconds=2), adapt="supervised")
    compiled.step(np.ones((8, 10)), satisfied=False, adapt="satisfaction")
    # Only other kernels call this one, and loading those from numba's cache gives it no signature.
    stored = compiled.integer_network.readouts["state"]
    readout.predict(stored.weights, stored.last_features, np.zeros(stored.outputs, np.int64))
    for kernel in (
        reservoir.respond,
        readout.predict,
        readout.weigh,
        readout.correct,
        givens.rotate_in_place,
        readout.reinforce,
    ):
        # A kernel loaded from numba's cache cannot be inspected, so a twin is compiled afresh.
        twin = type(kernel)(kernel.py_func, targetoptions=kernel.targetoptions)
        twin.compile(kernel.signatures[0])
        code = twin.inspect_llvm(kernel.signatures[0])
        assert " mul " in code
        assert not re.search(r"\b(fadd|fsub|fmul|fdiv|fcmp|sitofp|fptosi)\b", code)


def test_integer_lif_reproduces_the_trace_of_a_real_chip(data):
    inputs, chip_voltage, chip_spikes = np.loadtxt(data / "loihi-chip-trace/lif.csv", delimiter=",").astype(int).T
    current, voltage, spike = np.zeros(1, int), np.zeros(1, int), np.zeros(1, bool)
    voltages, spikes = [], []
    for arriving in [0, *inputs[:-1]]:
        lif_step(np.array([10 * arriving]), current, voltage, spike, 4095, 163, 25, np.zeros(1, int))
        voltages.append(voltage[0])
        spikes.append(spike[0])
    assert spikes == list(chip_spikes == 1)
    assert sum(spikes) == 4
    # On a spike step the chip's probe shows 128; the next step continues from 0, as ours does.
    assert voltages == list(np.where(chip_spikes == 1, 0, chip_voltage))
