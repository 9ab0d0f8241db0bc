"""A model that is trained by gradient is an ordinary model, and earns its training."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import QUICK_GRADIENT, SMALL, assert_same, mean_r2, member, reaching, scores, toy_recording

import corticube
from compile.kernels.cube import IntegerCube
from compile.placement.limits import SINGLE_CHIP
from corticube.decoding.decoder import snapshot_of
from corticube.model.compiling import place_model, require_board_fit
from corticube.training.gradient import surrogate
from reference.float_backend import FloatCube


def test_it_beats_the_untrained_network_and_survives_compiling(_projected):
    trained, testing = corticube.Decoder(_projected, "float"), reaching(2)
    still = QUICK_GRADIENT | {"training.steps": 10, "training.learning_rate": 1e-9}
    with pytest.warns(corticube.InputWarning, match=r"after training by gradient and 0\.\d+ with a random reservoir"):
        untrained = corticube.fit(reaching(1), preset="spikes", settings=still)
    assert mean_r2(trained, testing) > max(0.8, mean_r2(untrained, testing) + 0.1)
    assert mean_r2(corticube.Decoder(_projected), testing) == pytest.approx(mean_r2(trained, testing), abs=0.01)
    assert len(place_model(_projected, SINGLE_CHIP).cores) <= 16


@pytest.mark.filterwarnings("ignore:On the held-out end")
def test_on_noise_it_scores_nothing_and_says_so():
    decoder = corticube.fit(reaching(1, tuning=0), preset="spikes", settings=QUICK_GRADIENT)
    assert snapshot_of(decoder).findings.held_out_scores["gradient"]["r2"] < 0.05
    assert mean_r2(decoder, reaching(2, tuning=0)) < 0.05


@pytest.mark.filterwarnings("ignore:On the held-out end")
def test_a_seed_gives_one_model():
    first, second, other = (
        member(corticube.fit(reaching(1, 30), preset="spikes", settings=QUICK_GRADIENT | {"seed": seed}))
        for seed in (3, 3, 4)
    )
    assert_same(first, second)
    assert not np.array_equal(first.network.cube.projection.weights, other.network.cube.projection.weights)


def test_jax_counts_the_spikes_that_the_cube_fires(_projected):
    cube, timing = member(_projected).network.cube, _projected.timing
    features_pa = np.random.default_rng(0).normal(400, 80, (40, cube.features))
    kernel = FloatCube(cube, timing.counted_steps)
    counts = np.array([kernel.step(np.tile(row, (timing.block_steps, 1)))[1] for row in features_pa])
    rheobase_pa = cube.threshold_mv * (1 - cube.membrane_decay) / cube.mv_per_pa
    currents = cube.project(features_pa) / rheobase_pa + cube.steady_pa / 125
    synapses = np.zeros((cube.size, cube.size))
    synapses[cube.sources, cube.targets] = cube.weights_pa / rheobase_pa / (1 - cube.synapse_decay)
    shape = surrogate.architecture_of(cube, timing, _projected.settings.reservoir)
    theirs = np.asarray(surrogate._spike_counts(currents[:, None].astype("f4"), synapses.astype("f4"), shape))[:, 0]
    assert np.abs(theirs - counts)[1:].mean() < 0.4 < np.abs(theirs[2:] - counts[1:-1]).mean()


def test_in_jax_too_a_trial_starts_from_rest(_projected):
    rng, cube = np.random.default_rng(0), member(_projected).network.cube
    shape = surrogate.architecture_of(cube, _projected.timing, _projected.settings.reservoir)
    parameters = surrogate.initial(shape, 5, 2, rng) | {"from_state": rng.normal(size=(16, 2)).astype("f4")}
    features, kept = rng.normal(size=(12, 2, 5)).astype("f4"), np.ones((12, 2, 1), "f4")
    features[6:, 1], kept[6] = features[6:, 0], 0
    for spiking in (False, True):
        outputs = np.asarray(surrogate.outputs(parameters, shape, features, spiking, kept=kept))
        assert np.ptp(outputs[6:], axis=1).max() < 1e-5 < np.ptp(outputs[5], axis=0).min()


def test_no_input_overflows_a_neurons_16_bits(_projected):
    cube = member(_projected).compiled.network.cube
    kernel = IntegerCube(cube, 17)
    for row in cube.projection:
        levels = cube.encode(np.where(row > 0, 1e6, -1e6))
        assert 2 * row.astype(int) @ levels <= cube.input_range()[1] < 2**15
        kernel.step(np.tile(np.where(row > 0, 1e6, -1e6), (3, 1)))
    assert np.abs(kernel.snapshot().activity.current).max() < 2**23


def test_placement_takes_a_projection_that_fills_the_accumulator_on_one_side(_projected):
    compiled = member(_projected).compiled
    cube = compiled.network.cube
    levels = replace(cube.levels, lowest=0 * cube.levels.lowest, highest=1 + 0 * cube.levels.highest)
    full = replace(cube, projection=0 * cube.projection + 1, levels=levels, inhibitory=0 * cube.inhibitory + 1)
    rise = 2**15 // (2 * cube.features) - 1

    def placed(highest, inhibitory):
        changed = replace(full, levels=replace(levels, highest=highest * levels.highest), inhibitory=inhibitory)
        changed = replace(changed, weights=(1 - 2 * inhibitory) * np.abs(cube.weights))
        main = replace(member(_projected), compiled=replace(compiled, network=replace(compiled.network, cube=changed)))
        return corticube.Decoder(replace(_projected, members={"main": main}))

    require_board_fit(placed(rise, full.inhibitory)._model, SINGLE_CHIP)
    with pytest.raises(corticube.InputError, match="lif accumulator"):
        require_board_fit(placed(rise, 1 - full.inhibitory)._model, SINGLE_CHIP)


def test_stdp_leaves_the_trained_weights_about_where_they_are(_projected):
    cube, rng = replace(member(_projected).network.cube, stdp_rate=0.001), np.random.default_rng(0)

    def drift(start):
        kernel = FloatCube(start, 17)
        for row in rng.normal(400, 80, (1500, cube.features)):
            kernel.step(np.tile(row, (29, 1)))
        return np.linalg.norm(kernel.weights_pa() - cube.weights_pa) / np.linalg.norm(cube.weights_pa)

    assert drift(cube) < 0.15 < 0.3 < drift(replace(cube, ceilings_pa=cube.weights_pa))


def test_verify_passes_on_all_three_pairs(_projected):
    verdict = corticube.verify(corticube.Decoder(_projected), reaching(2, 20), blocks=8)
    assert verdict["first_failure"] is None
    assert {row["pair"] for row in verdict["comparisons"]} == {"nest/float", "float/fixed", "fixed/lava"}


@pytest.mark.filterwarnings("ignore:On the held-out end")
def test_states_behind_wavelets_with_stdp_go_on_after_saving(tmp_path):
    changes = (
        SMALL | QUICK_GRADIENT | {"training.method": "gradient", "cube.stdp": "always", "training.shuffle_cues": True}
    )
    compiled, testing = corticube.fit(toy_recording(1), settings=changes).compile(), toy_recording(2, 20)
    assert corticube.evaluate(compiled, testing)["balanced_accuracy"] > 0.8
    samples = np.random.default_rng(0).normal(0, 1e-5, (8, 55))
    compiled.feed(samples)
    compiled.save(tmp_path / "model.h5")
    with corticube.load(tmp_path / "model.h5", backend="lava") as lava:
        np.testing.assert_array_equal(scores(lava.feed(samples)), scores(compiled.feed(samples)))


def test_the_commands_take_it_without_loading_jax(_projected, command, tmp_path):
    corticube.Decoder(_projected).save(tmp_path / "model.h5")
    for form in ("netx", "nir", "c"):
        assert command("export", tmp_path / "model.h5", "--to", form, "--out", tmp_path / form)[0] == 0
    found = corticube.profile(corticube.Decoder(_projected), reaching(2, 5))
    assert found["operations"]["effective_macs"]["value"] > 0
    script = "import sys, corticube; corticube.load(sys.argv[1]).feed([[1.0]] * 24); print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "model.h5"], text=True) == "False\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"settings": {"training.method": "gradient", "frontend.per_block": False}}, "frontend.per_block = true"),
        ({"settings": {"training.method": "gradient"}, "template": np.ones((3, 3))}, "training.cube_size"),
        ({"settings": {"training.method": "gradient", "block_ms": 500}}, "at least 20 labelled blocks"),
    ],
)
def test_what_cannot_be_trained_is_refused(arguments, message):
    with pytest.raises(corticube.InputError, match=message):
        corticube.fit(toy_recording(1, 8), **arguments)
