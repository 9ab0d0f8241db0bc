"""`verify` passes a sound model, and names the stage of a planted fault."""

import json
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, TESTS, member, reaching, rich_recording, toy_recording, toy_signal, write_edf

import corticube
from compile.kernels import FixedEngine
from compile.kernels.readout import IntegerFrozenReadout
from compile.kernels.reservoir import IntegerReservoir
from corticube.checking import verification
from corticube.checking.verification import lockstep, summary
from corticube.decoding import backends
from corticube.decoding.runtime import Pipeline
from reference.engine import StagedEngine
from reference.nest_backend.cube import NestCube
from reference.projection import Levels
from reference.rules import Mode
from reference.session import Truth

pytestmark = pytest.mark.usefixtures("_without_session")
BLOCKS = 12
RECORDING = toy_recording(2, seconds=30)


def bumped(array, index, by):
    array = array.copy()
    array[index] += by
    return array


def in_cube(**changes):
    return lambda net: replace(net, cube=replace(net.cube, **{k: f(getattr(net.cube, k)) for k, f in changes.items()}))


def in_member(kind, name, field, change):
    def plant(net):
        members = getattr(net, kind)
        return replace(
            net,
            **{kind: members | {name: replace(members[name], **{field: change(getattr(members[name], field))})}},
        )

    return plant


def with_fault(model, plant, integer):
    if integer:
        return replace(model, compiled=replace(model.compiled, network=plant(model.compiled.network)))
    return replace(model, network=plant(model.network))


@pytest.fixture(scope="module")
def sound_lava_runs():
    return []


@pytest.fixture
def reuse_lava(monkeypatch, sound_lava_runs):
    """Where the fault is elsewhere, one run of Lava serves all tests."""
    run_free = verification.run_free

    def cached(model, pipeline, backend, stimulus):
        if backend == "lava" and not sound_lava_runs:
            sound_lava_runs.append(run_free(model, pipeline, backend, stimulus))
        return sound_lava_runs[0] if backend == "lava" else run_free(model, pipeline, backend, stimulus)

    monkeypatch.setattr(verification, "run_free", cached)


@pytest.fixture
def fixed_for_lava(monkeypatch):
    """Where the fault is in the file or the recording, Lava would only repeat fixed, slowly."""
    run_free = verification.run_free
    monkeypatch.setattr(
        verification, "run_free", lambda a, b, name, c: run_free(a, b, name.replace("lava", "fixed"), c)
    )


def plant_in(monkeypatch, backend, plant):
    monkeypatch.setattr(verification, "_compare_cubes", lambda *_: [])  # it starts no backend, and takes a second
    start = backends.start_engine
    monkeypatch.setattr(
        backends,
        "start_engine",
        lambda model, timing, asked, *rest: start(
            with_fault(model, plant, backends.BACKENDS[backend].integer) if asked == backend else model,
            timing,
            asked,
            *rest,
        ),
    )


def first_failure(decoder):
    verdict = corticube.verify(decoder, RECORDING, blocks=BLOCKS)
    assert not verdict["passed"]
    return verdict["first_failure"], {
        row["stage"] for row in verdict["comparisons"] if not row["passed"] and row["mode"] == "equal inputs"
    }


def test_a_sound_model_passes_with_both_rules_learning(compiled, reuse_lava, sound_lava_runs):
    verdict = corticube.verify(compiled, RECORDING, blocks=BLOCKS)
    assert verdict["passed"]
    assert verdict["first_failure"] is None
    assert {row["pair"] for row in verdict["comparisons"]} == {"nest/float", "float/fixed", "fixed/lava"}
    for stage in ("cube.weights", "readout.state.weights"):
        values = sound_lava_runs[0].stages[stage]
        assert np.any(values[1] != values[-1])
    assert {row["mode"] for row in verdict["comparisons"] if row["stage"] == "decision"} == {"free-running"}
    rows = restarted(verdict)
    assert rows["cube.spikes"]["value"] > 0.99
    assert all(rows[stage]["value"] < rows[stage]["bound"] / 3 for stage in ("cube.voltages", "cube.weight_changes"))
    assert 0.2 < verdict["spikes_on_same_step"] < 0.9


@pytest.mark.parametrize(
    ("backend", "plant", "stage", "unit"),
    [
        ("nest", in_cube(weights_pa=lambda w: bumped(w, 5, 1e-6)), "cube.weights", 5),
        ("nest", in_cube(threshold_mv=lambda mv: mv * 1.1), "cube.spikes", None),
        (
            "nest",
            in_member("reservoirs", "actor", "weights", lambda w: bumped(w, (7, 2), 1e-4)),
            "reservoir.actor.state",
            7,
        ),
        (
            "nest",
            in_member("readouts", "state", "weights", lambda w: bumped(w, (1, -1), 1e-6)),
            "readout.state.outputs",
            1,
        ),
        (
            "fixed",
            in_member("reservoirs", "actor", "weight_exp", lambda e: e + 1),
            "reservoir.actor.state",
            None,
        ),
        (
            "fixed",
            in_member("readouts", "state", "factor_bits", lambda bits: bits + 1),
            "readout.state.weights",
            None,
        ),
        (
            "lava",
            in_cube(ceilings=lambda c: bumped(c, np.abs(c).argmax(), -c[np.abs(c).argmax()])),
            "cube.",
            None,
        ),
        (
            "lava",
            in_member("reservoirs", "actor", "halves", lambda w: bumped(w, (9, 4), 1)),
            "reservoir.actor.state",
            9,
        ),
        (
            "lava",
            in_member("readouts", "state", "weights", lambda w: bumped(w, (1, 0), 1)),
            "readout.state.",
            1,
        ),
    ],
)
def test_a_fault_in_one_backend_is_traced_to_its_stage(compiled, monkeypatch, request, backend, plant, stage, unit):
    if backend != "lava":
        request.getfixturevalue("reuse_lava")
    plant_in(monkeypatch, backend, plant)
    failure, failing_on_equal_inputs = first_failure(compiled)
    assert backend in failure["pair"]
    assert failure["stage"].startswith(stage)
    assert unit in (None, failure["unit"])
    assert {name.split(".")[0] for name in failing_on_equal_inputs} == {stage.split(".")[0]}


def test_a_delay_of_one_step_in_the_cube(compiled, monkeypatch, reuse_lava):
    step = NestCube.step
    monkeypatch.setattr(NestCube, "step", lambda self, currents: step(self, np.roll(currents, 1, axis=0)))
    failure, _ = first_failure(compiled)
    assert (failure["pair"], failure["stage"], failure["first_block"]) == ("nest/float", "cube.spikes", 0)


def test_a_delay_of_one_block_in_the_reservoir_that_starts_at_block_five(compiled, monkeypatch, reuse_lava):
    step = IntegerReservoir.step

    def late(self, inputs):
        self.seen = [*getattr(self, "seen", []), inputs]
        return step(self, self.seen[-1 if len(self.seen) <= 5 else -2])

    monkeypatch.setattr(IntegerReservoir, "step", late)
    failure, _ = first_failure(compiled)
    assert (failure["stage"], failure["first_block"]) == ("reservoir.actor.state", 5)


def test_one_wrong_weight_in_the_compiled_file_fails_the_command(_compiled, tmp_path, command):
    plant = in_member("reservoirs", "actor", "halves", lambda w: bumped(w, (3, 1), 2))
    faulty = {"main": with_fault(member(_compiled), plant, integer=True)}
    corticube.Decoder(replace(_compiled, members=faulty)).save(tmp_path / "model.h5")
    words = [
        "verify",
        tmp_path / "model.h5",
        write_edf(tmp_path / "day.edf", *toy_signal(2, 30)),
        "--blocks",
        2,
    ]
    status, output, _ = command(*words)
    assert status == 1
    assert "FAILED: float/fixed first differ in reservoir.actor.weights at block 0, unit 3" in output
    status, output, _ = command(*words, "--json")
    assert (status, json.loads(output)["passed"]) == (1, False)


def test_it_refuses_a_run_in_which_rls_could_not_learn(compiled):
    with pytest.raises(corticube.InputError, match="has one of the model's labels"):
        corticube.verify(compiled, corticube.Recording(toy_signal(2, 5)[0], compiled.rate_hz))


def test_the_critic_the_trajectory_and_the_trace_rule_are_covered(_whole, monkeypatch):
    def verdict():
        return corticube.verify(corticube.Decoder(_whole), rich_recording(2, 30), blocks=9)

    sound = verdict()
    assert sound["first_failure"] is None
    for pair in ("nest/float", "float/fixed", "fixed/lava"):
        stages = {row["stage"] for row in sound["comparisons"] if row["pair"] == pair}
        assert stages >= {"reservoir.critic.state", "readout.satisfaction.weights", "readout.trajectory.outputs"}
    plant_in(monkeypatch, "lava", in_member("readouts", "state", "trace_decay", lambda decay: decay // 2))
    assert verdict()["first_failure"]["stage"] == "readout.state.weights"


def test_every_voter_is_covered():
    voting = {"frontend.kind": "morlet", "frontend.frequencies_hz": [20, 25], "frontend.voters": "all"}
    decoder = corticube.fit(toy_recording(1), settings=SMALL | voting).compile()
    verdict = corticube.verify(decoder, RECORDING, blocks=5)
    assert verdict["first_failure"] is None
    assert {row["stage"] for row in verdict["comparisons"]} >= {
        "20Hz/cube.spikes",
        "25Hz/readout.state.weights",
        "decision",
    }


SYNAPSES = ("sources", "targets", "inhibitory", "ceilings", "weights")
CUBE_FAULTS = {
    "wrong neuron": (in_cube(targets=lambda targets: (targets + 1) % 8), "cube.voltages"),
    "no synapses": (in_cube(**dict.fromkeys(SYNAPSES, lambda values: values[:0])), "cube.voltages"),
    "short STDP": (in_cube(stdp=lambda rule: replace(rule, trace_tau_steps=1)), "cube.weight_changes"),
}


def restarted(verdict):
    return {row["stage"]: row for row in verdict["comparisons"] if row["mode"] == "restarted"}


@pytest.mark.parametrize(
    ("fault", "freeze"), [*((fault, ()) for fault in CUBE_FAULTS), ("wrong neuron", "stdp"), ("no synapses", "stdp")]
)
def test_a_wrong_cube_fails_on_its_behaviour_alone(compiled, monkeypatch, fixed_for_lava, fault, freeze):
    plant, stage = CUBE_FAULTS[fault]
    model = compiled.compile(freeze=freeze)._model
    faulty = replace(model, members={"main": with_fault(member(model), plant, integer=True)})
    monkeypatch.setattr(verification, "same_parameters", lambda *_: ())
    verdict = corticube.verify(corticube.Decoder(faulty), RECORDING, blocks=3)
    assert (verdict["status"], verdict["first_failure"]["pair"]) == ("failed", "float/fixed")
    assert verdict["first_failure"]["stage"].startswith("cube.")
    assert restarted(verdict)[stage]["value"] > 1.5 * restarted(verdict)[stage]["bound"]


@pytest.fixture
def dead_channel(tmp_path):
    samples, events = toy_signal(2, 30)
    samples[3] = 0
    return write_edf(tmp_path / "dead.edf", samples, events)


def test_rls_that_a_dead_channel_stopped_is_not_passed(compiled, dead_channel, fixed_for_lava):
    verdict = corticube.verify(compiled, dead_channel, blocks=3)
    assert (verdict["passed"], verdict["status"]) == (False, "not exercised")
    unproven = [row for row in verdict["comparisons"] if not row["passed"]]
    assert {(row["stage"], row["status"]) for row in unproven} == {("readout.state.weights", "not exercised")}
    assert {row["pair"] for row in unproven} == {"nest/float", "float/fixed", "fixed/lava"}
    assert "RLS never ran, since 3 of 3 blocks have a flat" in summary.conclusion(verdict)
    assert summary.headline(verdict) == "Incomplete"


@pytest.mark.usefixtures("fixed_for_lava")
def test_the_command_gives_a_line_per_stage_and_pair_and_frozen_stages_pass(compiled, dead_channel, tmp_path, command):
    compiled.compile(freeze="stdp,readouts").save(tmp_path / "frozen.h5")
    words = ["verify", tmp_path / "frozen.h5", dead_channel, "--blocks", 2]
    status, output, _ = command(*words)
    lines = [line.split() for line in output.splitlines() if " ok" in line]
    assert (status, output.count("frozen: does not learn")) == (0, 6)
    assert [line[1] for line in lines if line[0] == "cube"] == ["nest/float", "float/fixed", "fixed/lava"]
    assert len(lines) == 13
    output = command(*words, "--all")[1]
    assert f"PASSED: All {output.count(' ok')} comparisons hold" in output


@pytest.mark.usefixtures("fixed_for_lava")
def test_all_blocks_are_the_whole_recording(compiled, tmp_path, command, monkeypatch):
    monkeypatch.setattr(verification, "DECISION_BLOCKS", 5)
    monkeypatch.setattr(verification, "_compare_cubes", lambda *_: [])
    compiled.save(tmp_path / "model.h5")
    recording = write_edf(tmp_path / "day.edf", *toy_signal(2, 3))
    output = command("verify", tmp_path / "model.h5", recording, "--blocks", "all", "--json")[1]
    assert {row["blocks"] for row in json.loads(output)["comparisons"]} == {len(list(compiled.run(recording)))}


@pytest.mark.parametrize("blocks", ["0", "-3", "every", "2.5"])
def test_a_wrong_number_of_blocks_is_refused_and_all_is_offered(compiled, dead_channel, tmp_path, command, blocks):
    compiled.save(tmp_path / "model.h5")
    status, _, errors = command("verify", tmp_path / "model.h5", dead_channel, "--blocks", blocks)
    assert status == 2
    assert re.search(r"\ball\b", errors)
    with pytest.raises(corticube.InputError, match='or "all"'):
        corticube.verify(compiled, dead_channel, blocks=blocks)


def test_a_cube_that_never_fires_is_not_passed(_compiled):
    sound = member(_compiled)
    cubes = sound.network.cube, sound.compiled.network.cube
    results = lockstep.close_cubes(*cubes, np.zeros((10, 8)), 10, lockstep.BY_WINDOWS)
    assert {stage for stage, _, each in results if each.status == "not exercised"} == {
        "cube.spikes",
        "cube.weight_changes",
    }


@pytest.mark.usefixtures("fixed_for_lava")
@pytest.mark.parametrize(
    ("settings", "freeze"),
    [
        ({"frontend.current_spread_pa": 20}, ()),  # counts that hardly vary, and scores near a tie
        ({"reservoir.size": 300, "readout.ridge": 0.003}, "stdp,readouts"),  # large weights leave the outputs few bits
        (
            {
                "reservoir.size": 300,
                "reservoir.spectral_radius": 0.99,
                "reservoir.leak": 1,
                "reservoir.input_scale": 0.05,
            },
            (),
        ),
    ],
)
def test_a_sound_model_passes_however_weak_or_touchy_it_is(settings, freeze):
    def noise(seed):
        return corticube.Recording(toy_signal(seed, 30)[0], RECORDING.rate_hz, events=toy_signal(seed + 9, 30)[1])

    verdict = corticube.verify(
        corticube.fit(noise(1), settings=SMALL | settings).compile(freeze=freeze), noise(2), blocks=60
    )
    assert verdict["first_failure"] is None
    assert 0.5 < verdict["decisions_equal"] < 1


def changed_by(monkeypatch, kind, method, change):
    original = getattr(kind, method)
    monkeypatch.setattr(kind, method, lambda self, *given: change(original(self, *given)), raising=False)


@pytest.mark.usefixtures("fixed_for_lava")
@pytest.mark.parametrize(
    ("kind", "method", "change", "stages"),
    [
        (FixedEngine, "run_cube", lambda counts: counts + 1, {"cube.counts"}),
        (FixedEngine, "run_cube", lambda counts: np.roll(counts, 1), {"cube.counts", "decision.trajectory"}),
        (IntegerReservoir, "step", lambda state: 0.98 * state, {"reservoir.actor.state"}),
        (IntegerFrozenReadout, "predict", lambda outputs: outputs + 5e-4, {"readout.trajectory.outputs"}),
    ],
)
def test_the_models_own_bounds_catch_small_faults(_projected, monkeypatch, kind, method, change, stages):
    frozen = corticube.Decoder(_projected).compile(freeze="readouts")
    changed_by(monkeypatch, kind, method, change)
    rows = corticube.verify(frozen, reaching(2, 10), blocks=20)["comparisons"]
    assert stages <= {row["stage"] for row in rows if row["pair"] == "float/fixed" and not row["passed"]}


@pytest.mark.usefixtures("fixed_for_lava")
def test_wrong_outputs_show_in_the_free_run_too(_whole, monkeypatch):
    changed_by(
        monkeypatch,
        FixedEngine,
        "run_reservoir",
        lambda said: replace(said, outputs={k: v[::-1] * 0.6 for k, v in said.outputs.items()}),
    )
    rows = corticube.verify(corticube.Decoder(_whole), rich_recording(2, 20), blocks=3)["comparisons"]
    failed = {row["stage"] for row in rows if row["pair"] == "float/fixed" and not row["passed"]}
    assert failed >= {"decision", "decision.satisfaction", "decision.trajectory"}


@pytest.mark.usefixtures("fixed_for_lava")
@pytest.mark.parametrize("change", [lambda levels: np.roll(levels, 1, axis=-1), lambda levels: np.minimum(levels, 3)])
def test_a_fault_in_the_projections_levels_shows(_projected, monkeypatch, change):
    changed_by(monkeypatch, Levels, "__call__", change)
    failure = corticube.verify(corticube.Decoder(_projected), reaching(2, 5), blocks=5)["first_failure"]
    assert (failure["pair"], failure["stage"]) == ("nest/float", "cube.spikes")


def test_step_feed_and_run_take_the_way_that_verify_checks(_projected, monkeypatch):
    blocks = np.split(np.random.default_rng(0).poisson(3, (24, 20)), 20, axis=1)
    sound = corticube.Decoder(_projected).run(corticube.Recording(np.hstack(blocks), 20))
    changed_by(monkeypatch, StagedEngine, "run_cube", lambda counts: counts + 3)
    stepping, feeding, running = (corticube.Decoder(_projected) for _ in range(3))
    stepped = [stepping.step(block) for block in blocks]
    assert stepped == feeding.feed(np.hstack(blocks)) == running.run(corticube.Recording(np.hstack(blocks), 20))
    assert stepped != sound


def test_the_manual_lists_every_file_that_two_backends_share(_whole, _projected, _rsnn):
    root, used = TESTS.parent, {name: set() for name in ("nest", "float", "fixed", "lava")}

    def play(model, backend, traced):
        pipeline = Pipeline(model, member(model), backend)
        sys.settrace(lambda frame, *_: traced.add(frame.f_code))
        try:
            frontend_output = pipeline.frontend.step(
                np.random.default_rng(0).random((model.timing.block_samples, len(model.channels)))
            )
            truth = Truth(0 if model.states else None, np.zeros(len(model.trajectory)), satisfied=False)
            pipeline.step(frontend_output, truth, Mode(supervised=True, reinforcement="satisfaction"))
        finally:
            sys.settrace(None)
            pipeline.close()

    for backend, traced in used.items():
        for model in (_whole, _projected, _rsnn):
            play(model, backend, traced)
    shared = used["nest"] & used["float"] | used["float"] & used["fixed"] | used["fixed"] & used["lava"]
    files = {Path(code.co_filename) for code in shared}
    ours = {
        each.relative_to(root)
        for each in files
        if each.parent.is_relative_to(root / "reference") or each.parent.is_relative_to(root / "compile")
    }
    section = (
        (root / "docs/verification.md").read_text().partition("## What the backends share")[2].partition("\n## ")[0]
    )
    listed = re.findall(r"`((?:reference|compile)/[\w/.]+)`", section)
    assert len(ours) > 5
    assert not sorted(str(each) for each in ours if not any(each.is_relative_to(name) for name in listed))
