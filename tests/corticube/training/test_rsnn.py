"""`--preset rsnn`: its gradient, its budget, and the same pipeline as every other model."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import QUICK_RSNN, assert_same, counts_in, mean_r2, member, reaching, rich_recording, with_counts

import corticube
from compile.circuits import GRADED, LIF, PORT
from compile.circuits.network import chip_circuits
from compile.cube import INPUT_DELAY_STEPS
from compile.kernels import FixedEngine
from compile.kernels.traces import IntegerTraces
from compile.placement.limits import SINGLE_CHIP
from corticube import Decoder
from corticube.checking.profile.workload import count_workload
from corticube.decoding.decoder import runtime_of
from corticube.decoding.runtime import blocks_of, run_frontend
from corticube.model.compiling import place_model
from corticube.training import rsnn
from corticube.training.planning import open_sessions
from corticube.training.rsnn import backprop
from profiling.chip_model import pipeline_delay_s
from reference.nest_backend.pulsed_cube import NestPulsedCube
from reference.rules import Mode

pytestmark = pytest.mark.filterwarnings("ignore:On the held-out end")
KINDS = {"host": {}, "chip": {"readouts": "chip"}, "frozen": {"freeze": "readouts"}}
RECORDING = reaching(2, 30)


def paths(decisions):
    return np.array([list(each.trajectory.values()) for each in decisions])


@pytest.fixture
def quick():
    """Trains once, without the held-out scores."""
    settings = QUICK_RSNN | {"training.held_out_scores": False}
    return lambda recording, changes: corticube.fit(recording, preset="rsnn", settings=settings | changes)


def test_without_the_held_out_scores_the_model_is_the_same(_rsnn, quick):
    unscored = quick(reaching(seed=1), {})
    assert _rsnn.findings.held_out_scores and not unscored._model.findings.held_out_scores
    assert unscored.compile().run(reaching(2, 5)) == corticube.Decoder(_rsnn).run(reaching(2, 5))


def test_the_written_out_gradient_is_that_of_jax():
    rng, (blocks, steps, windows, size) = np.random.default_rng(0), (5, 6, 3, 7)
    arrays = rng.normal(0, 0.5, (size, size)), rng.normal(0.1, 0.1, size), *rng.uniform(0.5, 0.95, (2, size))
    net = backprop.Dynamics(*(each.astype(np.float32) for each in arrays))
    pulses, by_traces = rng.normal(0.5, 1, (2, blocks, windows, size)).astype(np.float32)
    kept, by_spikes = (rng.random((blocks, windows)) > 0.2).astype(np.float32), rng.random(size, np.float32)

    def loss(net, pulses):
        voltage = spikes = trace = jnp.zeros((windows, size))
        total = 0
        for block in range(blocks):
            voltage, spikes, trace = (each * kept[block, :, None] for each in (voltage, spikes, trace))
            for step in range(steps):
                voltage = net.membrane_decay * voltage + spikes @ net.synapses + net.bias + (step == 2) * pulses[block]
                smooth = (voltage - 1) / (1 + backprop.STEEPNESS * jnp.abs(voltage - 1))
                spikes = (voltage > 1) + smooth - jax.lax.stop_gradient(smooth)
                voltage, trace = voltage * (voltage <= 1), net.trace_decay * trace + spikes
                total += jnp.sum(by_spikes * spikes) + (step == 3) * jnp.sum(by_traces[block] * trace)
        return total

    run = backprop.empty_run(blocks, steps, windows, size)
    backprop.forward(net, pulses, kept, 2, 3, run)
    assert 50 < run.spikes.sum() < run.voltages.size / 2
    ours = backprop.backward(net, kept, 2, 3, run, by_traces, by_spikes)
    for found, expected in zip(
        jax.tree.leaves(ours), jax.tree.leaves(jax.grad(loss, (0, 1))(net, pulses)), strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def test_the_network_that_was_trained_is_the_one_that_runs(quick, monkeypatch):
    """Spike for spike, with the chip's delays and grid, from the counts themselves."""
    seen, descend = [], rsnn.descend
    monkeypatch.setattr(rsnn, "descend", lambda *given: seen.append(descend(*given)) or seen[-1])
    decoder = quick(reaching(1, 30), {"training.steps": 40}).compile()
    (learned,), cube, recording = seen, decoder.integer_network.cube, reaching(1, 3)
    counts = np.array([block[0] for block in blocks_of(decoder._model, recording)])
    np.testing.assert_array_equal(cube.projection.T * 2, 128 * learned.projection)
    np.testing.assert_array_equal(cube.biases, 128 * learned.bias)
    levels = decoder.cube_input(recording)[INPUT_DELAY_STEPS - 1 :: 6]
    np.testing.assert_array_equal(levels, counts.clip(cube.levels.lowest, cube.levels.highest))
    assert not cube.levels.lowest[counts.min(axis=0) == 0].any()

    arrays = learned.synapses, learned.bias, np.repeat(learned.membrane_decay, 8), learned.trace_decay
    run, pulses = backprop.empty_run(len(levels), 6, 1, 32), (levels @ learned.projection)[:, None].astype(np.float32)
    net = backprop.Dynamics(*(each.astype(np.float32) for each in arrays))
    backprop.forward(net, pulses, np.ones((len(levels), 1), np.float32), INPUT_DELAY_STEPS, 3, run)
    engine = FixedEngine(decoder.integer_network, decoder._model.timing)
    states = [
        engine.run_reservoir("actor", engine.run_cube(currents)).state
        for currents, _ in run_frontend(decoder._model, member(decoder), recording)
    ]
    assert run.traces.max() > 1
    assert np.mean(np.abs(run.traces[:, 0] - states) < 0.03) > 0.97


def test_it_decodes_and_compiling_costs_nothing(_rsnn):
    fixed, floating = (mean_r2(Decoder(_rsnn, backend), RECORDING) for backend in ("fixed", "float"))
    assert fixed > 0.8
    assert fixed == pytest.approx(floating, abs=0.005)
    assert _rsnn.findings.held_out_scores["gradient"]["r2"] == pytest.approx(fixed, abs=0.1)


def test_on_noise_it_scores_nothing_held_out_or_later():
    decoder = corticube.fit(reaching(1, 120, tuning=0), preset="rsnn", settings=QUICK_RSNN)
    assert decoder._model.findings.held_out_scores["gradient"]["r2"] < 0.03
    assert mean_r2(decoder.compile(), reaching(2, 60, tuning=0)) < 0.03


@pytest.mark.parametrize("budget", [220, 400])
def test_it_keeps_to_its_budget_on_any_day_and_a_silent_unit_costs_nothing(quick, budget):
    model = quick(reaching(1, 60), {"training.operations": budget}).compile()._model
    livelier = with_counts(RECORDING, counts_in(RECORDING) + np.random.default_rng(0).poisson(3, (24, 1)))
    for recording, most in ((RECORDING, 1.05), (livelier, 1.1)):  # its first 5 s are not yet followed
        sessions = open_sessions(model, [recording], lambda: None)
        assert 0.75 * budget < count_workload(model, "fixed", sessions).effective_operations < most * budget
    half_silent = corticube.Recording(3 * (np.arange(24)[:, None] % 2), 20)
    levels = member(model).compiled.network.cube.encode(next(run_frontend(model, member(model), half_silent))[0])[0]
    assert levels.tolist() == [0, 3] * 12


def test_a_block_reaches_its_own_decision_as_profile_says(_rsnn):
    quiet, busy = (Decoder(_rsnn).step(np.full((24, 1), count)).trajectory for count in (0.0, 4.0))
    assert quiet != busy
    assert pipeline_delay_s(_rsnn.timing) == 0


def test_it_takes_few_cores_and_only_processes_that_have_run_on_a_chip(_rsnn):
    decoder = Decoder(_rsnn).compile(freeze="readouts", board="oheo-gulch")
    network, timing = decoder.integer_network, decoder._model.timing
    assert (len(place_model(decoder._model, SINGLE_CHIP).cores), timing.block_steps) == (8, 6)
    for circuit in chip_circuits(network, network.schedule(timing)).values():
        assert {each.kind for each in circuit.populations.values()} <= {PORT, LIF, GRADED}
        assert not any(each.delay or each.plasticity for each in circuit.connections.values())
    assert len(set(network.cube.population_dv)) == 4


@pytest.mark.parametrize("kind", [pytest.param(kind, marks=[pytest.mark.long] * (kind == "host")) for kind in KINDS])
def test_verify_passes_on_all_pairs(_rsnn, kind):
    verdict = corticube.verify(Decoder(_rsnn).compile(**KINDS[kind]), RECORDING, blocks=40)
    assert verdict["first_failure"] is None
    assert {row["pair"] for row in verdict["comparisons"]} == {"nest/float", "float/fixed", "fixed/lava", "fixed/fixed"}


def spoil(monkeypatch, owner, name, change):
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: change(sound(*given)))


@pytest.mark.parametrize(
    ("fault", "pair", "stage"),
    [
        (
            (FixedEngine, "run_blocks", lambda found: {key: np.roll(found[key], 1, 0) for key in found}),
            "fixed/fixed",
            "",
        ),
        ((IntegerTraces, "step", lambda state: 0.98 * state), "float/fixed", "reservoir.actor.state"),
        ((NestPulsedCube, "_project", lambda pulse: 1.02 * pulse), "nest/float", "cube.spikes"),
        ((FixedEngine, "run_cube", lambda patterns: np.roll(patterns, 1)), "float/fixed", "cube.counts"),
    ],
)
def test_verify_notices_a_fault_in_what_is_new(_rsnn, monkeypatch, fault, pair, stage):
    monkeypatch.setitem(corticube.decoding.backends.BACKENDS, "lava", corticube.decoding.backends.BACKENDS["fixed"])
    spoil(monkeypatch, *fault)
    rows = corticube.verify(Decoder(_rsnn), RECORDING, blocks=40)["comparisons"]
    assert any(row["pair"] == pair and stage in row["stage"] for row in rows if not row["passed"])


def test_verify_notices_a_kernel_that_gives_all_populations_one_decay(_rsnn, monkeypatch):
    monkeypatch.setitem(corticube.decoding.backends.BACKENDS, "lava", corticube.decoding.backends.BACKENDS["fixed"])
    monkeypatch.setattr(type(member(_rsnn).compiled.network.cube), "dvs", property(lambda cube: np.full(32, cube.dv)))
    rows = corticube.verify(Decoder(_rsnn), RECORDING, blocks=40)["comparisons"]
    assert any(row["mode"] == "restarted" for row in rows if not row["passed"])


@pytest.mark.parametrize("kind", ["host", "frozen"])
def test_run_and_feed_in_bulk_equal_single_steps_around_faults_and_in_their_state(_rsnn, kind):
    stepping, feeding = (Decoder(_rsnn).compile(**KINDS[kind]) for _ in range(2))
    samples = np.hstack([block.T for block in blocks_of(_rsnn, reaching(2, 60))])
    samples[3, 600] = np.nan
    assert runtime_of(feeding).takes_blocks_in_bulk(Mode())
    stepped = [stepping.step(block) for block in np.hsplit(samples, samples.shape[1])]
    fed = [each for chunk in np.hsplit(samples, [1, 3, 590, 610]) for each in feeding.feed(chunk)]
    assert sum(each.flagged for each in stepped) == 1
    assert fed == stepped
    assert_same(member(feeding), member(stepping))
    assert feeding.run(corticube.Recording(samples, 20)) == stepped


@pytest.mark.parametrize("backend", ["nest", "float", "fixed", "lava"])
def test_saving_and_going_on_equals_an_unbroken_run(_rsnn, tmp_path, backend):
    blocks = [block.T for block in blocks_of(_rsnn, reaching(2, 2))]
    Decoder(_rsnn).compile(readouts="chip").save(tmp_path / "model.h5")

    def learn(decoder, some):
        return [decoder.step(block, trajectory=[1.0, -1.0]) for block in some]

    with corticube.load(tmp_path / "model.h5", backend="fixed" if backend == "lava" else backend) as unbroken:
        expected = learn(unbroken, blocks)
    found = []
    for some in (blocks[:13], blocks[13:]):
        with corticube.load(tmp_path / "model.h5", backend=backend) as decoder:
            found += learn(decoder, some)
            decoder.save(tmp_path / "model.h5")
    np.testing.assert_allclose(paths(found), paths(expected), atol=1e-9 * (backend == "nest"), rtol=0)


def test_resuming_refits_the_readout_and_leaves_the_network(_rsnn):
    later, test = reaching(3, 60, tuning=-0.5), reaching(4, 30, tuning=-0.5)
    refitted = corticube.fit(later, resume=Decoder(_rsnn), settings={"training.past_weight": 0}).compile()
    assert mean_r2(Decoder(_rsnn), test) < 0 < 0.7 < mean_r2(refitted, test)
    assert_same(refitted.integer_network.cube, member(_rsnn).compiled.network.cube)


@pytest.mark.long
@pytest.mark.parametrize(
    "changes", [{"frontend.kind": "morlet-area"}, {"frontend.kind": "csp", "training.recurrent": False}]
)
def test_states_behind_another_front_end_verify_and_profile(command, tmp_path, changes):
    changes = QUICK_RSNN | changes | {"training.populations": 3, "decision.max_false_per_min": 30, "smoothing_ms": 50}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", corticube.InputWarning)
        decoder = corticube.fit(rich_recording(1), preset="rsnn", settings=changes).compile()
    test = rich_recording(2, 20)
    assert corticube.evaluate(decoder, test)["balanced_accuracy"] > 0.8
    assert bool(len(decoder.integer_network.cube.sources)) == changes.get("training.recurrent", True)
    assert corticube.verify(decoder, test, blocks=60)["first_failure"] is None
    assert corticube.profile(decoder, test, blocks=5)["system"]["exchanges_per_block"]["low"] == 1


@pytest.mark.parametrize("factor", [20, 1e-5])
def test_rates_in_any_unit_do_as_well_as_counts(quick, factor):
    def scaled(seed, seconds):
        source = reaching(seed, seconds)
        counts = np.hstack([block.T for block in corticube.data.recording.read_blocks(source, range(24), 1)])
        tracks = {name: track.load() for name, track in corticube.data.recording.contents_of(source).tracks.items()}
        return corticube.Recording(factor * counts, 20, tracks=tracks)

    assert mean_r2(quick(scaled(1, 120), {}).compile(), scaled(2, 30)) > 0.8


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"critic.enabled": True}, "needs critic.enabled = false"),
        ({"cube.stdp": "always"}, 'needs cube.stdp = "off"'),
        ({"training.cube_size": 2}, "needs training.populations = 2 or fewer"),
        ({"training.operations": 70}, "readout alone takes 64 .* Raise it to 170"),
    ],
)
def test_settings_that_an_rsnn_cannot_have_are_named(quick, changes, complaint):
    with pytest.raises(corticube.InputError, match=complaint):
        quick(reaching(1, 10), changes)
