"""An rsnn's exports, from counts to outputs: by their formats' equations, and in the frameworks themselves."""

import json
import os
import re
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import nir
import numpy as np
import pytest
from helpers import QUICK_RSNN, TESTS, member, reaching, rich_recording

import corticube
from compile import words
from compile.exports import netx
from compile.exports.whole_decoder import OutputLayer
from compile.kernels.cube import IntegerPulsedCube
from corticube.data.labels import block_truths
from corticube.decoding.runtime import Runtime, blocks_of, run_frontend
from corticube.model import exporting
from reference.metrics import r2
from reference.settings import make_settings


def exported(decoder, path):
    lines = exporting.export(decoder._runtime.snapshot(), "nir" if path.suffix == ".nir" else "netx", path, 1)
    return path, " ".join(lines)


def counts_of(decoder, recording):
    """Following drift is no part of an export, so it is done for it."""
    counts = np.array([block.sum(axis=0) for block in blocks_of(decoder._model, recording)])
    follower = Runtime(decoder._model.at_rest()).frontend.follower
    return follower.step(counts)[0] if follower.follows else counts


def levels_of(meta, inputs):
    return np.rint((inputs - meta["input_offset"]) / meta["input_scale"]).clip(
        meta["input_lowest"], meta["input_highest"]
    )


def steps_of(meta, inputs):
    steps = np.zeros((len(inputs) * meta["block_steps"], inputs.shape[1]), int)
    steps[meta["input_step"] :: meta["block_steps"]] = levels_of(meta, inputs)
    return steps


def outputs_of(decoder, recording):
    return np.array([[*each.scores.values(), *each.trajectory.values()] for each in decoder.run(recording)])


def spikes_of(decoder, recording):
    cube = IntegerPulsedCube(decoder.integer_network.cube.at_rest(), decoder._model.timing.counted_steps)
    return np.concatenate([cube.step(each)[0] for each, _ in run_frontend(decoder._model, member(decoder), recording)])


def misfit(ours, theirs):
    """Of the worst output, as a share of its spread."""
    return (np.sqrt(np.mean((ours - theirs) ** 2, axis=0)) / ours.std(axis=0)).max()


def assert_near_fixed(decoder, recording, outputs):
    """`fixed` rounds each trace in each step, which netx's order of the layers does not. That bounds the difference."""
    model, traces = decoder._model, decoder.integer_network.reservoirs["actor"]
    weights = np.vstack([each.weights[:, :-1] for each in member(decoder).network.readouts.values()])
    spreads = np.r_[np.ones(len(model.states)), model.targets.trajectory_spread]
    bound = spreads * (np.abs(weights) @ (traces.scale / 2 / (1 - traces.keep / 256)))
    np.testing.assert_array_less(np.abs(outputs - outputs_of(decoder, recording)).max(axis=0), bound)


def step_nir(path, inputs):
    """By forward Euler, with a spike that lasts one step."""
    graph = nir.read(path)
    nodes, meta = graph.nodes, graph.metadata
    feed, lif, decays, last = (nodes[name] for name in ("input_weights", "neurons", "trace_decays", "output_weights"))
    voltage, spikes, traces, outputs = 0 * lif.r, 0 * lif.r, 0 * decays.weight[0], []
    for levels in steps_of(meta, inputs):
        current = feed.weight @ levels + feed.bias + nodes["recurrent_weights"].weight @ spikes
        voltage += meta["dt"] / lif.tau * (lif.v_leak - voltage + lif.r * current)
        spikes = voltage > lif.v_threshold
        voltage = np.where(spikes, lif.v_reset, voltage)
        traces = decays.weight @ traces + nodes["readout_weights"].weight @ spikes
        outputs.append(last.weight @ traces + last.bias)
    return np.array(outputs)[meta["output_step"] :: meta["block_steps"]]


def step_layer(layer, inputs):
    """Lava's integer LIF without a synaptic filter, behind synapses that take a step. Gives spikes and voltages."""
    weight, kept, threshold = layer["weight"][()], 4096 - layer["neuron/vDecay"][()], layer["neuron/vThMant"][()]
    recurrent = layer["weight_rec"][()] if "weight_rec" in layer else np.zeros((len(weight),) * 2, int)
    bias = layer["bias"][()] if "bias" in layer else 0
    assert layer["neuron/iDecay"][()] == 4096
    assert np.isin(np.hstack([weight, recurrent]), range(-254, 255, 2)).all()
    voltage, arriving, history = np.zeros(len(weight), int), 0, []
    for sent in inputs:
        voltage = np.sign(voltage) * (np.abs(voltage) * kept >> 12) + 64 * (arriving + bias)
        spikes = voltage > 64 * threshold
        voltage, arriving = np.where(spikes, 0, voltage), weight @ sent + recurrent @ spikes
        history.append((spikes, voltage))
    return np.array(history).swapaxes(0, 1)


def step_netx(path, inputs):
    with h5py.File(path) as file:
        meta = {name: entry[()] for name, entry in file["corticube"].items()}
        spikes, _ = step_layer(file["layer/0"], steps_of(meta, inputs))
        _, voltages = step_layer(file["layer/1"], spikes)
    return spikes, voltages[meta["output_step"] :: meta["block_steps"]] @ meta["output_weights"].T + meta["output_bias"]


def assert_both_decode_as_we_do(decoder, folder, recording, inputs):
    """Returns what the user is told of the netx file."""
    path, told = exported(decoder, folder / "decoder.net")
    spikes, outputs = step_netx(path, inputs)
    assert 0.01 < spikes.mean() < 0.5
    np.testing.assert_array_equal(spikes, spikes_of(decoder, recording))
    assert_near_fixed(decoder, recording, outputs)
    floating = corticube.Decoder(decoder._runtime.snapshot(), backend="float")
    assert (
        misfit(outputs_of(floating, recording), step_nir(exported(decoder, folder / "decoder.nir")[0], inputs)) < 1e-9
    )
    return told


@pytest.mark.parametrize("kind", ["learning", "frozen", "adapted"])
def test_both_files_lead_from_counts_to_our_outputs(_rsnn, tmp_path, kind):
    decoder, recording = corticube.Decoder(_rsnn), reaching(2, 15, tuning=0.9)
    if kind == "frozen":
        decoder = decoder.compile(freeze="readouts")
    if kind == "adapted":
        before = outputs_of(decoder, recording)
        list(decoder.run(reaching(3, 15, tuning=-0.5), adapt="supervised"))
        assert misfit(before, outputs_of(decoder, recording)) > 0.05
    counts = counts_of(decoder, recording)
    told = assert_both_decode_as_we_do(decoder, tmp_path, recording, counts)
    assert "CPU simulator only" in told
    meta = nir.read(tmp_path / "decoder.nir").metadata
    assert (counts > meta["input_highest"]).any()
    assert [name.decode() for name in meta["input_names"]] == list(decoder.channels)


def test_states_and_a_force_behind_another_front_end_with_one_decay_per_layer(tmp_path):
    settings = QUICK_RSNN | {"training.populations": 1, "training.steps": 60, "frontend.kind": "morlet-area"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", corticube.InputWarning)  # of so short a training
        decoder = corticube.fit(rich_recording(1, 30), preset="rsnn", settings=settings).compile()
    recording = rich_recording(2, 10)
    currents = np.array([each[0] for each, _ in run_frontend(decoder._model, member(decoder), recording)])
    told = assert_both_decode_as_we_do(decoder, tmp_path, recording, currents)
    assert "from the front end's currents" in told and "Each layer has one decay" in told
    with h5py.File(tmp_path / "decoder.net") as file:
        assert [layer["neuron/vDecay"].shape for layer in file["layer"].values()] == [(), ()]
        assert list(file["corticube/output_names"].asstr()) == [*decoder.states, "trajectory_force"]
        assert file["corticube/state_count"][()] == 2


@pytest.mark.parametrize("decay", [0.4, 251 / 256])
def test_no_spikes_can_fire_or_overflow_the_output_layer(_rsnn, tmp_path, decay):
    """With all neurons of the largest cube firing in every step."""
    weights = np.outer([1, -1, 0], np.random.default_rng(0).uniform(0.5, 1, 512))
    output = OutputLayer(weights, np.full(3, round(256 * decay) / 256), np.eye(3), np.zeros(3))
    with h5py.File(tmp_path / "decoder.net", "w") as file:
        file.update(netx.whole_netx_datasets(member(_rsnn).compiled.network.cube, output, {}))
        spikes, voltages = step_layer(file["layer/1"], np.ones((600, 512), int))
        assert not spikes.any()
        assert np.abs(voltages).max() <= words.STATE_MAX and np.abs(voltages[1]).max() <= 64 * words.LIF_INPUT_MAX
        settled = file["corticube/output_weights"][()] @ voltages[-1]
    assert settled == pytest.approx(weights.sum(axis=1) / (1 - output.decay), rel=0.05)


@pytest.mark.parametrize(("to", "steps"), [("nir", "step 3 and read the outputs in step 3"), ("netx", "step 2 and")])
def test_the_command_needs_no_compiling_and_says_how_to_run_it(_rsnn, command, tmp_path, to, steps):
    corticube.Decoder(replace(_rsnn, members={"main": replace(member(_rsnn), compiled=None)})).save(tmp_path / "m.h5")
    status, output, _ = command("export", tmp_path / "m.h5", "--to", to, "--out", tmp_path / "decoder")
    told = " ".join(output.split())
    assert status == 0
    assert all(each in told for each in ("from spike counts to trajectory_x", steps, "hysteresis stay outside"))


@pytest.fixture(scope="module")
def case(request):
    """A decoder, and what gives the first seconds of its test data: of M1, or else simulated."""
    if not os.environ.get("CORTICUBE_DATA"):
        model = request.getfixturevalue("_rsnn")
        settings = make_settings(model.settings.model_dump(), {"frontend.follow_s": 0})
        return corticube.Decoder(replace(model, settings=settings)), lambda seconds: reaching(2, seconds)

    def m1(**part):
        path = Path(os.environ["CORTICUBE_DATA"]) / "spikes/m1_stevenson_2011.mat"
        return corticube.read(path, variable="spikes", rate_hz=20, **part)

    settings, names = {"training.steps": 400, "frontend.follow_s": 0}, ["handVel_x", "handVel_y"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "On the held-out end")
        decoder = corticube.fit(m1(stop_s=620), trajectory=names, preset="rsnn", settings=settings).compile()
    return decoder, lambda seconds: m1(start_s=620, stop_s=620 + seconds)


def score(decoder, recording, outputs):
    model = decoder._model
    truth = np.array([each.trajectory for each in block_truths(recording, {}, model.trajectory, model.timing)])
    return np.mean([r2(*pair) for pair in zip(truth.T, outputs.T, strict=True)])


def run_the_manuals_code(heading, folder, counts):
    code = re.search(rf"### {heading}\n.*?```python\n(.*?)```", (TESTS.parent / "docs/exports.md").read_text(), re.S)[1]
    np.save(folder / "counts.npy", counts)
    subprocess.run([sys.executable, "-c", f"{code}\nnp.save('outputs.npy', outputs)"], cwd=folder, check=True)
    return np.load(folder / "outputs.npy")


def without_recurrent_synapses(path, out):
    graph = nir.read(path)
    graph.nodes["recurrent_weights"].weight[:] = 0
    nir.write(out, graph)
    return out


@pytest.mark.long
@pytest.mark.timeout(300)
def test_snntorch_comes_within_a_hundredth_of_our_r2(case, tmp_path):
    decoder, recording = case[0], case[1](150)
    path, counts = exported(decoder, tmp_path / "decoder.nir")[0], counts_of(decoder, recording)
    ours = score(decoder, recording, outputs_of(decoder, recording))
    theirs = score(decoder, recording, run_the_manuals_code("In snnTorch", tmp_path, counts))
    without_recurrent_synapses(path, path)
    faulty = score(decoder, recording, run_the_manuals_code("In snnTorch", tmp_path, counts))
    print(f"R2: fixed {ours:.4f}, snnTorch {theirs:.4f}, without recurrent synapses {faulty:.4f}")
    assert ours > 0.7
    assert abs(theirs - ours) < 0.01 < abs(faulty - ours)


@pytest.mark.long
@pytest.mark.timeout(300)
def test_lava_dl_gives_the_spikes_of_fixed_and_its_r2(case, tmp_path):
    decoder, recording = case[0], case[1](10)
    path, counts = exported(decoder, tmp_path / "decoder.net")[0], counts_of(decoder, recording)
    with h5py.File(path) as file:
        np.save(tmp_path / "in.npy", steps_of({name: entry[()] for name, entry in file["corticube"].items()}, counts))
    subprocess.run([sys.executable, TESTS / "scripts/run_netx.py", path, "in.npy", "out.npy"], cwd=tmp_path, check=True)
    assert np.load(tmp_path / "out.npy").sum() > 1000
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), spikes_of(decoder, recording))
    outputs, ours = run_the_manuals_code("In lava-dl", tmp_path, counts), outputs_of(decoder, recording)
    scores = [score(decoder, recording, each) for each in (ours, outputs)]
    print(f"R2: fixed {scores[0]:.4f}, lava-dl {scores[1]:.4f}; misfit {misfit(ours, outputs):.5f}")
    assert scores[1] == pytest.approx(scores[0], abs=0.01)
    assert_near_fixed(decoder, recording, outputs)  # R2 hardly notices a read in the wrong step


@pytest.mark.long
@pytest.mark.timeout(300)
def test_neurobenchs_harness_counts_what_profile_does(case, tmp_path):
    decoder, recording = case[0], case[1](25)
    path = exported(decoder, tmp_path / "decoder.nir")[0]
    np.save(tmp_path / "levels.npy", levels_of(nir.read(path).metadata, counts_of(decoder, recording)))
    graphs = path, without_recurrent_synapses(path, tmp_path / "faulty.nir")
    script = [sys.executable, TESTS / "scripts/run_neurobench.py", tmp_path / "levels.npy", *graphs]
    theirs, faulty = (
        np.array([macs := each["Effective_MACs"], acs := each["Effective_ACs"], macs + acs])
        for each in json.loads(subprocess.run(script, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])
    )
    counted = corticube.profile(decoder, recording)["operations"]
    ours = [counted[f"effective_{name}"]["value"] for name in ("macs", "acs", "operations")]
    print(f"MACs, ACs and both: profile {ours}, NeuroBench {theirs}, without recurrent synapses {faulty}")
    assert theirs == pytest.approx(ours, rel=0.05)
    assert faulty != pytest.approx(ours, rel=0.05)
