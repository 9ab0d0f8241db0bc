"""The learning engine. A chip draws its own random numbers, so each weight is held to the spread of the rule."""

import numpy as np

from compile.circuits import LIF, Connection, Plasticity, Population, diagonal
from compile.cube import StdpRule
from compile.words import LIF_SHIFT, TRACE_MAX, WEIGHT_EXPONENTS, WEIGHT_MAX
from corticube.checking.board.assumption import (
    FORGETFUL,
    IN,
    NARROW_MAX,
    OUT,
    ChipOutputs,
    Observation,
    Trial,
    compare,
    experiment,
    padded,
)
from corticube.checking.board.neurons import BIASES, DECAYS, INTEGRATING, SATURATION, lif_state_trial
from corticube.checking.board.widths import WIDE_STATES
from reference.arrays import Bools, Floats, Ints

_SIGNS = {"excitatory": 1, "inhibitory": -1}
_DRAWS = 500
# A sound chip strays this far from the mean less than once in a million weights.
_DEVIATIONS = 5
# For the last rounding, and for the low bits that the engine drops from a product.
_SLACK = 1.5


def plastic_synapses() -> Trial:
    """Try whether a plastic connection delivers its weights as a plain one does.

    The first neuron fires once. The others never do, so nothing is learned, and their voltage is what reached them: a
    weight, or in the second half a connection's first `a_buff`.
    """
    column = np.array([0, 1, 100, WEIGHT_MAX])
    exponent = WEIGHT_EXPONENTS[-1]
    size = 16
    neurons = Population(LIF, size, parameters=INTEGRATING | {"vth": NARROW_MAX - 1})
    connections = {"drive": Connection(IN, diagonal(1, (size, 1)), OUT)}
    values = np.concatenate([column, -column])
    for name, sign in _SIGNS.items():
        own = values * (sign * values > 0)
        weights = np.outer(np.kron([1, 0], own), np.eye(size, dtype=int)[0])
        connections[name] = Connection(
            OUT,
            weights,
            OUT,
            exponent=exponent,
            in_flight=np.kron([0, 1], values << exponent) * (sign > 0),  # as in the cube, one holds both signs
            inhibitory=sign < 0,
            plasticity=Plasticity(_rule(4, 0, 12), weights, np.zeros(size, int), np.zeros(size, int)),
        )
    graph = experiment(padded([[NARROW_MAX]]), {OUT: neurons}, connections, (), (f"{OUT}.v",))
    expected = np.tile(values << exponent, 2)
    return Trial(graph, lambda outputs: compare(outputs[f"{OUT}.v"] >> LIF_SHIFT, expected, "voltages"))


def plastic_neurons() -> Trial:
    """Try on `LearningLIF` what held for `LIF`, since it is another process."""
    return lif_state_trial([*DECAYS, BIASES[0], *WIDE_STATES, SATURATION], _rule(4, 0, 12))


def learning_rule() -> Trial:
    """Try the rule on one pair of spikes per synapse, at most a step apart, with traces that hardly decay."""
    cases = [(lag, *synapse) for lag in (-1, 0, 1) for synapse in ((20, WEIGHT_MAX), (100, 120), (200, WEIGHT_MAX))]
    return _pairings(_rule(impulse=63, shift=4, tau_steps=100), cases, period=4, repeats=1)


def rule_constants() -> Trial:
    """Try the largest mantissa and shift that the compiler may choose.

    Both spikes fall in one step, so no trace rounds.
    """
    return _pairings(_rule(impulse=2, shift=7, tau_steps=100, mantissa=7), [(0, 0, WEIGHT_MAX)], period=2, repeats=1)


def initial_traces() -> Trial:
    """Try whether traces start from the values that they are given.

    The impulse is too small to move a weight, so what moves it is the trace that was given.
    """
    cases = [(0, first, WEIGHT_MAX) for first in (0, WEIGHT_MAX)]
    return _pairings(_rule(impulse=1, shift=4, tau_steps=100), cases, period=2, repeats=1, trace=TRACE_MAX - 1)


def trace_decay() -> Trial:
    """Try whether traces decay with their time constant, on spikes up to 12 steps apart."""
    cases = [(lag, 0 if lag > 0 else WEIGHT_MAX, WEIGHT_MAX) for lag in (-12, -6, -3, 3, 6, 12)]
    return _pairings(_rule(impulse=63, shift=4, tau_steps=12), cases, period=14, repeats=1)


def weight_rounding() -> Trial:
    """Try whether changes below one weight step add up.

    Each pairing is worth a quarter of a weight step, so only random rounding adds them up.
    """
    return _pairings(_rule(impulse=4, shift=0, tau_steps=1), [(0, 0, WEIGHT_MAX)], period=2, repeats=200)


def trace_rounding() -> Trial:
    """Try whether small traces decay on average as large ones do.

    A trace of 4 loses a third of a unit a step: rounded down it is soon gone, and to the nearest it stays.
    """
    return _pairings(_rule(impulse=4, shift=3, tau_steps=12), [(8, 0, WEIGHT_MAX)], period=24, repeats=30)


def _rule(impulse: int, shift: int, tau_steps: int, mantissa: int = 1) -> StdpRule:
    return StdpRule(impulse=impulse, mantissa=mantissa, shift=shift, trace_tau_steps=tau_steps, seed=0, steps_run=0)


def _pairings(rule: StdpRule, cases: list[tuple[int, int, int]], period: int, repeats: int, trace: int = 0) -> Trial:
    """Build a trial that pairs spikes, and holds the learned weights to the spread of the rule.

    A case is the steps from the pre- to the post-synaptic spike, the first weight and the ceiling.

    Each gets two neurons of one population, joined by a synapse of either sign, as in the cube. All traces start
    at `trace`.
    """
    lags, first, ceilings = np.array(cases).T
    count = len(cases)
    size = 2 * len(cases)
    fire_steps = np.concatenate([np.maximum(-lags, 0), np.maximum(lags, 0)])
    spikes = np.arange(period * repeats)[:, None] % period == fire_steps
    sources, targets = np.arange(count), count + np.arange(count)

    def matrix(values: Floats | Ints) -> Floats:
        full = np.zeros((size, size))
        full[targets, sources] = values
        return full

    # The drive is far above the threshold, and what the synapses deliver is far below.
    neurons = Population(LIF, size, parameters=FORGETFUL | {"vth": 4 * WEIGHT_MAX})
    connections = {"drive": Connection(IN, diagonal(WEIGHT_MAX, (size, size)), OUT)}
    for name, sign in _SIGNS.items():
        plasticity = Plasticity(rule, matrix(sign * ceilings).astype(int), np.full(size, trace), np.full(size, trace))
        weights = matrix(sign * first).astype(int)
        connections[name] = Connection(OUT, weights, OUT, inhibitory=sign < 0, plasticity=plasticity)
    reads = tuple(f"{name}.weights" for name in _SIGNS)
    graph = experiment(np.pad(8 * spikes, ((0, 2), (0, 0))), {OUT: neurons}, connections, (), reads)

    def judge(outputs: ChipOutputs) -> Observation:
        fired = np.pad(spikes, ((1, 0), (0, 0)))  # the drive takes a step, in which the first traces decay
        outcomes = _learn(rule, fired[:, sources], fired[:, targets], first, ceilings, trace)
        # Where there is no synapse, the weight has to stay at exactly zero.
        mean, margin = matrix(outcomes.mean(axis=0)), matrix(_DEVIATIONS * outcomes.std(axis=0) + _SLACK)
        expected = np.array([sign * mean for sign in _SIGNS.values()])
        seen = np.array([outputs[name] for name in reads])
        excess = np.abs(seen - expected) - margin
        held = bool(excess.max() <= 0)
        worst = np.unravel_index(np.where(held & (margin == 0), -np.inf, excess).argmax(), excess.shape)
        example = f"{seen[worst]} for {expected[worst]:.0f} +- {margin[worst[1:]]:.0f}"
        if held:
            return Observation(True, f"all {size} weights in range, the worst {example}")
        return Observation(False, f"{np.count_nonzero(excess > 0)} weights out of range, the worst {example}")

    return Trial(graph, judge)


def _learn(rule: StdpRule, pre: Bools, post: Bools, first: Ints, ceilings: Ints, trace: int) -> Floats:
    """Return the last weights under `StdpRule`'s equations, in many runs that round at random."""
    rng = np.random.default_rng(0)

    def at_random(values: Floats) -> Floats:
        return np.floor(values + rng.random(values.shape))

    weights = np.tile(first.astype(float), (_DRAWS, 1))
    x, y = np.full((2, *weights.shape), float(trace))
    gain = rule.rate / rule.impulse
    kept = np.exp(-1 / rule.trace_tau_steps)
    for pre_fired, post_fired in zip(pre, post, strict=True):
        x, y = np.minimum(at_random(kept * x) + rule.impulse * pre_fired, TRACE_MAX), at_random(kept * y)
        weights = at_random(weights + gain * (post_fired * x * (ceilings - weights) - pre_fired * y * weights))
        y = np.minimum(y + rule.impulse * post_fired, TRACE_MAX)
    return weights
