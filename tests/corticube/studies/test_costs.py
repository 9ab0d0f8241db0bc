"""One rule counts every method, in `compare` and in `profile`. The oracles here write out every product."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, counts_in, cued, member, reaching, rich_recording

import corticube
from corticube.decoding.runtime import Pipeline, blocks_of
from corticube.report import study_plots
from corticube.studies.baselines.features import windows_of
from corticube.studies.catalogue import METHODS
from corticube.studies.task import make_task
from reference.rules import Mode
from reference.session import UNKNOWN
from reference.settings import make_settings

COUNTS = {
    "block_ms": 50,
    "frontend.kind": "counts",
    "reservoir.size": 20,
    "training.steps": 20,
    "critic.enabled": False,
}
UNITS, TRAINING_BLOCKS = 12, 400


def sparse_counts(seed, bins, rate):
    """Each unit's median is 0 at a low rate, and the last unit's is 2."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rate, (UNITS, bins))
    counts[-1] = rng.choice([1, 2, 2, 3], bins)
    return counts, corticube.Recording(counts, 20, tracks={"x": counts[0] + rng.random(bins), "y": rng.random(bins)})


@pytest.fixture(scope="module")
def sparse():
    """The units are busier in the test, whose own medians must play no part."""
    (_, training), (counts, testing) = sparse_counts(0, TRAINING_BLOCKS, 0.3), sparse_counts(1, 100, 1.2)
    task = make_task([training], [testing], make_settings(COUNTS), None, ["x", "y"])
    return task, np.count_nonzero(counts.T != [0] * (UNITS - 1) + [2], axis=1)


def trained_on(task, name):
    return METHODS[name].train(task, task.training, METHODS[name].choices(task, 1)[0])


@pytest.mark.parametrize("name", ["wiener", "kalman", "gru"])
def test_a_rival_skips_the_inputs_at_their_median_and_is_sized_at_both_widths(sparse, name):
    task, active = sparse
    started = 0.99  # the share of blocks with a state from the block before
    lagged = np.convolve(np.pad(active, (9, 0), "edge"), np.ones(10), "valid")
    effective, dense, numbers = {
        "wiener": (2 * lagged.mean(), 2 * 10 * UNITS, 2 * 10 * UNITS + 2 + 9 * UNITS),
        "kalman": (2 * active.mean() + 4 * started, 2 * UNITS + 4, 4 + 2 * UNITS + 4 * 2),
        "gru": (
            192 * active.mean() + (192 + 1) * 64 * started + 2 * 64 + 2 * 64,
            192 * (UNITS + 64 + 1) + 2 * 64,
            192 * (UNITS + 64 + 2) + 2 * 65 + 64,
        ),
    }[name]
    found = trained_on(task, name).workload(task.testing)
    assert found.effective_macs + found.effective_acs == pytest.approx(effective)
    assert (found.effective_operations, found.dense_synaptic_operations) == pytest.approx((effective, dense))
    assert (found.footprint_bytes, found.footprint_8bit_bytes, found.execution_rate_hz) == (4 * numbers, numbers, 20)


def test_the_gru_that_is_counted_gives_the_outputs_that_are_scored(sparse):
    from corticube.studies.baselines.features import median_of
    from corticube.studies.baselines.gru import advance

    task, active = sparse
    gru, state = trained_on(task, "gru"), np.zeros(64, np.float32)
    taught, rows = (windows_of(task, parts, gru.features, 1)[0].rows for parts in (task.training, task.testing))
    median = median_of(taught)
    weights = gru.weights._replace(input_bias=gru.weights.input_bias + gru.weights.inputs @ median)
    outputs = [advance(*weights, state, row) for row in rows - median]
    np.testing.assert_allclose(outputs, gru.run(task.testing[0]), atol=1e-5)
    np.testing.assert_array_equal(np.count_nonzero(rows - median, axis=1), active)


def test_every_linear_baseline_has_its_coefficients_counted():
    names = ["riemann", "lda", "fbcsp", "npls"]
    found = corticube.compare(cued(0), cued(1), methods=names, budget=1, settings=SMALL)["methods"]
    assert found[0]["effective_macs"] == pytest.approx(6 * 7 / 2, rel=0.01)  # the tangent space of 6 channels
    for row in found:
        assert 0.95 * row["dense_synaptic_operations"] < row["effective_operations"] <= row["dense_synaptic_operations"]
        assert row["dense_synaptic_operations"] < row["footprint_8bit_bytes"] < row["footprint_bytes"] / 4
        assert row["execution_rate_hz"] == 20


def products_of(model, recording):
    """Per block: the multiply-accumulates, the accumulates, and all products."""
    network, pipeline = member(model).compiled.network, Pipeline(model, member(model), "fixed")
    cube, totals, blocks = network.cube, np.zeros(3), list(blocks_of(model, recording))
    before = {name: np.zeros(each.size) for name, each in network.reservoirs.items()}
    for block in blocks:
        synapses, frontend_output = np.zeros((cube.size, cube.size)), pipeline.frontend.step(block)
        synapses[cube.targets, cube.sources] = pipeline.engine.snapshot().cube.weights
        responses = pipeline.step(frontend_output, UNKNOWN, Mode()).responses
        calls = [(synapses, spikes) for spikes in pipeline.engine.spikes()]
        calls += [] if cube.projection is None else [(cube.projection, cube.encode(frontend_output[0][0]))]
        for name, each in responses.items():
            reservoir = network.reservoirs[name]
            calls += [(reservoir.input_halves, each.inputs), (reservoir.halves, before[name])]
            before[name] = each.state
            for readout in each.outputs:
                if readout in network.readouts:
                    calls.append((network.readouts[readout].weights[:, :-1], np.append(each.state, each.inputs)))
                else:
                    planes = network.frozen_readouts[readout].planes.values()
                    calls += [(plane.halves, getattr(each, plane.source)) for plane in planes if plane.source != "tick"]
        for weights, values in calls:
            totals[int(set(values.tolist()) <= {-1, 0, 1})] += np.count_nonzero(weights * values.astype(float))
            totals[2] += weights.size
    return totals / len(blocks)


@pytest.mark.parametrize("kind", ["with a critic", "frozen readouts", "projection"])
def test_profile_counts_every_layer_that_runs(request, kind):
    decoder = corticube.Decoder(request.getfixturevalue("_projected" if kind == "projection" else "_whole"))
    if kind == "frozen readouts":
        decoder = decoder.compile(freeze="readouts")
    recording = reaching(2, 2) if kind == "projection" else rich_recording(2, 2)
    found = corticube.profile(decoder, recording)["operations"]
    counts = [found[key]["value"] for key in ("effective_macs", "effective_acs", "dense_synaptic_operations")]
    expected = products_of(decoder._model, recording)
    if kind == "projection":  # it follows drift: a gain, a square and a sum for a unit that fires, and 0.4 for any
        fired = np.count_nonzero(counts_in(recording)) / recording.sample_count
        expected += [2 * fired + 0.4 * 24, fired, 3.4 * 24]
    assert counts == pytest.approx(expected)
    assert min(counts) > 0
    assert found["chip_graded_synapse_events"]["value"] > found["chip_state_holding_events"]["value"] > 0
    assert found["chip_state_holding_events"] == found["effective_macs_holding_state"]


def test_counts_of_minus_one_to_one_are_accumulated_and_stdp_is_followed(sparse):
    task, _ = sparse
    changes = {"frontend.current_spread_pa": 8, "cube.stdp": "always", "cube.stdp_rate": 0.05}
    task = replace(task, plan=replace(task.plan, settings=make_settings(COUNTS, changes)))
    trained = trained_on(task, "fixed")
    member(trained.model).compiled.network.cube.weights[::2] = 0  # STDP will bring them back
    recording, pipeline = sparse_counts(1, 100, 1.2)[1], Pipeline(trained.model, member(trained.model), "fixed")
    peaks, present = [], set()
    for block in blocks_of(trained.model, recording):
        present.add(np.count_nonzero(pipeline.engine.weights().cube_pa))
        peaks.append(
            np.abs(pipeline.step(pipeline.frontend.step(block), UNKNOWN, Mode()).responses["actor"].inputs).max()
        )
    assert 1 in peaks and max(peaks) > 1 and len(present) > 1
    found = trained.workload(task.testing)
    assert [found.effective_macs, found.effective_acs] == pytest.approx(products_of(trained.model, recording)[:2])


def test_profile_and_compare_agree_on_a_recording_longer_than_what_is_timed():
    training, testing, settings = rich_recording(1, 30), rich_recording(2, 30), SMALL | {"critic.enabled": False}
    fixed, floating = corticube.compare(training, testing, methods=["fixed", "float"], budget=1, settings=settings)[
        "methods"
    ]
    decoder = corticube.fit(training, settings=settings).compile()
    found = corticube.profile(decoder, testing)
    figures = {name: each.get("value") for name, each in (found["operations"] | found["memory"]).items()}
    assert figures["effective_macs"] == fixed["effective_macs"]
    shared = figures.keys() & fixed.keys()
    assert len(shared) == 6 and all(figures[name] == fixed[name] for name in shared)
    assert found["blocks"] < 30 * fixed["execution_rate_hz"] - 1
    first = corticube.profile(decoder, testing, blocks=40)["operations"]["effective_macs"]["value"]
    assert first != fixed["effective_macs"]
    assert floating["effective_operations"] == pytest.approx(fixed["effective_operations"], rel=0.1)
    assert floating["footprint_8bit_bytes"] == pytest.approx(fixed["footprint_8bit_bytes"], rel=0.01)


def test_the_plots_ticks_are_plain_numbers():
    keys = ("footprint_bytes", "footprint_8bit_bytes", "effective_operations", "effective_macs", "effective_acs")
    figure = study_plots.workloads({"methods": [{"method": "gru"} | dict.fromkeys(keys, 5000)]})
    for axes in figure.axes:
        assert [each.get_text() for each in axes.get_xticklabels()][:3] == ["0", "10", "1k"]


def test_our_footprint_by_hand(_projected):
    """24 features, 16 + 16 neurons and 2 outputs."""
    weights, readout = 16 * 24 + 3 * 16 * 16, 2 * (16 + 16 + 1)
    cube, reservoir, on_their_way = 16 * (2 + 3 + 3 + 1 + 3), 16 * (2 + 3), 2 * (3 * 24 + 16)
    found = corticube.profile(corticube.Decoder(_projected), reaching(2, 1))["memory"]["footprint_bytes"]["value"]
    assert found == weights + 4 * readout + cube + reservoir + on_their_way + 24 * 11 * 4
