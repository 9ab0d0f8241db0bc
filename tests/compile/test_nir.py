import subprocess
import sys
from dataclasses import replace

import nir
import numpy as np
import pytest
from helpers import TESTS, member, random_cube, random_currents

from compile.exports.nir_graph import nir_graph
from reference.float_backend import FloatCube

BLOCKS, STEPS = 100, 59


def step_nirs_equations(currents, paths):
    """By forward Euler, with a spike that lasts one step."""
    for path in paths:
        graph = nir.read(path)
        nodes, dt = graph.nodes, graph.metadata["dt"]
        lif, feed, raster = nodes["neurons"], nodes["input_weights"], []
        synaptic, voltage, spikes = np.zeros((3, len(lif.r)))
        for current in currents:
            arriving = nodes["recurrent_weights"].weight @ (nodes["axons"].weight @ spikes)
            synaptic += dt / lif.tau_syn * (lif.w_in * (feed.weight @ current + feed.bias + arriving) - synaptic)
            voltage += dt / lif.tau_mem * (lif.v_leak - voltage + lif.r * synaptic)
            spikes = voltage > lif.v_threshold
            voltage = np.where(spikes, lif.v_reset, voltage)
            raster.append(spikes)
        yield np.array(raster)


def run_snntorch(currents, paths):
    saved = paths[0].with_name("currents.npy")
    np.save(saved, currents)
    subprocess.run([sys.executable, TESTS / "scripts/run_snntorch.py", saved, *paths], check=True)
    return [np.load(path.with_suffix(".npy")) for path in paths]


RUNNERS = pytest.mark.parametrize("run", [step_nirs_equations, pytest.param(run_snntorch, marks=pytest.mark.long)])


def rasters(run, folder, cube, exported):
    """The cube's own spikes, then those of each exported cube."""
    rng, twin = np.random.default_rng(0), FloatCube(cube, STEPS)
    currents = [random_currents(rng, cube.inputs, STEPS) for _ in range(BLOCKS)]
    paths = [folder / f"{number}.nir" for number in range(len(exported))]
    for path, each in zip(paths, exported, strict=True):
        nir.write(path, nir_graph(each))
    delay = int(nir.read(paths[0]).metadata["input_delay_steps"])
    delayed = np.pad(np.concatenate(currents), ((delay, 0), (0, 0)))[:-delay]
    return [np.concatenate([twin.step(block)[0] for block in currents]), *run(delayed, paths)]


def bounds_kept(ours, theirs):
    return [
        np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.98,
        np.mean(np.abs(ours - theirs)) < 1,
        np.abs(np.mean(ours - theirs, axis=0)).max() < 0.5,
    ]


@RUNNERS
@pytest.mark.parametrize("strong", [False, True])
def test_the_graph_gives_the_frozen_cubes_counts_and_wrong_synapses_do_not(tmp_path, run, strong):
    cube = random_cube(40, inputs=32, **{"weight_max_pa": 300, "background_pa": 160} if strong else {}).frozen()
    faults = [replace(cube, weights_pa=0 * cube.weights_pa), replace(cube, targets=(cube.targets + 1) % cube.size)]
    ours, theirs, *wrong = (
        raster.reshape(BLOCKS, STEPS, -1).sum(axis=1) for raster in rasters(run, tmp_path, cube, [cube, *faults])
    )
    assert all(bounds_kept(ours, theirs))
    assert ours[:, 32:].mean() == pytest.approx(theirs[:, 32:].mean(), rel=0.1)
    for counts in wrong:
        # The default synapses are so weak that only each neuron's mean count shows them.
        assert not any(bounds_kept(ours, counts)[0 if strong else 2 :])


@RUNNERS
def test_without_synapses_or_background_every_spike_is_the_same(tmp_path, run):
    cube = random_cube(40, inputs=32, neighbours=0, background_pa=0).frozen()
    ours, theirs = rasters(run, tmp_path, cube, [cube])
    assert ours.sum() > 30_000
    np.testing.assert_array_equal(theirs, ours)


def test_the_nir_command_says_what_is_left_out(trained, command, tmp_path):
    trained.save(tmp_path / "model.h5")
    output = command("export", tmp_path / "model.h5", "--to", "nir", "--out", tmp_path / "cube.nir")[1]
    assert "cannot carry STDP" in output
    assert "dt = 0.0001 s" in output
    graph = nir.read(tmp_path / "cube.nir")
    assert np.count_nonzero(graph.nodes["recurrent_weights"].weight) == len(member(trained).network.cube.sources)
    assert not any(isinstance(node, nir.Delay) for node in graph.nodes.values())
