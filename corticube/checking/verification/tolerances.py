"""How far rounding alone can move a compiled model from its float one. Each model has bounds of its own."""

import numpy as np

from compile.frozen_readout import FrozenReadout
from compile.reservoir import FixedReservoir
from reference.arrays import Floats, Ints
from reference.engine import Engine, EngineWrapper
from reference.network import Network
from reference.readout import ReadoutModel
from reference.reservoir import ReservoirModel

# Stated here and not worked out from the table, or a wrong table would widen its own bound.
_TANH_ERROR = 0.0085
# Two roundings of one rate differ with a variance of up to 1/2, which this gives once it is rounded itself.
_COUNT_NOISE = 0.65
_RATE_NOISE = 0.002  # spikes a step, from the rounding of a neuron's constants
_ROWS_AT_A_TIME = 256  # a large reservoir leaves no memory for a copy


def reservoir_step(fixed: FixedReservoir, real: ReservoirModel, states: Floats, inputs: Ints) -> float:
    """The largest error of one update, in a run from rest with these states and inputs (blocks, values)."""
    before, by_weights = np.vstack([np.zeros(real.size), states[:-1]]), np.empty(real.size)
    for start in range(0, real.size, _ROWS_AT_A_TIME):
        rows = slice(start, start + _ROWS_AT_A_TIME)
        drives = (fixed.halves[rows] * fixed.weight_scale - real.weights[rows]) @ before.T
        drives = drives + (fixed.input_halves[rows] * fixed.input_weight_scale - real.input_weights[rows]) @ inputs.T
        by_weights[rows] = np.abs(drives).max(axis=1)
    # The worst of very many sums, and so seven of their standard deviations.
    by_products = 7 * _rounding_steps(fixed.size + fixed.inputs) * fixed.scale / 2**fixed.extra_bits
    by_leak = 2 * np.abs(fixed.leak / 2**fixed.leak_bits - real.leak)  # a state lies at most 2 from its tanh
    by_state = 5 * fixed.scale  # the products of the tanh's pieces and of the leak round too
    return float(np.max(real.leak * (_TANH_ERROR + by_weights + by_products) + by_leak) + by_state)


def frozen_outputs(frozen: FrozenReadout, real: ReadoutModel, states: Floats, inputs: Ints) -> float:
    """The rms error: what the stored weights change, and what the products that round add to that."""
    features = np.array([real.assemble(*pair) for pair in zip(states, inputs, strict=True)])
    by_weights = np.sqrt(np.mean(np.square(features @ (frozen.weights - real.weights).T)))
    products = sum(plane.halves.shape[1] for plane in frozen.planes.values() if plane.exponent < 0)
    return float(by_weights + (1 + 4 * _rounding_steps(products)) / 2**frozen.output_bits)


def _rounding_steps(products: int) -> float:
    """The standard deviation of a sum of so many products, each rounded to a whole step."""
    return float(np.sqrt(products / 12))


class Rerounded(EngineWrapper):
    """The same engine, with each spike count rounded anew. A cube on the chip changes its counts as much."""

    def __init__(self, engine: Engine, _: Network) -> None:
        super().__init__(engine)
        self._rng = np.random.default_rng(0)

    def sense(self, currents_pa: Floats) -> Ints:
        counts = self.engine.sense(currents_pa)
        noise = self._rng.normal(0, np.hypot(_COUNT_NOISE, _RATE_NOISE * len(currents_pa)), len(counts))
        return counts + np.rint(noise).astype(np.int64)
