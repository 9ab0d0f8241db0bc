from dataclasses import replace

import numpy as np
import pytest
from reservoirpy.nodes import RLS

from compile.kernels import threads
from compile.kernels.readout import IntegerReadout
from compile.kernels.reservoir import IntegerReservoir
from compile.readout import quantise_readout
from compile.reservoir import quantise_reservoir
from reference.engine import Update
from reference.float_backend import BatchedReadout, FloatReadout
from reference.nest_backend import CovarianceReadout
from reference.network import build_readout, build_reservoir
from reference.settings import ReservoirSettings, make_settings

SIZE, INPUTS, GAIN = 24, 6, 0.25
FLOAT_FORMS = pytest.mark.parametrize("backend", [CovarianceReadout, FloatReadout])


def build(**changes):
    return build_readout(
        make_settings({"readout": changes, "adaptation.trace_decay": 0.75}), SIZE + INPUTS + 1, 2, GAIN
    )


def integer_twin(model):
    reservoir = build_reservoir(ReservoirSettings(size=SIZE), INPUTS, GAIN, np.random.default_rng(0))
    return IntegerReadout(quantise_readout("readout", model, quantise_reservoir("", reservoir, 48)[0], 48)[0])


def samples(count, seed=0):
    """States on the integer grid, strongly correlated as a reservoir's are, with one that never moves."""
    rng = np.random.default_rng(seed)
    inputs = np.rint(4 * rng.standard_normal((count, INPUTS))).astype(int)
    states = np.tanh(0.1 * inputs @ rng.standard_normal((INPUTS, SIZE)) + 0.01 * rng.standard_normal((count, SIZE)))
    states[:, 3] = 0
    targets = np.eye(2)[(states[:, 0] + 0.3 * rng.standard_normal(count) > 0).astype(int)]
    return np.rint(states * 2**13) / 2**13, inputs, targets


def train(stage, states, inputs, targets, weights=None):
    outputs = np.empty(targets.shape)
    for row in range(len(states)):
        outputs[row] = stage.predict(states[row], inputs[row])
        stage.learn(Update(targets[row], 1.0 if weights is None else weights[row]))
    return outputs


def design(states, inputs):
    return np.column_stack([states, GAIN * inputs, np.ones(len(states))])


@pytest.mark.parametrize("backend", [CovarianceReadout, FloatReadout, BatchedReadout])
def test_equals_the_closed_form_weighted_ridge_solution(backend):
    states, inputs, targets = samples(400)
    weights = np.random.default_rng(1).uniform(0.1, 10, 400)
    stage, features = backend(build(ridge=2.0)), design(states, inputs)
    train(stage, states, inputs, targets, weights)
    ridge = np.linalg.solve(
        features.T * weights @ features + 2 * np.eye(features.shape[1]), features.T * weights @ targets
    )
    np.testing.assert_allclose(stage.snapshot().weights, ridge.T, atol=1e-11)


@FLOAT_FORMS
def test_with_forgetting_equals_the_closed_form_with_its_restored_ridge(backend):
    (states, inputs, targets), forgetting = samples(400), 0.99
    stage, features = backend(build(ridge=2.0, forgetting=forgetting)), design(states, inputs)
    train(stage, states, inputs, targets)
    count, kept = features.shape[1], forgetting ** np.arange(399, -1, -1)
    penalty = 2 * forgetting**400 + 2 * (1 - forgetting**count) * np.bincount(np.arange(400) % count, kept)
    solution = np.linalg.solve(features.T * kept @ features + np.diag(penalty), features.T * kept @ targets)
    np.testing.assert_allclose(stage.weights(), solution.T, atol=1e-11)
    assert 2 * forgetting**count <= penalty.min() <= penalty.max() <= 2 * (2 - forgetting**count)


@FLOAT_FORMS
def test_agrees_with_reservoirpy(backend):
    states, inputs, targets = samples(300)
    stage, oracle = backend(build(ridge=0.5)), RLS(alpha=0.5, fit_bias=False)
    train(stage, states, inputs, targets)
    oracle.partial_fit(design(states, inputs), targets)
    np.testing.assert_allclose(stage.weights(), oracle.Wout.T, atol=1e-10)


def test_each_float_form_continues_from_the_others_state():
    first, second = samples(100), samples(100, seed=1)
    stages = [backend(build(forgetting=0.99)) for backend in (CovarianceReadout, FloatReadout)]
    for stage in stages:
        train(stage, *first)
    swapped = FloatReadout(stages[0].snapshot()), CovarianceReadout(stages[1].snapshot())
    np.testing.assert_allclose(train(swapped[0], *second), train(swapped[1], *second), atol=1e-11)


@pytest.mark.long
def test_fixed_point_stays_within_its_bound_over_100_000_updates_with_forgetting():
    model, data = build(ridge=1.0, forgetting=0.9995), samples(100_000)
    fixed = integer_twin(model)
    errors = train(fixed, *data) - train(CovarianceReadout(model), *data)
    assert np.sqrt(np.mean(errors.reshape(100, -1) ** 2, axis=1)).max() < 1e-3
    assert fixed.saturations == 0


@pytest.mark.parametrize("backend", [CovarianceReadout, FloatReadout, integer_twin])
def test_an_hour_of_zeros_with_forgetting_winds_nothing_up(backend):
    model = build(ridge=1.0, forgetting=0.995)
    stage, blocks = backend(model), 36_000
    train(stage, np.zeros((blocks, SIZE)), np.zeros((blocks, INPUTS), int), np.tile([1.0, 0.0], (blocks, 1)))
    after = stage.snapshot()
    assert np.abs(after.factor).max() * 2.0 ** -getattr(after, "factor_bits", 0) <= model.factor_bound
    states, inputs, targets = samples(2000)
    outputs = train(stage, states, inputs, targets)
    assert np.mean(outputs[-500:].argmax(axis=1) == targets[-500:].argmax(axis=1)) > 0.8


def test_an_output_beyond_its_word_saturates_and_is_counted():
    model = build()
    stage = integer_twin(replace(model, weights=np.full(model.weights.shape, 100.0)))
    assert stage.predict(np.ones(SIZE), np.full(INPUTS, 40)) == pytest.approx(2048)
    assert stage.saturations == 2


@pytest.mark.parametrize("backend", [CovarianceReadout, FloatReadout, integer_twin])
def test_the_eligibility_rule_against_values_worked_out_from_the_paper(backend):
    """E = 0.75 E + 0.25 [R in] out, and W = W - rate (1 - satisfaction) E, followed for the first neuron."""
    stage, inputs = backend(build()), np.zeros(INPUTS, int)
    blocks = [(0.5, [1, 0], 0.0), (-0.25, [0, 1], 0.1), (1.0, [1, 0], 0.2)]
    # E is (0.125, 0), then (0.09375, -0.0625), then (0.3203125, -0.046875).
    expected = [(0, 0), (-0.009375, 0.00625), (-0.0734375, 0.015625)]
    for (state, credit, penalty), weights in zip(blocks, expected, strict=True):
        stage.predict(np.full(SIZE, state), inputs)
        stage.learn(Update(credit=np.array(credit, float), penalty=penalty))
        np.testing.assert_allclose(stage.weights()[:, 0], weights, atol=1e-6)


@pytest.mark.parametrize("backend", [CovarianceReadout, FloatReadout, integer_twin])
def test_a_late_update_uses_the_previous_blocks_features(backend):
    states, inputs, targets = samples(30)
    prompt, late = backend(build()), backend(build())
    train(prompt, states[:-1], inputs[:-1], targets[:-1])
    for row in range(30):
        late.predict(states[row], inputs[row])
        late.learn(Update(targets[row - 1], for_previous_block=True) if row else Update())
    np.testing.assert_array_equal(late.weights(), prompt.weights())


@pytest.mark.parametrize("cores", [2, 3])
def test_splitting_over_cores_changes_no_bit(monkeypatch, cores):
    model, data = build(forgetting=0.99), samples(50)
    reservoir = quantise_reservoir(
        "", build_reservoir(ReservoirSettings(size=23), INPUTS, GAIN, np.random.default_rng(0)), 48
    )[0]

    def run():
        readout, stage = integer_twin(model), IntegerReservoir(reservoir)
        return train(readout, *data), readout.snapshot().factor, [stage.step(inputs) for inputs in data[1]]

    alone = run()
    monkeypatch.setattr(threads, "WORTH_SPLITTING", 0)
    monkeypatch.setattr(threads, "CORES", cores)
    np.testing.assert_equal(run(), alone)
