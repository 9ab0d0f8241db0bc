"""The exchange between host and chip, the action that the chip chooses, and readouts that learn on it."""

import contextlib
import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from board_rehearsal import show_to_lava
from helpers import TESTS, assert_same, member, random_network, reaching, rich_recording, toy_recording
from test_lava_equality import assert_bit_equal

import corticube
from compile import words
from compile.gateways import host_traffic, plan_gateways
from compile.kernels import FixedEngine
from compile.network import CHIP, HOST
from corticube import Decoder
from corticube.data.simulation import simulate
from corticube.decoding.decoder import runtime_of, snapshot_of
from lava_processes.runtime.engine import LavaEngine
from profiling.figures import ends
from reference.decisions import Thresholds
from reference.engine import Choice, Update
from reference.rules import Mode, RuleMemory, Rules
from reference.session import UNKNOWN, Truth
from reference.settings import make_settings
from reference.targets import Targets

KINDS = {"host": {}, "chip": {"readouts": "chip"}, "frozen": {"freeze": "stdp,readouts"}}
NO_COMPILER = "/no/such/compiler"


@pytest.fixture
def exchanges(tmp_path, monkeypatch):
    """Gives the sizes of the messages so far, as (sent, received) for each time that the host sent and then waited."""
    show_to_lava(monkeypatch, TESTS / "port_log")
    monkeypatch.setenv("PORT_LOG", str(tmp_path / "ports"))

    def so_far():
        lines = [line.split() for line in (tmp_path / "ports").read_text().splitlines()]
        turns = [[int(size) for _, size in turn] for _, turn in itertools.groupby(lines, lambda line: line[0])]
        return list(zip(turns[::2], turns[1::2], strict=True))

    return so_far


def assert_one_exchange_a_block(decoder, recording, exchanges, blocks, **mode):
    """Also that lava decides and learns as fixed does, and that placement and `profile` count what crossed."""
    model = snapshot_of(decoder)
    mode = Mode(supervised=not model.has_frozen_readouts, **mode)
    with Decoder(model, "lava") as lava, Decoder(model, "fixed") as fixed:
        found, expected = (
            list(itertools.islice(runtime_of(each).stream(recording, mode), blocks)) for each in (lava, fixed)
        )
        crossed = exchanges()
        assert (len(found), found) == (blocks, expected)
        assert runtime_of(lava).block_counts.updates >= 0.9 * blocks * mode.supervised
        assert_same(lava.integer_network, fixed.integer_network)
    network = decoder.integer_network
    traffic = host_traffic(plan_gateways(network, network.schedule(model.timing)))
    planned = tuple([each.values for each in traffic if each.to_chip == way] for way in (True, False))
    assert crossed == [planned] * blocks
    system = corticube.profile(decoder, recording, blocks=2)["system"]
    counted = (system["exchanges_per_block"], system["messages_per_block"], *system["values_per_block"].values())
    assert [ends(each)[0] for each in counted] == [1, sum(map(len, planned)), *map(sum, planned)]
    return planned


@pytest.mark.parametrize("kind", [pytest.param(kind, marks=[pytest.mark.long] * (kind != "chip")) for kind in KINDS])
def test_an_actor_and_a_critic_take_one_exchange_a_block(_whole, exchanges, kind):
    model = replace(_whole, thresholds=Thresholds(0.05, 0.0))
    decoder = Decoder(replace(model, settings=make_settings(model.settings.model_dump(), {"smoothing_ms": 80})))
    learning = {} if kind == "frozen" else {"reinforcement": "td"}
    decoder, recording = decoder.compile(**KINDS[kind]), rich_recording(2, 5)
    sent, received = assert_one_exchange_a_block(decoder, recording, exchanges, 60, feedback=True, **learning)
    assert sent[0] == 8 * decoder.block_steps
    assert (max(received) < 40) == (kind != "host"), "only readouts on the host need a reservoir's state"


@pytest.mark.parametrize("kind", ["chip", "frozen"])
def test_spike_counts_go_out_once_and_only_outputs_come_back(_projected, exchanges, kind):
    decoder = Decoder(_projected).compile(**KINDS[kind])
    planned = assert_one_exchange_a_block(decoder, reaching(2, 5), exchanges, 20)
    assert planned == {"chip": ([24, 9], [3]), "frozen": ([24], [2])}[kind]


@pytest.fixture(scope="module")
def real_models(request, tmp_path_factory):
    """Each trains when it is first asked for, and comes with a recording that it has not seen."""

    def spikes():
        file = request.getfixturevalue("data") / "spikes/m1_stevenson_2011.mat"
        options = {"variable": "spikes", "rate_hz": 20}
        training, test = corticube.read(file, **options, stop_s=620), corticube.read(file, **options, start_s=620)
        changes = {"training.steps": 300}
        return corticube.fit(training, preset="spikes", trajectory=["handVel_x", "handVel_y"], settings=changes), test

    def eeg():
        runs = [request.getfixturevalue("data") / f"eegmmidb/S004/S004R{run:02d}.edf" for run in (3, 4, 11)]
        return corticube.fit(runs[:2], preset="eeg", states={"idle": ["T0"], "move": ["T1", "T2"]}), corticube.read(
            runs[2]
        )

    def demo():
        first, second = simulate("runner", tmp_path_factory.mktemp("demo"), sessions=2, minutes=1, seed=0)
        return corticube.fit(first, preset="ecog"), corticube.read(second)

    return functools.cache(lambda name: {"spikes": spikes, "eeg": eeg, "demo": demo}[name]())


@pytest.mark.long
@pytest.mark.timeout(600)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["spikes", "eeg", "demo"])
def test_real_models_take_one_exchange_a_block_and_equal_fixed(real_models, exchanges, name, kind):
    trained, recording = real_models(name)
    decoder, blocks = trained.compile(**KINDS[kind]), 1000 if (name, kind) == ("spikes", "chip") else 20
    assert decoder._model.has_critic == (name == "demo")
    assert_one_exchange_a_block(decoder, recording, exchanges, blocks)


@pytest.mark.parametrize("kind", ["host", pytest.param("frozen", marks=pytest.mark.long)])
def test_without_a_c_compiler_the_gateways_run_in_python(_whole, exchanges, monkeypatch, kind):
    monkeypatch.setenv("CC", NO_COMPILER)
    decoder = Decoder(replace(_whole, thresholds=Thresholds(0.05, 0.0))).compile(**KINDS[kind])
    assert_one_exchange_a_block(decoder, rich_recording(2, 5), exchanges, 40)


def test_without_a_c_compiler_readouts_on_the_chip_say_so_and_still_run_in_fixed(trained, monkeypatch):
    monkeypatch.setenv("CC", NO_COMPILER)
    decoder = trained.compile(readouts="chip")
    assert decoder.run(toy_recording(2, 1))
    with pytest.raises(corticube.BackendError, match=r"no C compiler.*no/such/compiler.*--readouts host"):
        Decoder(decoder._model, "lava")


@pytest.mark.long
def test_a_score_while_learning_needs_the_hosts_action_and_is_that_of_fixed(_whole):
    model, recording = Decoder(_whole).compile(readouts="chip")._model, rich_recording(2, 4)
    found, expected = (
        list(runtime_of(Decoder(model, backend)).stream(recording, Mode(supervised=True, feedback=True), scored=True))
        for backend in ("lava", "fixed")
    )
    assert found == expected


@pytest.mark.long
@pytest.mark.parametrize("compiler", ["cc", NO_COMPILER])
def test_the_chip_chooses_the_hosts_action_even_in_a_tie(monkeypatch, compiler):
    """The readout gives its bias alone, so the test sets the outputs. The engine raises if the two disagree."""
    monkeypatch.setenv("CC", compiler)
    network, timing = random_network(2, 0, 2, 4, 13, {"cube.stdp": "off"}, 1)
    verdict = network.readouts["satisfaction"]
    verdict = replace(verdict, weights=verdict.weights[:2], eligibility=verdict.eligibility[:2])
    network = replace(network, readouts=network.readouts | {"satisfaction": verdict})
    targets = Targets(np.ones(4), np.ones(2), np.empty(0), np.empty(0))
    rng, currents, shown = np.random.default_rng(0), np.zeros((13, 2)), set()
    with contextlib.closing(LavaEngine(network, timing)) as engine:
        weights = engine._on_host["state"]._held.weights
        for _ in range(300):
            steps = rng.choice([1, 2**18])  # of the outputs
            weights[:, -1] = 16 * steps * rng.integers(-2, 3, 4)
            scores = rng.integers(-2, 3, 4) * steps * rng.choice([2.0**-20, 0.37 * 2**-20])
            memory = RuleMemory(scores, predicted=int(rng.integers(4))) if rng.random() < 0.9 else RuleMemory()
            settings = make_settings({"smoothing_ms": rng.choice([0, 0, 70, 900])})
            thresholds = Thresholds(rng.choice([0, 1, 2, 1.5]) * steps * 2.0**-20)
            rules, mode = Rules(settings, targets, 0.1, 9, memory, thresholds), Mode(test=rng.choice(["te1", "te2"]))
            truth = Truth(int(rng.integers(4))) if rng.random() < 0.2 else UNKNOWN
            rules.prepare(engine, truth, mode)
            outcome = rules.step(engine, engine.run_cube(currents), truth, mode)
            shown.add(int(outcome.responses["critic"].inputs[-4:].argmax()))
        assert shown == {0, 1, 2, 3}
        engine.foresee(Choice(9, np.zeros(4), given=1))
        with pytest.raises(corticube.BackendError, match=r"showed its critic the action \[0, 9, 0, 0\]"):
            engine.run_reservoir("critic", np.append(engine.run_cube(currents), [9, 0, 0, 0]))


@pytest.mark.parametrize(("counters", "parts", "site"), [(12, 3, HOST), (20, 2, CHIP), (33, 1, HOST)])
def test_a_state_wider_than_a_gateway_leaves_in_parts(monkeypatch, counters, parts, site):
    monkeypatch.setattr(words, "SPIKE_COUNTERS", counters)
    network, timing = random_network(5, 0, 31, 2, 24, {}, 3)
    assert not network.schedule(timing).outbox_steps
    network, timing = replace(network, readout_site=site), network.board_timing(timing)
    schedule = network.schedule(timing)
    assert (schedule.outbox_steps, timing.handover_steps) == (parts, 12 + 2 * parts)
    assert max(each.counters for each in plan_gateways(network, schedule).values()) <= counters
    assert_bit_equal(network, timing, 0)


def test_a_saved_decoder_holds_what_the_chip_learned_and_goes_on_from_there(_whole, tmp_path):
    Decoder(_whole).compile(readouts="chip").save(tmp_path / "lava.h5")
    fixed, rng = corticube.load(tmp_path / "lava.h5"), np.random.default_rng(0)
    for _ in range(2):
        with corticube.load(tmp_path / "lava.h5", backend="lava") as lava:
            for block in 1e-5 * rng.standard_normal((3, 8, 10)):
                labels = {"state": "move", "trajectory": [21.0], "satisfied": False, "adapt": "supervised,critic"}
                assert lava.step(block, **labels) == fixed.step(block, **labels)
            lava.save(tmp_path / "lava.h5")
    saved = corticube.load(tmp_path / "lava.h5").integer_network
    assert_same(saved, fixed.integer_network)
    assert (saved.readout_site, saved.readouts["state"].updates) == (
        CHIP,
        member(_whole).network.readouts["state"].updates + 6,
    )


def test_a_run_that_dies_says_what_was_lost_and_keeps_the_last_report():
    network, timing = random_network(3, 0, 5, 2, 13, {}, 2)
    engine = LavaEngine(replace(network, readout_site=CHIP), timing)
    engine.run_reservoir("actor", engine.run_cube(np.full((13, 3), 500.0)))
    engine.learn({"state": Update(np.ones(2))})
    engine.close()
    with pytest.warns(RuntimeWarning, match="their last 1 update"):
        assert_same(engine.snapshot().readouts, FixedEngine(network, timing).snapshot().readouts)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [({"readouts": "cpu"}, "not on 'cpu'"), ({"readouts": "host", "freeze": "readouts"}, "Leave out --readouts host")],
)
def test_a_place_that_readouts_cannot_have_is_refused(trained, arguments, complaint):
    with pytest.raises(corticube.InputError, match=complaint):
        trained.compile(**arguments)
