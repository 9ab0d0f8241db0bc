import mne
import numpy as np
import pytest
from helpers import RATE_HZ, SMALL, assert_same, member, scores, toy_recording, toy_signal
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import balanced_accuracy_score

import corticube
from corticube import Decoder, InputError, Recording
from corticube.decoding.decoder import snapshot_of

SAMPLES, EVENTS = toy_signal(2, seconds=20)


@pytest.mark.parametrize("backend", ["float", "fixed"])
def test_it_decodes_and_is_scored_as_scikit_learn_would(_compiled, backend):
    decoder, recording = Decoder(_compiled, backend), Recording(SAMPLES, RATE_HZ, events=EVENTS)
    accuracy = corticube.evaluate(decoder, recording)["balanced_accuracy"]
    decisions = decoder.run(recording)
    true = [[label for onset, _, label in EVENTS if onset < each.time_s - 1e-9][-1] for each in decisions]
    assert accuracy == pytest.approx(balanced_accuracy_score(true, [each.state for each in decisions]))
    assert accuracy > 0.85


@pytest.mark.filterwarnings("ignore:No readout is learning", "ignore:Adaptation was asked for")
@settings(max_examples=15)
@given(st.sampled_from(["float", "fixed"]), st.integers(1, 999), st.sampled_from([0.0, 1e3, np.nan]))
def test_changing_future_samples_never_changes_a_past_decision(_compiled, backend, cut, value):
    changed = SAMPLES[:, :1000].copy()
    changed[:, cut:] = value
    before, after = (
        Decoder(_compiled, backend).run(Recording(samples, RATE_HZ, events=EVENTS[:2]), adapt="supervised")
        for samples in (SAMPLES[:, :1000], changed)
    )
    past = cut // 10
    assert before[:past] == after[:past]
    assert np.isfinite(scores(after)).all()
    assert cut > 950 or before[past:] != after[past:]


@settings(max_examples=15)
@given(st.sampled_from(["float", "fixed"]), st.lists(st.integers(0, 600), max_size=12))
def test_chunking_never_changes_a_result(_compiled, backend, cuts):
    decoder = Decoder(_compiled, backend)
    fed = [each for chunk in np.split(SAMPLES[:, :600], sorted(cuts), axis=1) for each in decoder.feed(chunk)]
    assert fed == Decoder(_compiled, backend).run(Recording(SAMPLES[:, :600], RATE_HZ))


def train(decoder, blocks):
    rules = {"adapt": "supervised,td", "feedback": True} if decoder.trajectory else {}
    return [
        decoder.step(
            SAMPLES[:, 10 * n : 10 * n + 10],
            state=("rest", "move")[n // 3 % 2],
            trajectory=[n] * len(decoder.trajectory),
            satisfied=n % 3,
            **rules,
        )
        for n in blocks
    ]


@pytest.mark.parametrize(
    ("first", "second"), [("float", "float"), ("fixed", "fixed"), ("fixed", "lava"), ("lava", "fixed")]
)
def test_save_load_and_continue_equals_an_unbroken_run(_whole, tmp_path, first, second):
    unbroken = Decoder(_whole, "float" if first == "float" else "fixed")
    with Decoder(_whole, first) as decoder:
        decisions = train(decoder, range(7))
        decoder.save(tmp_path / "half.h5")
    with corticube.load(tmp_path / "half.h5", backend=second) as decoder:
        decisions += train(decoder, range(7, 14))
    assert decisions == train(unbroken, range(14))
    assert_same(snapshot_of(decoder), snapshot_of(unbroken))


def test_nest_continues_from_a_file_to_rounding_error(_trained, tmp_path):
    decoder = Decoder(_trained, "nest")
    decisions = train(decoder, range(7))
    decoder.save(tmp_path / "half.h5")
    decisions += train(corticube.load(tmp_path / "half.h5", backend="nest"), range(7, 14))
    np.testing.assert_allclose(scores(decisions), scores(train(Decoder(_trained, "nest"), range(14))), atol=1e-12)


def test_a_part_filled_block_survives_saving(compiled, tmp_path):
    decisions = compiled.feed(SAMPLES[:, :27])
    compiled.save(tmp_path / "half.h5")
    assert len(decisions) == 2
    assert corticube.load(tmp_path / "half.h5").feed(SAMPLES[:, 27:90]) == compiled.feed(SAMPLES[:, 27:90])


def test_what_fixed_learned_is_in_the_float_network_too(compiled):
    swapped = [(onset, duration, {"rest": "move", "move": "rest"}[label]) for onset, duration, label in EVENTS]
    recording = Recording(SAMPLES, RATE_HZ, events=swapped)
    for _ in range(8):
        compiled.run(recording, adapt="supervised")
    assert corticube.evaluate(Decoder(snapshot_of(compiled), "float"), recording)["balanced_accuracy"] > 0.75


def test_a_raw_object_arrays_and_per_sample_labels_train_the_same_decoder():
    raw = mne.io.RawArray(SAMPLES, mne.create_info([str(n + 1) for n in range(8)], RATE_HZ, "ecog"), 400, verbose=False)
    raw.set_annotations(mne.Annotations(*zip(*EVENTS, strict=True)))
    labels = [label for _, duration, label in EVENTS for _ in range(round(duration * RATE_HZ))]
    sources = raw, Recording(SAMPLES, RATE_HZ, events=EVENTS), Recording(SAMPLES, RATE_HZ, labels=labels)
    first, *others = (corticube.fit(source, settings=SMALL)._model for source in sources)
    for other in others:
        assert_same(first, other)


def test_channels_are_matched_by_name():
    names = ["Fc5.", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz"]
    decoder = corticube.fit(Recording(SAMPLES, RATE_HZ, channels=names, events=EVENTS), settings=SMALL).compile()
    straight = Decoder(decoder._model).run(Recording(SAMPLES, RATE_HZ, channels=names))
    others = [name.upper().strip(".") for name in reversed(names)]
    assert decoder.run(Recording(SAMPLES[::-1], RATE_HZ, channels=others)) == straight
    with pytest.raises(InputError, match="lacks 1 of the model's channels: Oz"):
        decoder.run(Recording(SAMPLES[:7], RATE_HZ, channels=names[:7]))


def test_unlabelled_and_flagged_blocks_teach_nothing(trained):
    samples = SAMPLES[:, :400].copy()
    samples[0, 15] = np.nan
    before = member(trained).network.readouts["state"].updates
    decisions = trained.run(
        Recording(samples, RATE_HZ, events=[(0, 0.5, "rest"), (1, 0.5, "other")]), adapt="supervised"
    )
    assert [block for block, each in enumerate(decisions) if each.flagged] == [1]
    assert member(trained).network.readouts["state"].updates == before + 9


@pytest.mark.parametrize(("stdp", "changes"), [("always", True), ("training", False), ("off", False)])
def test_stdp_goes_on_while_decoding_unless_frozen(stdp, changes):
    decoder = corticube.fit(toy_recording(1, 8), settings=SMALL | {"cube.stdp": stdp}).compile()
    before = decoder.integer_network.cube.weights
    decoder.run(toy_recording(2, 3))
    assert np.any(before != decoder.integer_network.cube.weights) == changes


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda d: d.step(SAMPLES[:, :9]), "whole blocks of 10 samples, not 9"),
        (lambda d: d.step(SAMPLES[:, :10].T), r"8 channels.*\(channels, samples\)"),
        (lambda d: d.step(SAMPLES[:, :10], state="mvoe"), "Did you mean move"),
        (lambda d: d.run(Recording(SAMPLES, 250)), "250 Hz and the model at 200 Hz"),
        (lambda d: d.run(Recording(SAMPLES[:, :5], RATE_HZ)), "fewer than one block"),
        (lambda d: d.run(SAMPLES), r"corticube\.Recording\(samples, rate_hz\)"),
        (lambda d: Decoder(d._model, "fixed"), "needs a compiled model"),
        (lambda d: Decoder(d._model, "flaot"), "Did you mean float"),
        (lambda d: corticube.fit(Recording(SAMPLES, RATE_HZ)), "no events"),
        (
            lambda d: corticube.fit(toy_recording(1), states={"a": "rest", "b": "walk"}),
            "labels are: move, rest",
        ),
        (
            lambda d: corticube.fit(toy_recording(1), states={"a": "rest", "b": ["rest", "move"]}),
            "more than once",
        ),
        (lambda d: corticube.fit(Recording(SAMPLES, RATE_HZ, events=[(0, 5, "a"), (3, 5, "b")])), "overlap"),
        (
            lambda d: corticube.fit(Recording(SAMPLES, RATE_HZ, events=[(0, 5, "a"), (5000, 5, "b")])),
            "in seconds",
        ),
        (
            lambda d: corticube.fit(Recording(SAMPLES, RATE_HZ, events=[(0, 5, "a"), (5, 0.01, "b")])),
            "No training block",
        ),
    ],
)
def test_bad_input_names_the_cause(trained, action, message):
    with pytest.raises(InputError, match=message):
        action(trained)


@pytest.mark.parametrize("kind", ["shift", "morlet", "csp"])
def test_every_front_end_is_causal_and_survives_saving_in_mid_stream(kind, tmp_path):
    changes = {
        "frontend.kind": kind,
        "frontend.frequencies_hz": [20, 40],
        "frontend.recentre_s": 10,
        "smoothing_ms": 100,
    }
    decoder = corticube.fit(toy_recording(1, 20), settings=SMALL | changes).compile()
    unbroken = Decoder(decoder._model).run(Recording(SAMPLES, RATE_HZ))
    first = decoder.feed(SAMPLES[:, :333])
    decoder.save(tmp_path / "half.h5")
    assert first + corticube.load(tmp_path / "half.h5").feed(SAMPLES[:, 333:]) == unbroken


def test_step_takes_a_trajectory_by_name(_projected):
    block, by_name, in_order = np.ones((24, 1)), Decoder(_projected), Decoder(_projected)
    x, y = by_name.trajectory
    for decoder, path in ((by_name, {y: 2.0, x: -1.0}), (in_order, [-1.0, 2.0])):
        decoder.step(block, trajectory=path)
    decision = in_order.step(block)
    assert by_name.step(block) == decision
    by_name.step(block, trajectory=decision.trajectory)
    for wrong in ({x: 1}, {x: 1, y: 2, "z": 3}, {x: 1, y: "far"}, {x: 1, y: {}}, "far", [1, [2, 3]], {1, 2}):
        with pytest.raises(InputError, match=f"{x}.*{y}"):
            by_name.step(block, trajectory=wrong)
