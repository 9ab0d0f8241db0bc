import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import random_cube, random_currents

from compile.cube import quantise_cube
from compile.kernels.cube import IntegerCube
from reference.cube import build_cube
from reference.float_backend import FloatCube
from reference.layout import wimagine_grids
from reference.nest_backend.cube import NestCube
from reference.settings import CubeSettings

COUNTED_STEPS = 47


def assert_agree(nest, twin, currents):
    (nest_spikes, nest_counts), (twin_spikes, twin_counts) = nest.step(currents), twin.step(currents)
    np.testing.assert_array_equal(nest_spikes, twin_spikes)
    np.testing.assert_array_equal(nest_counts, twin_counts)
    np.testing.assert_allclose(nest.weights_pa(), twin.weights_pa(), atol=1e-10, rtol=0)
    return nest_spikes.sum()


@pytest.mark.long
def test_every_spike_is_equal_over_600_blocks():
    cube, rng = random_cube(weight_max_pa=200), np.random.default_rng(0)
    nest, twin = NestCube(cube, COUNTED_STEPS), FloatCube(cube, COUNTED_STEPS)
    spikes = sum(assert_agree(nest, twin, random_currents(rng, 64)) for _ in range(600))
    assert spikes > 300_000
    assert np.abs(twin.weights_pa() - cube.weights_pa).max() > 10


@pytest.mark.parametrize(
    "settings",
    [{"stdp": "off"}, {"neighbours": 0}, {"stdp_rate": 0.05}, {"tau_synapse_ms": 10.0}, {"step_ms": 0.5}],
    ids=str,
)
def test_other_settings_and_neurons_without_input(settings):
    cube, rng = random_cube(12, inputs=9, weight_max_pa=900, **settings), np.random.default_rng(1)
    nest, twin = NestCube(cube, COUNTED_STEPS), FloatCube(cube, COUNTED_STEPS)
    assert sum(assert_agree(nest, twin, random_currents(rng, 9)) for _ in range(20)) > 200


def test_nest_and_float_continue_from_each_others_state_across_a_long_silence():
    cube, rng = random_cube(16), np.random.default_rng(2)
    nest, twin = NestCube(cube, COUNTED_STEPS), FloatCube(cube, COUNTED_STEPS)
    for block in range(30):
        currents = random_currents(rng, 16)
        currents[:, :4] *= not 5 <= block < 20
        np.testing.assert_array_equal(nest.step(currents)[0], twin.step(currents)[0])
        if block in (3, 17):
            nest, twin = NestCube(twin.snapshot(), COUNTED_STEPS), FloatCube(nest.snapshot(), COUNTED_STEPS)
    np.testing.assert_allclose(nest.weights_pa(), twin.weights_pa(), atol=1e-10, rtol=0)


def test_two_nest_cubes_can_take_turns():
    cubes, rng = [random_cube(4, seed=seed) for seed in (0, 1)], np.random.default_rng(3)
    couples = [(NestCube(cube, COUNTED_STEPS), FloatCube(cube, COUNTED_STEPS)) for cube in cubes]
    assert all(assert_agree(*couple, random_currents(rng, 4)) for couple in couples * 2)


@pytest.mark.parametrize("sign", [1, -1])
def test_integer_stdp_strengthens_and_weakens_in_the_same_orders_as_nest(sign):
    cube = replace(
        random_cube(2, tau_synapse_ms=0.5, stdp_rate=0.004),
        sources=np.array([0]),
        targets=np.array([1]),
        ceilings_pa=np.array([sign * 50.0]),
        weights_pa=np.array([sign * 25.0]),
    ).at_rest()
    integer, _ = quantise_cube(cube, current_max_pa=4000, seed=0)

    def change(stage, post_after_pre):
        """Pairs of single spikes, far enough apart not to interact."""
        currents = np.zeros((150, 2))
        currents[20, 0] = currents[20 + post_after_pre, 1] = 4000
        for _ in range(40):
            assert stage.step(currents)[0].sum(axis=0).tolist() == [1, 1]
        return abs(stage.weights_pa()[0]) - 25

    for lag in (-10, -5, -2, 0, 1, 2, 5, 10):
        in_nest, on_loihi = change(NestCube(cube, 100), lag), change(IntegerCube(integer, 100), lag)
        assert np.sign(in_nest) == np.sign(on_loihi) == (1 if lag >= 0 else -1)
        assert on_loihi == pytest.approx(in_nest, abs=1.2)
    # The one difference: NEST's dendritic delay makes this pair coincide at the synapse.
    assert change(NestCube(cube, 100), -1) == pytest.approx(0, abs=0.01)
    assert change(IntegerCube(integer, 100), -1) < 0


def test_wiring_is_local_signed_and_the_same_in_any_unit():
    millimetres, metres = (
        build_cube(CubeSettings(), wimagine_grids() * unit, 64, np.random.default_rng(0)) for unit in (1, 1e-3)
    )
    np.testing.assert_array_equal(millimetres.sources, metres.sources)
    np.testing.assert_allclose(millimetres.ceilings_pa, metres.ceilings_pa)
    distances = np.linalg.norm(wimagine_grids()[metres.sources] - wimagine_grids()[metres.targets], axis=1)
    assert np.corrcoef(distances, np.log(np.abs(metres.ceilings_pa)))[0, 1] < -0.9999
    assert 0.4 < np.mean(metres.ceilings_pa < 0) < 0.6
    assert 0.02 < np.mean(distances > 25) < 0.15
    assert distances.min() > 0


def test_nest_survives_another_library_asking_for_more_threads(trained, tmp_path):
    """As torch does. Unguarded, this is a segfault, so it gets a process of its own."""
    trained.save(tmp_path / "model.h5")
    script = (
        "import ctypes, corticube, numpy; decoder = corticube.load('model.h5', backend='nest'); "
        "block = numpy.ones((8, decoder.block_samples)); decoder.step(block); "
        "process = ctypes.CDLL(None); process.omp_set_num_threads(3); decoder.step(block); decoder.close(); "
        "print(process.omp_get_max_threads())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split() == ["3"]
