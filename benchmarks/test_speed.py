"""`fixed` from raw block to decision, beside what a user would assemble: NEST at the same step, and reservoirpy.

The peer is handed ready-made currents, so it does less than `fixed` does.
"""

import itertools
import subprocess
import sys

import nest
import numpy as np
import pytest
from reservoirpy.nodes import RLS, Reservoir

import corticube
from corticube.data.reading import as_recording
from corticube.decoding.decoder import snapshot_of
from corticube.decoding.runtime import blocks_of, run_frontend

pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module")
def actor_critic(day):
    return snapshot_of(corticube.fit(day, settings={"reservoir.size": 1500}).compile())


def fixed_step(model, day, learning):
    decoder, blocks = (
        corticube.Decoder(model),
        itertools.cycle([block.T for block in blocks_of(model, as_recording(day))]),
    )
    labels = {"state": "idle", "satisfied": True} if learning else {}
    return lambda: decoder.step(next(blocks), **labels)


def nest_cube(cube):
    """The same network as the `nest` backend's, without its bookkeeping for saving."""
    nest.ResetKernel()
    nest.verbosity, nest.resolution = nest.VerbosityLevel.ERROR, cube.step_ms
    neurons = nest.Create("iaf_psc_exp", cube.size, {"V_th": -65.0, "t_ref": 0.0})
    generators, recorder = nest.Create("step_current_generator", cube.size), nest.Create("spike_recorder")
    nest.Connect(generators, neurons, "one_to_one", {"delay": cube.step_ms, "receptor_type": 1})
    nest.Connect(neurons, recorder, syn_spec={"delay": cube.step_ms})
    nest.SetDefaults("stdp_synapse", {"lambda": cube.stdp_rate, "delay": cube.step_ms})
    synapses = {"synapse_model": "stdp_synapse", "weight": cube.weights_pa, "Wmax": cube.ceilings_pa}
    nest.Connect(cube.sources + 1, cube.targets + 1, "one_to_one", synapses)
    blocks = itertools.count()

    def run(currents):
        times = (next(blocks) * len(currents) + 1 + np.arange(len(currents))) * cube.step_ms
        generators.set([{"amplitude_times": times, "amplitude_values": row.copy()} for row in currents.T])
        recorder.n_events = 0
        nest.Simulate(round(len(currents) * cube.step_ms, 3))
        return np.bincount(np.asarray(recorder.events["senders"], int) - 1, minlength=cube.size)

    return run


def peer_step(model, day, learning):
    member = model.members["main"]
    currents = itertools.cycle([pa for pa, _ in run_frontend(model, member, as_recording(day))])
    network = member.network
    run_cube = nest_cube(network.cube)
    reservoirs = [
        Reservoir(W=each.weights.astype(float), Win=each.input_weights, bias=0.0, lr=0.25)
        for each in network.reservoirs.values()
    ]
    readouts = [RLS(alpha=30.0, fit_bias=False) for _ in reservoirs]
    weights = [each.weights for each in network.readouts.values()]

    def step():
        inputs = run_cube(next(currents)) - network.count_baseline
        for reservoir, readout, frozen in zip(reservoirs, readouts, weights, strict=True):
            features = np.concatenate([reservoir.step(inputs.astype(float)), 0.2 * inputs, [1]])
            if learning:
                readout.partial_fit(features[None], np.eye(2)[:1])
            inputs = np.append(inputs, 20 * np.eye(2)[(frozen @ features).argmax()])

    return step


def memory_floor(model):
    """Reads the reservoirs' weights once, on one core, and does nothing else."""
    reservoirs = model.members["main"].compiled.network.reservoirs.values()
    words = np.ones(sum(each.halves.size + each.input_halves.size for each in reservoirs) // 8, np.int64)
    return words.max


@pytest.mark.parametrize("mode", ["inference", "learning"])
def test_actor_and_critic_of_1500(race, record, actor_critic, day, mode):
    steps = {"fixed": fixed_step, "peer": peer_step}
    functions = {name: make(actor_critic, day, mode == "learning") for name, make in steps.items()}
    if mode == "inference":
        functions["floor"] = memory_floor(actor_critic)
    ms = {name: 1000 * time_s for name, time_s in race(functions, rounds=300).items()}
    text = (
        f"2 x 1,500, {mode}: fixed {ms['fixed']:.2f} ms, NEST and reservoirpy {ms['peer']:.1f} ms: "
        f"{ms['peer'] / ms['fixed']:.1f} times faster"
    )
    if "floor" in ms:
        text += f"; {ms['fixed'] / ms['floor']:.1f} times the {ms['floor']:.2f} ms memory floor"
    record(mode, text)


def test_start_up(benchmark, record, actor_critic, tmp_path):
    corticube.Decoder(actor_critic).save(tmp_path / "model.h5")
    script = "import corticube, numpy, sys; corticube.load(sys.argv[1]).step(numpy.ones((64, 59)))"
    command = [sys.executable, "-c", script, tmp_path / "model.h5"]
    benchmark.pedantic(lambda: subprocess.run(command, check=True), rounds=3, warmup_rounds=1)
    record("start-up", f"New process to first decision at 2 x 1,500: {benchmark.stats['median']:.2f} s")
