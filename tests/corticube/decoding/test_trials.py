"""No memory crosses from one trial into the next, in training or in decoding."""

import json

import numpy as np
import pytest
from helpers import QUICK_GRADIENT, RATE_HZ, SMALL, member, scores, toy_signal

import corticube
from corticube.data.markers import Event, Interruptions
from corticube.data.recording import restart_blocks, with_contents
from corticube.decoding.decoder import snapshot_of

pytestmark = pytest.mark.filterwarnings("ignore:On the held-out end")
# Every kind of memory: filters, recentring, STDP, the reservoir and smoothing.
MINDFUL = SMALL | {"frontend.recentre_s": 10, "smoothing_ms": 300, "cube.stdp_rate": 0.01}


def joined(trials, rate_hz=RATE_HZ, labels=None, **more):
    """Trials (channels, samples) end to end."""
    edges_s = np.cumsum([0, *(trial.shape[1] for trial in trials)]) / rate_hz
    events = [(at_s, 0, "boundary") for at_s in edges_s[1:-1]]
    events += [(a, b - a, label) for a, b, label in zip(edges_s, edges_s[1:], labels or (), strict=False)]
    return corticube.Recording(np.hstack(trials), rate_hz, events=events, **more)


def in_order(seed, trials=90):
    """Counts in the order 0, 1, 2, 0 ... Only 0 shows in the signal, so no honest score is above two thirds."""
    rng = np.random.default_rng(seed)
    counts = [rng.poisson(6 if trial % 3 == 0 else 2, (8, 12)) for trial in range(trials)]
    return joined(counts, 20, [str(trial % 3) for trial in range(trials)])


def with_another_past(length, later=(150, 150)):
    """Two lists of trials that differ in the first alone."""
    rest = np.split(toy_signal(3, 5)[0][:, : sum(later)], np.cumsum(later)[:-1], axis=1)
    return [[gain * toy_signal(seed, 5)[0][:, :length], *rest] for seed, gain in ((4, 1), (5, 4))]


@pytest.mark.parametrize("kind", ["morlet-area", "csp", "slow", "shift"])
def test_a_trials_decisions_do_not_depend_on_the_trial_before(kind):
    samples, events = toy_signal(1, 20)
    trained = corticube.fit(
        corticube.Recording(samples, RATE_HZ, events=events), settings=MINDFUL | {"frontend.kind": kind}
    )
    for decoder in (trained, trained.compile()):
        for length in (300, 304, 309):  # a block has 10 samples
            one, other = (
                scores(corticube.Decoder(snapshot_of(decoder)).run(joined(each))) for each in with_another_past(length)
            )
            assert not np.array_equal(one[29], other[29])
            np.testing.assert_array_equal(one[30:], other[30:])


@pytest.mark.parametrize(("backend", "other"), [("nest", "float"), ("lava", "fixed")])
def test_every_backend_restarts_alike_and_keeps_what_the_readouts_learned(_compiled, backend, other):
    recording, found = joined(with_another_past(40, [40])[0], labels=["rest", "move"]), []
    for each in (backend, other):
        with corticube.Decoder(_compiled, each) as decoder:
            found.append(scores(decoder.run(recording, adapt="supervised")))
            learned = member(decoder).network.readouts["state"].updates
        assert learned == member(_compiled).network.readouts["state"].updates + 7  # the join's block is flagged
    np.testing.assert_allclose(*found, atol=1e-8 * (backend == "nest"), rtol=0)


def test_an_offset_does_not_make_the_filters_ring_as_a_trial_begins(trained):
    trials = with_another_past(309)[0]
    plain, raised = (
        scores(corticube.Decoder(snapshot_of(trained)).run(joined([each + offset for each in trials])))
        for offset in (0, 0.01)
    )
    np.testing.assert_allclose(plain[31:], raised[31:], atol=0.1)


def test_a_dropout_is_ridden_out_and_a_longer_gap_restarts():
    recording = corticube.Recording(toy_signal(1, 5)[0], RATE_HZ)
    gaps = [Event(1.0, 0.1, "gap"), Event(2.0, 0.5, "gap"), Event(4.0, 0.0, "boundary")]
    interrupted = with_contents(recording, interruptions=Interruptions(gaps, [Event(3.0, 0.5, "BAD")]))
    assert restart_blocks(interrupted, 10) == [40, 50, 80]


def test_a_dead_channel_is_held_in_trials_shorter_than_it_takes_to_notice(compiled):
    samples = toy_signal(2, 4)[0]
    samples[6] = 0
    assert not compiled.run(joined(np.split(samples, 8, axis=1)), hold_dead_channels=True)[-1].flagged


@pytest.mark.parametrize("settings", [QUICK_GRADIENT, {"training.method": "random", "readout.ridge": 1}])
def test_the_order_of_the_trials_cannot_be_learned(settings):
    decoder = corticube.fit(in_order(0), preset="spikes", settings=settings)
    assert all(each["balanced_accuracy"] < 0.8 for each in snapshot_of(decoder).findings.held_out_scores.values())
    for adapt in ((), "supervised"):
        assert 0.6 < corticube.evaluate(decoder, in_order(1, 150), adapt=adapt)["balanced_accuracy"] < 0.72


@pytest.mark.parametrize("settings", [MINDFUL | {"frontend.kind": "csp"}, MINDFUL])
def test_training_does_not_depend_on_the_order_of_the_trials(settings):
    trials, labels = np.split(toy_signal(1, 12)[0], 12, axis=1), ["rest", "move"] * 6
    orders = list(range(12)), [0, 5, 3, 8, 1, 10, 2, 4, 9, 7, 6, 11]
    one, other = (
        member(corticube.fit(joined([trials[i] for i in order], labels=[labels[i] for i in order]), settings=settings))
        for order in orders
    )
    np.testing.assert_allclose(*(each.network.readouts["state"].weights for each in (one, other)), atol=1e-6)


def test_no_method_of_a_study_learns_the_order():
    methods, settings = ["fixed", "wiener", "gru"], QUICK_GRADIENT
    found = corticube.compare(
        in_order(0), in_order(1, 150), methods=methods, budget=1, preset="spikes", settings=settings
    )
    assert {row["method"]: 0.6 < row["score"] < 0.72 for row in found["methods"]} == dict.fromkeys(methods, True)


@pytest.mark.long
def test_a_file_of_ordered_trials(data, tmp_path, command):
    case, model = data.parent / "spike-cases/counts_learn_order", tmp_path / "model.h5"
    if not case.is_dir():
        pytest.skip("the recordings have no spike-cases beside them")
    assert (
        command("train", case / "train.npz", "--preset", "spikes", "--set", "training.steps=30", "--out", model)[0] == 0
    )
    assert json.loads(command("evaluate", model, case / "test.npz", "--json")[1])["balanced_accuracy"] < 0.72
