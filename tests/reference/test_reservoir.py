import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from reservoirpy.nodes import Reservoir

from compile.kernels.reservoir import IntegerReservoir, piecewise_tanh, respond
from compile.reservoir import quantise_reservoir
from reference.float_backend import FloatReservoir
from reference.nest_backend import PlainReservoir
from reference.network import build_reservoir
from reference.settings import ReservoirSettings


def build(inputs=16, seed=0, **changes):
    return build_reservoir(ReservoirSettings(**changes), inputs, 0.2, np.random.default_rng(seed))


@pytest.mark.parametrize("backend", [PlainReservoir, FloatReservoir])
def test_agrees_with_reservoirpy(backend):
    model, inputs = build(size=120, leak=0.5), np.random.default_rng(0).integers(-10, 20, (200, 16))
    oracle = Reservoir(W=model.weights.astype(float), Win=model.input_weights, bias=0.0, lr=0.5)
    stage = backend(model)
    np.testing.assert_allclose([stage.step(row) for row in inputs], oracle.run(inputs.astype(float)), atol=1e-13)


@pytest.mark.parametrize(("size", "density"), [(20, 0.5), (300, 0.05), (800, 0.5)])
def test_spectral_radius_and_density_without_an_eigendecomposition(size, density, monkeypatch):
    with monkeypatch.context() as patch:
        for module in (np.linalg, scipy.linalg):
            for name in ("eig", "eigvals"):
                patch.delattr(module, name)
        model = build(size=size, density=density)
    assert np.abs(np.linalg.eigvals(model.weights)).max() == pytest.approx(0.9, rel=0.015)
    assert np.mean(model.weights != 0) == pytest.approx(density, abs=2 / size)


@pytest.mark.parametrize("bits", [10, 13])
def test_piecewise_tanh_is_within_a_hundredth(bits):
    drives = np.concatenate([np.arange(-5 << bits, 5 << bits), [-(2**23), 2**23]])
    values = np.array([piecewise_tanh(drive, 0, bits, True) for drive in drives])
    assert np.abs(values / 2**bits - np.tanh(drives / 2**bits)).max() < 0.01


@pytest.mark.parametrize("size", [500, 1500])
def test_fixed_state_follows_float(size):
    model, rng = build(64, size=size), np.random.default_rng(0)
    floating, fixed = FloatReservoir(model), IntegerReservoir(quantise_reservoir("reservoir", model, 48)[0])
    for inputs in np.rint(5 * rng.standard_normal((300, 64))).astype(int):
        assert np.abs(floating.step(inputs) - fixed.step(inputs)).max() < 0.03


@settings(max_examples=25)
@given(st.integers(1, 60), st.sampled_from([1 / 256, 0.1, 1.0]), st.floats(0.01, 5), st.integers(0, 99))
def test_no_input_takes_the_state_or_drive_past_the_reported_worst_case(size, leak, input_scale, seed):
    fixed, _ = quantise_reservoir("reservoir", build(4, seed, size=size, leak=leak, input_scale=input_scale), 48)
    stage = IntegerReservoir(fixed)
    for sign in (-1, 1):
        for _ in range(1500):
            state = stage.step(sign * 48 * np.sign(fixed.input_halves[0]).astype(int))
        assert np.abs(state).max() <= fixed.state_max * fixed.scale
    assert stage.saturations == 0
    assert respond.signatures and not any("float" in str(signature) for signature in respond.signatures)
