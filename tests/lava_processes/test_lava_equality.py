"""Not one bit may differ between the integer kernels and the Lava graph."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest
from board_rehearsal import rehearsal  # noqa: F401
from helpers import assert_same, random_network
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from compile.kernels import FixedEngine
from compile.network import CHIP, HOST
from lava_processes.runtime.engine import LavaEngine
from reference.engine import SAMPLE_WEIGHT_MAX, Update


def assert_bit_equal(network, timing, seed, blocks=6, target_max=2.0):
    rng, fixed = np.random.default_rng(seed), FixedEngine(network, timing)
    shape = (1 if timing.held_input else timing.block_steps, network.cube.inputs)
    states = np.arange(network.readouts["state"].outputs)
    with contextlib.closing(LavaEngine(network, timing, traced=True)) as lava:
        for block in range(blocks):
            currents = [
                rng.uniform(0, 800, shape),
                np.full(shape, 800.0),
                800.0 * (rng.random(shape) < 0.4),
                np.zeros(shape),
            ]
            updates = {
                name: Update(
                    None if block == 3 else rng.uniform(-target_max, target_max, readout.outputs),
                    rng.choice([0.01, 1, SAMPLE_WEIGHT_MAX]),
                    for_previous_block=block in (0, 4),
                    credit=rng.uniform(-target_max, target_max, readout.outputs) if block % 3 != 2 else None,
                    penalty=rng.choice([0, 1e-4, -0.01]),
                )
                for name, readout in network.readouts.items()
            }
            results = []
            for engine in (fixed, lava):
                counts = engine.run_cube(np.resize(currents[block % 4], (timing.block_steps, shape[1])))
                found = {"actor": engine.run_reservoir("actor", counts)}
                if "critic" in network.reservoirs:
                    found["critic"] = engine.run_reservoir(
                        "critic", np.append(counts, 9 * (states == block % len(states)))
                    )
                engine.learn(updates)
                results.append(found | {"spikes": engine.spikes(), "network": engine.snapshot()})
            assert_same(*results)
        assert lava.saturations()["readout.state"] == fixed.saturations()["readout.state"]
    return fixed


CHANGES = st.fixed_dictionaries(
    {
        "cube.stdp": st.sampled_from(["always", "always", "off"]),
        "cube.stdp_rate": st.sampled_from([0.001, 0.007, 0.05]),
        "cube.stdp_tau_ms": st.sampled_from([2, 20, 45]),
        "cube.weight_max_pa": st.sampled_from([2, 50, 2000]),
        "cube.inhibitory_share": st.sampled_from([0.5, 0, 1]),
        "reservoir.leak": st.sampled_from([0.5, 1.0, [1 / 256, 0.3, 0.9]]),
        "reservoir.density": st.sampled_from([0.5, 0.05, 1]),
        "reservoir.input_scale": st.sampled_from([0.25, 0.001, 8]),
        "readout.forgetting": st.sampled_from([0.9995, 1, 0.95]),
        "readout.ridge": st.sampled_from([30, 0.1, 1e4]),
    }
)


@pytest.mark.long
@pytest.mark.timeout(300)
@settings(max_examples=8, phases=[Phase.explicit, Phase.generate])
@given(
    st.integers(2, 12),
    st.integers(0, 3),
    st.integers(2, 50),
    st.integers(1, 4),
    st.integers(13, 24),
    CHANGES,
    st.integers(0, 999),
    st.sampled_from([CHIP, HOST]),
)
@example(1, 0, 1, 1, 13, {}, 3, CHIP)
def test_any_size_and_extreme_inputs(inputs, hidden, size, outputs, steps, changes, seed, site):
    network, timing = random_network(inputs, hidden, size, outputs, steps, changes, seed)
    assert_bit_equal(replace(network, readout_site=site), timing, seed)


@pytest.mark.parametrize("site", [HOST, CHIP])
def test_even_where_words_wrap_and_saturate(site):
    network, timing = random_network(6, 0, 20, 2, 20, {"readout.ridge": 0.05, "cube.inhibitory_share": 0.8}, 0)
    cube = replace(network.cube, du=2, dv=1, weight_exp=6, stdp=replace(network.cube.stdp, impulse=60, shift=7))
    network = replace(network, cube=cube, readout_site=site)
    saturations = assert_bit_equal(network, timing, 0, 8, target_max=2000).saturations()
    assert saturations["cube"] > 0
    assert saturations["readout.state"] > 0


@pytest.mark.long
@pytest.mark.usefixtures("rehearsal")
def test_lavas_own_runtime_and_models_give_the_bits_of_our_scheduler():
    """The stand-in for a board runs the graph with a process for each model, and with none of our shortcuts."""
    network, timing = random_network(8, 2, 12, 2, 20, {"cube.stdp_rate": 0.05, "cube.weight_max_pa": 2000}, 1)
    timing = replace(timing, held_input=False)
    frozen = replace(network, cube=replace(network.cube, stdp=None))
    currents = np.random.default_rng(0).uniform(0, 800, (5, timing.block_steps, network.cube.inputs))

    def blocks(engine):
        with contextlib.closing(engine):
            for block in currents:
                counts = engine.run_cube(block)
                found = {"actor": engine.run_reservoir("actor", counts)}
                found["critic"] = engine.run_reservoir("critic", np.append(counts, [9, 0]))
                engine.learn({"state": Update(np.array([1.0, -1.0]))})
                yield found | {"spikes": engine.spikes(), "weights": engine.weights().readouts}

    ours, stock = (list(blocks(LavaEngine(network, timing, host, traced=True))) for host in (None, "slurm"))
    for pair in zip(ours, stock, strict=True):
        assert_same(*pair)
    # The cube's weights cannot be read from a board, so their learning has to show in the spikes.
    assert (list(blocks(FixedEngine(frozen, timing)))[-1]["spikes"] != stock[-1]["spikes"]).any()
