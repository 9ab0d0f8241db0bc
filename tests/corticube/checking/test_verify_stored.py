"""No stored field of a compiled network can change without `verify` failing in its stage."""

import contextlib
import dataclasses
import functools
from dataclasses import replace

import numpy as np
import pytest
from helpers import TESTS, leaves, member, reaching, rich_recording, toy_signal, write_edf

import corticube
from compile import reservoir
from corticube.checking.verification.parameters import same_parameters
from corticube.decoding.decoder import snapshot_of

RECORDING = rich_recording(2, 5)
# Fields whose nearest values are just as right. Each is moved out of its range instead.
WITH_SLACK = {
    "drive_max": ("it only declares a range, and any bound on the worst drive will do", lambda value: value // 2),
    "norm_bits": ("it only sets a precision, and a bit to spare is allowed", lambda bits: bits - 2),
}


def cannot_matter(network, path):
    """The reason, if there is one."""
    if path[-1] == "exponent" and not at(network, path[:-1]).halves.any():
        return "it scales a plane of zeros"
    return None


def at(value, path):
    return functools.reduce(lambda each, key: each[key] if isinstance(each, dict) else getattr(each, key), path, value)


def put(value, path, new):
    if not path:
        return new
    inner = put(at(value, path[:1]), path[1:], new)
    return value | {path[0]: inner} if isinstance(value, dict) else replace(value, **{path[0]: inner})


def changes(value, path=()):
    """Every field under `value`, with small changes of it."""
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            yield from changes(getattr(value, field.name), (*path, field.name))
    elif isinstance(value, dict):
        for key, each in value.items():
            yield path, {other: kept for other, kept in value.items() if other != key}
            yield from changes(each, (*path, key))
    elif path[-1] in WITH_SLACK:
        yield path, WITH_SLACK[path[-1]][1](value)
    elif isinstance(value, np.ndarray):
        for index, by in ((0, 1), (-1, -1)):
            changed = value.copy()
            changed.flat[index] += by if value.dtype.kind == "i" else by * 1e-6
            yield path, changed
        yield path, value[:-1]
    elif isinstance(value, str):
        yield from ((path, other) for other in ("sum", "each-product", "state", "tick") if other != value)
    elif isinstance(value, float):
        yield from ((path, value * factor) for factor in (0.999, 1.001))
    elif value is not None:
        yield from ((path, value + by) for by in (1, -1))


def stages_to_blame(path):
    if len(path) == 1:  # the network's own fields; its rounding is what each reservoir must agree with
        return {"count_baseline": "cube.", "rounding": ("network.", "reservoir.")}.get(path[0], "network.")
    return {"cube": "cube.", "reservoirs": f"reservoir.{path[1]}."}.get(path[0], f"readout.{path[1]}.")


def with_network(model, network):
    return put(model, ("members", "main", "compiled", "network"), network)


def wrong_as_stored(model):
    return [
        stage
        for each in model.members.values()
        for stage, _, result in same_parameters(model, each.network, each.compiled.network)
        if not result.passed
    ]


@pytest.mark.parametrize(
    ("kind", "freeze"),
    [
        ("_whole", ""),
        pytest.param("_whole", "stdp,readouts", marks=pytest.mark.long),
        pytest.param("_projected", "", marks=pytest.mark.long),
        pytest.param("_rsnn", "", marks=pytest.mark.long),
        ("_rsnn", "readouts"),
    ],
)
def test_every_stored_field_is_checked(kind, freeze, monkeypatch, request):
    model = corticube.Decoder(request.getfixturevalue(kind)).compile(freeze=freeze or ())._model
    recording = RECORDING if kind == "_whole" else reaching(2, 5)
    network, seen, missed = member(model).compiled.network, set(), []
    assert not wrong_as_stored(model)
    # A fault that slips through goes on to the backends, which would take long to say so.
    monkeypatch.setattr(corticube.checking.verification, "_compare_stages", lambda *_: ([], (0, 0)))
    # Each search for Lava starts a Python.
    monkeypatch.setattr("corticube.decoding.backends.find_lava", lambda: None)
    for path, value in changes(network):
        seen.add("." + ".".join(path))
        if not cannot_matter(network, path):
            faulty = corticube.Decoder(with_network(model, put(network, path, value)))
            failure = corticube.verify(faulty, recording)["first_failure"]
            if not (failure and failure["mode"] == "as stored" and failure["stage"].startswith(stages_to_blame(path))):
                missed.append((path, failure and failure["stage"]))
    assert not missed
    assert seen >= {path for path, value in leaves(network).items() if value is not None}


def can_run(network, path, value):
    """The kernels trust shapes and indices, and a change of activity passes out of a decoder as it runs."""
    passed_over = {"sources", "targets", "inhibitory", "source", "state_size", "ticks", "state", "eligibility"}
    if isinstance(value, dict) or np.shape(value) != np.shape(at(network, path)):
        return False
    return not (path[-1] in {*passed_over, "last_features"} or "activity" in path or cannot_matter(network, path))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.* saturated in")
@pytest.mark.parametrize(
    ("kind", "freeze", "learning"),
    [("_whole", "", False), ("_whole", "", True), ("_whole", "stdp,readouts", False), ("_projected", "", True)],
)
def test_every_stored_field_is_still_checked_after_a_decode_and_a_save(kind, freeze, learning, request, tmp_path):
    model = corticube.Decoder(request.getfixturevalue(kind)).compile(freeze=freeze or ())._model
    network = member(model).compiled.network
    block = toy_signal(2, 1)[0][:, :10] if kind == "_whole" else np.full((24, 1), 3)
    labels = {"state": "rest", "trajectory": [20], "satisfied": False} if kind == "_whole" else {"trajectory": [1, 0]}

    def wrong_after_use(stored):
        decoder = corticube.Decoder(with_network(model, stored))
        for _ in range(2):
            decoder.step(block, **(labels if learning else {}))
            decoder.close()
        decoder.save(tmp_path / "used.h5")
        return wrong_as_stored(corticube.load(tmp_path / "used.h5")._model)

    assert not wrong_after_use(network)
    caught = {}
    for path, value in changes(network):
        if path not in caught and can_run(network, path, value):
            with contextlib.suppress(AssertionError):  # a kernel refuses an exponent beyond its words
                wrong = wrong_after_use(put(network, path, value))
                caught[path] = any(stage.startswith(stages_to_blame(path)) for stage in wrong)
    assert len(caught) > 25
    assert not [path for path, found in caught.items() if not found]


@pytest.mark.parametrize("adapt", [(), ("--adapt", "supervised")])
def test_a_spoiled_readout_fails_after_decode_saves_it_and_compiles_right_again(_compiled, adapt, tmp_path, command):
    path = ("members", "main", "compiled", "network", "readouts", "state", "weights")
    corticube.Decoder(put(_compiled, path, at(_compiled, path)[::-1].copy())).save(tmp_path / "spoiled.h5")
    recording, used = write_edf(tmp_path / "day.edf", *toy_signal(2, 5)), tmp_path / "used.h5"
    assert (
        command("decode", tmp_path / "spoiled.h5", recording, "--out", tmp_path / "out.csv", "--save", used, *adapt)[0]
        == 0
    )
    status, output, _ = command("verify", used, recording)
    assert (status, "first differ in readout.state.weights" in output) == (1, True)
    np.testing.assert_array_equal(at(corticube.load(used).compile()._model, path), at(_compiled, path))


def test_a_lost_or_an_added_stdp_rule(compiled, _compiled):
    plastic, frozen = (member(each).compiled.network for each in (_compiled, compiled.compile(freeze="stdp")))
    assert "cube.plasticity" in wrong_as_stored(with_network(_compiled, put(plastic, ("cube", "stdp"), None)))
    thawed = put(frozen, ("cube", "stdp"), plastic.cube.stdp)
    assert "cube.plasticity" in wrong_as_stored(with_network(compiled.compile(freeze="stdp")._model, thawed))


def test_a_stage_of_another_kind_of_network(_rsnn, _compiled):
    own, other = (member(model).compiled.network for model in (_rsnn, _compiled))
    for path in (("cube",), ("reservoirs", "actor")):
        assert wrong_as_stored(with_network(_rsnn, put(own, path, at(other, path)))) == ["network.kind"]


def test_a_fault_in_the_quantiser_shows(trained, monkeypatch):
    monkeypatch.setattr(reservoir, "_halves", lambda weights, exp: np.trunc(weights / 2.0 ** (exp + 1)).astype(np.int8))
    assert "reservoir.actor.weights" in wrong_as_stored(trained.compile()._model)


@pytest.mark.usefixtures("_without_session")
def test_a_model_that_has_adapted_passes_and_is_still_checked(_whole, tmp_path):
    decoder = corticube.Decoder(_whole)
    decoder.run(rich_recording(3, 30), adapt="supervised")
    decoder.save(tmp_path / "adapted.h5")
    model = corticube.load(tmp_path / "adapted.h5")._model
    network = member(model).compiled.network
    assert network.cube.stdp.steps_run
    assert not wrong_as_stored(model)
    for path, value, stage in [
        (("cube", "weights"), np.roll(network.cube.weights, 1), "cube.weights"),
        (("cube", "activity", "pre_trace"), network.cube.activity.pre_trace + 128, "cube.pre_trace"),
        (("readouts", "state", "factor"), network.readouts["state"].factor + 1, "readout.state.factor"),
    ]:
        assert stage in wrong_as_stored(with_network(model, put(network, path, value)))
    assert corticube.verify(corticube.Decoder(model), rich_recording(2, 30), blocks=6)["first_failure"] is None


@pytest.mark.parametrize("name", ["compiled-mid-recording", "frozen"])
@pytest.mark.parametrize("whole", [False, pytest.param(True, marks=pytest.mark.long)])
def test_files_of_format_1_are_sound(name, whole):
    decoder = corticube.load(TESTS / "models" / f"format-1-{name}.h5")
    assert not wrong_as_stored(decoder._model)
    if whole:
        rows = corticube.verify(decoder, rich_recording(2, 30), blocks=12)["comparisons"]
        assert any(row["pair"] == "fixed/lava" for row in rows)
        assert not [row for row in rows if not row["passed"]]


def test_what_lava_has_learned_passes(_compiled):
    with corticube.Decoder(_compiled, "lava") as decoder:
        for block in np.split(toy_signal(2, 1)[0][:, : 3 * decoder.block_samples], 3, axis=1):
            decoder.step(block, state="rest", adapt="supervised")
        assert not wrong_as_stored(snapshot_of(decoder))
