"""Checks every field that a compiled network stores against the float network.

One wrong weight runs the same in fixed and in Lava, and could hide within the tolerances against float.
Each check says what the integers must mean and calls no part of the quantiser, so that a fault there shows too.
A new field needs a line here; a test walks the dataclasses and fails until it has one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from compile import readout as bits
from compile import words
from compile.cube import INPUT_DELAY_STEPS, INPUT_WEIGHT, RATE_TOLERANCE, FixedCube, FixedPulsedCube, StdpRule
from compile.network import CHIP, HOST, FixedNetwork
from compile.readout import INPUTS, STATE, TICK, FixedReadout, FrozenReadout
from compile.reservoir import FixedReservoir
from compile.rounding import EACH_PRODUCT, SUM
from compile.traces import FixedTraces
from corticube.checking.verification.measures import Checks, activity, fit_words, near, rounded_from, same, within
from corticube.checking.verification.pairs import CheckResults
from corticube.model import Model
from reference.arrays import Ints
from reference.cube import CubeModel, PulsedCube
from reference.engine import SAMPLE_WEIGHT_MAX
from reference.network import RESERVOIR_OF, Network, ReadoutModel, ReservoirModel, Traces
from reference.network_kind import NetworkKind

AS_STORED = "as stored"
_EXPONENTS = words.WEIGHT_EXPONENTS[0], words.WEIGHT_EXPONENTS[-1]
_HALVES = -(words.MIXED_WEIGHT_MAX // 2), words.MIXED_WEIGHT_MAX // 2
_INT32 = -words.INT32_MAX, words.INT32_MAX


def same_parameters(model: Model, network: Network, fixed: FixedNetwork) -> CheckResults:
    """Yield the check of every stored field of `fixed` against the float network.

    The checks end with the first stage that is wrong, since those of a later one lean on its values.
    """
    for stage, checks in _stages(model, network, fixed):
        with np.errstate(all="ignore"):
            results = list(checks)
        yield from ((f"{stage}.{name}", AS_STORED, result) for name, result in results)
        if not all(result.passed for _, result in results):
            return


def _stages(model: Model, network: Network, fixed: FixedNetwork) -> Iterator[tuple[str, Checks]]:
    """Yield the checks of each stage, in the order of the pipeline."""
    resting = not model.blocks_done
    baseline = network.count_baseline
    own = _OWN_CHECKS[model.kind]
    reservoirs = (*network.reservoirs.values(), *fixed.reservoirs.values())
    cubes_fit = network.kind is fixed.kind is model.kind
    if not (cubes_fit and all(isinstance(reservoir, own.reservoir_classes) for reservoir in reservoirs)):
        yield "network", iter([("kind", same(True, False))])
    yield "network", _layout(network, fixed)
    yield "cube", _synapses(network.cube, fixed.cube)
    yield "cube", own.cube(network.cube, fixed.cube)
    yield "cube", _neurons(model, network.cube, fixed.cube, resting)
    yield "cube", iter([("count_baseline", same(baseline, fixed.count_baseline))])
    if fixed.cube.stdp:
        yield "cube", _stdp(model, network.cube, fixed.cube.stdp)
    for name in fixed.reservoirs:
        for checks in own.reservoir(model, network, fixed, name):
            yield f"reservoir.{name}", checks
    for name, readout in fixed.readouts.items():
        reservoir = fixed.reservoirs[RESERVOIR_OF[name]]
        state_max = own.largest_state(reservoir)
        yield f"readout.{name}", _readout(network.readouts[name], readout, reservoir, state_max, resting)
    for name, frozen in fixed.frozen_readouts.items():
        yield f"readout.{name}", _frozen_readout(network.readouts[name], frozen, fixed.reservoirs[RESERVOIR_OF[name]])


def _tanh_reservoir_checks(model: Model, network: Any, fixed: Any, name: str) -> Iterator[Checks]:
    real = network.reservoirs[name]
    baseline = network.count_baseline
    # A count lies between none and one a step, less its baseline. The critic also sees the action.
    input_max = int(max(np.abs([baseline, model.timing.block_steps - baseline]).max(), network.action_amplitude))
    yield _reservoir(real, fixed.reservoirs[name], fixed.rounding, input_max)
    yield _reservoir_ranges(fixed.reservoirs[name], real.size, not model.blocks_done)


def _trace_checks(model: Model, network: Any, fixed: Any, name: str) -> Iterator[Checks]:
    yield _traces(model, network.reservoirs[name], fixed.reservoirs[name], fixed.rounding, not model.blocks_done)


def _populations(real: PulsedCube, cube: FixedPulsedCube) -> Checks:
    yield "population_dv", rounded_from((1 - real.population_decays) * 2**words.DECAY_BITS, cube.population_dv, 1.0)


@dataclass(frozen=True)
class _OwnChecks:
    """Holds the checks of what only one kind of network stores."""

    reservoir_classes: tuple[type, type]  # float and fixed
    cube: Callable[[Any, Any], Checks]
    reservoir: Callable[[Model, Network, FixedNetwork, str], Iterator[Checks]]
    largest_state: Callable[[Any], float]  # of a fixed reservoir, in real units


_OWN_CHECKS = {
    NetworkKind.RESERVOIR: _OwnChecks(
        reservoir_classes=(ReservoirModel, FixedReservoir),
        cube=lambda real, fixed: iter(()),
        reservoir=_tanh_reservoir_checks,
        largest_state=lambda reservoir: 1,
    ),
    NetworkKind.RSNN: _OwnChecks(
        reservoir_classes=(Traces, FixedTraces),
        cube=_populations,
        reservoir=_trace_checks,
        largest_state=lambda traces: traces.state_max * traces.scale,
    ),
}


def _layout(network: Network, fixed: FixedNetwork) -> Checks:
    yield "reservoirs", same(list(network.reservoirs), list(fixed.reservoirs))
    yield "readouts", same(sorted(network.readouts), sorted([*fixed.readouts, *fixed.frozen_readouts]))
    yield "rounding", same(True, fixed.rounding in (SUM, EACH_PRODUCT))
    yield "readout_site", same(True, fixed.readout_site in (HOST, CHIP))


def _synapses(real: CubeModel, cube: FixedCube) -> Checks:
    plastic = bool(real.stdp_rate and len(real.sources))
    yield "sources", same(real.sources, cube.sources)
    yield "targets", same(real.targets, cube.targets)
    yield "inhibitory", same(real.ceilings_pa < 0, cube.inhibitory)
    yield "plasticity", same(plastic, cube.stdp is not None)
    if not plastic:  # weights are even, and are their own ceilings
        yield "ceilings", same(cube.weights, cube.ceilings)
        yield "weights", rounded_from(real.weights_pa, cube.weights / 2, 2 * cube.pa_per_weight)
        yield "even_weights", same(np.zeros_like(cube.weights), cube.weights % 2)
        return
    yield "ceilings", rounded_from(real.ceilings_pa, cube.ceilings, cube.pa_per_weight)
    weights = cube.weights
    if cube.stdp and cube.stdp.steps_run and weights.shape == real.ceilings_pa.shape:
        # Random rounding can carry a weight past its ceiling, where the float copy stops.
        ceilings = real.ceilings_pa / cube.pa_per_weight
        weights = np.where(weights / ceilings > 1, ceilings, weights)
    yield "weights", rounded_from(real.weights_pa, weights, cube.pa_per_weight)


def _neurons(model: Model, real: CubeModel, cube: FixedCube, resting: bool) -> Checks:
    pa_per_activation = np.float64(cube.pa_per_input) / INPUT_WEIGHT * (1 - real.synapse_decay)
    unity = 2**words.DECAY_BITS
    mv_per_step = real.mv_per_pa * pa_per_activation
    losses = (1 - real.synapse_decay) * unity - 1, min((1 - real.membrane_decays.max()) * unity, unity - 1)
    yield "constants", rounded_from([*losses, real.threshold_mv / mv_per_step], [cube.du, cube.dv, cube.vth], 1.0)
    yield "scales", near(pa_per_activation * np.exp2(cube.weight_exp), cube.pa_per_weight)
    yield "background", rounded_from(real.background_mv, cube.biases, float(mv_per_step))
    yield "projected", same([real.projection is None] * 2, [cube.projection is None, cube.levels is None])
    if real.projection and cube.projection is not None and cube.levels:
        yield "projection", rounded_from(real.projection.weights, cube.projection, cube.pa_per_input)
        for name in real.projection.levels.as_stored() | cube.levels.as_stored():
            yield f"levels.{name}", same(getattr(real.projection.levels, name), getattr(cube.levels, name))
        yield "input_max", same(np.max(real.projection.levels.highest - real.projection.levels.lowest), cube.input_max)
    else:
        yield "input_max", rounded_from(model.settings.frontend.current_max_pa, cube.input_max, cube.pa_per_input)
    weight = -words.WEIGHT_MAX, words.WEIGHT_MAX
    yield (
        "words",
        fit_words(
            (cube.weights, *weight),
            (cube.ceilings, *weight),
            (cube.weight_exp, *_EXPONENTS),
            (cube.vth, 1, words.THRESHOLD_MAX),
            (cube.biases, -words.BIAS_MAX, words.BIAS_MAX),
        ),
    )
    now = cube.activity
    neurons = (real.size,)
    limits = {
        "current": (now.current, neurons, words.STATE_MAX + 1),
        "voltage": (now.voltage, neurons, words.STATE_MAX),
        "arriving": (now.arriving, neurons, words.LIF_INPUT_MAX),
        "waiting": (now.waiting, (INPUT_DELAY_STEPS, real.features), words.LIF_INPUT_MAX),
        "pre_trace": (now.pre_trace, neurons, words.TRACE_MAX),
        "post_trace": (now.post_trace, neurons, words.TRACE_MAX),
        "carried_counts": (now.carried_counts, (real.inputs,), model.timing.handover_steps),
    }
    yield from activity(resting, limits)


def _stdp(model: Model, real: CubeModel, rule: StdpRule) -> Checks:
    yield "stdp_rate", near(real.stdp_rate, rule.rate, RATE_TOLERANCE)
    yield "stdp_tau", rounded_from(max(1, real.stdp_tau_ms / real.step_ms), rule.trace_tau_steps, 1.0)
    yield "stdp_seed", same(model.settings.seed, rule.seed)
    yield "stdp_steps_run", same(0, rule.steps_run % model.timing.block_steps if rule.steps_run >= 0 else 1)
    fullest_trace = rule.impulse / (1 - np.exp(-1 / np.float64(rule.trace_tau_steps)))
    yield (
        "stdp_words",
        fit_words((np.floor(fullest_trace), 1, words.TRACE_MAX), (rule.mantissa, 1, 7), (rule.shift, 0, 7)),
    )


def _reservoir(real: ReservoirModel, fixed: FixedReservoir, rounding: str, input_max: int) -> Checks:
    # One step of a stored half is 2 << exponent in the drive, which has state_bits + extra_bits below its point.
    per_state = np.exp2(1 + fixed.weight_exp - fixed.extra_bits)
    per_input = np.exp2(1 + fixed.input_exp - fixed.extra_bits - fixed.state_bits)
    yield "input_weights", rounded_from(real.input_weights, fixed.input_halves, per_input)
    yield "weights", rounded_from(real.weights, fixed.halves, per_state)
    yield "leak", rounded_from(real.leak, fixed.leak, np.exp2(-fixed.leak_bits))
    yield "input_max", same(input_max, fixed.input_max)
    yield "rounding", same(rounding, fixed.rounding)
    yield (
        "words",
        fit_words(
            (fixed.input_halves, *_HALVES),
            (fixed.halves, *_HALVES),
            ([fixed.input_exp, fixed.weight_exp], *_EXPONENTS),
            (fixed.leak, 1, words.WEIGHT_MAX),
            ([fixed.leak_bits, fixed.extra_bits], 0, -_EXPONENTS[0]),
            (fixed.state_bits, 1, 14),
        ),
    )


def _reservoir_ranges(fixed: FixedReservoir, size: int, resting: bool) -> Checks:
    drives = _row_sums(fixed.halves) * 2.0 ** (1 + fixed.weight_exp) * fixed.state_max
    drives += _row_sums(fixed.input_halves) * 2.0 ** (1 + fixed.input_exp) * fixed.input_max
    yield "drive_max", within(fixed.drive_max, drives.max(), words.STATE_MAX)
    yield from activity(resting, {"activity": (fixed.state, (size,), fixed.state_max)})


def _traces(model: Model, real: Traces, fixed: FixedTraces, rounding: str, resting: bool) -> Checks:
    yield "keep", rounded_from(real.decay, fixed.keep, 1 / 256)
    timing = model.timing.block_steps, model.timing.counted_steps
    yield "steps", same([timing] * 2, [(traces.steps, traces.counted_steps) for traces in (real, fixed)])
    yield "rounding", same(EACH_PRODUCT, rounding)
    # The trace of a neuron that fires in every step must fit 16 bits, and leave none unused.
    fullest = (np.exp2(fixed.state_bits) + 0.5) / (1 - real.decay.max())
    yield "state_bits", within(fullest, 2**14 - 64 if fixed.state_bits < 13 else 0, 2**15)
    yield from activity(resting, {"activity": (fixed.state, (real.size,), int(fullest))})


def _row_sums(halves: Ints) -> Ints:
    return np.array([np.abs(row).sum(dtype=np.int64) for row in halves])


def _readout(
    real: ReadoutModel, fixed: FixedReadout, reservoir: FixedReservoir | FixedTraces, state_max: float, resting: bool
) -> Checks:
    yield "weights", rounded_from(real.weights, fixed.weights, 2.0**-bits.WEIGHT_BITS)
    yield "factor", rounded_from(real.factor, fixed.factor, np.exp2(-fixed.factor_bits))
    yield "input_gain", rounded_from(real.input_gain, fixed.input_gain, 2.0**-bits.FEATURE_BITS)
    yield "growth", rounded_from(1 / np.sqrt(real.forgetting), fixed.growth, 2.0**-bits.ROTATION_BITS)
    yield "refresh", rounded_from(real.refresh, fixed.refresh, 2.0**-bits.FEATURE_BITS)
    yield "trace_decay", rounded_from(real.trace_decay, fixed.trace_decay, 2.0**-bits.TRACE_DECAY_BITS)
    yield "updates", same(real.updates, fixed.updates)
    yield "state_size", same(reservoir.size, fixed.state_size)
    yield "state_shift", same(bits.FEATURE_BITS, fixed.state_shift + reservoir.state_bits)
    # The rotation norm is largest with every feature at its end. It must fit, and waste no more than a bit.
    squares = reservoir.size * state_max**2 + reservoir.inputs * (real.input_gain * reservoir.input_max) ** 2 + 1
    norm = np.sqrt(1 + max(SAMPLE_WEIGHT_MAX * squares, real.ridge) * real.factor_bound**2 / real.forgetting)
    room = np.floor(np.log2(words.INT32_MAX / norm))
    yield "norm_bits", within(fixed.norm_bits, min(room - 1, 26), min(room, 26))
    yield "words", fit_words((fixed.weights, *_INT32), (real.factor_bound * np.exp2(fixed.factor_bits), *_INT32))
    limits = {
        "eligibility": (fixed.eligibility, real.weights.shape, words.INT32_MAX),
        "last_features": (fixed.last_features, (real.features,), words.INT32_MAX),
    }
    yield from activity(resting, limits)


def _frozen_readout(real: ReadoutModel, fixed: FrozenReadout, reservoir: FixedReservoir | FixedTraces) -> Checks:
    yield "state_bits", same(reservoir.state_bits, fixed.state_bits)
    yield "rounding", same(getattr(reservoir, "rounding", EACH_PRODUCT), fixed.rounding)
    widths = {STATE: reservoir.size, INPUTS: reservoir.inputs, TICK: fixed.ticks}
    expected = {
        f"{source}_{grain}": (source, (len(real.weights), width))
        for source, width in widths.items()
        for grain in ("coarse", "fine")
        if source != INPUTS or width
    }
    found = {name: (plane.source, plane.halves.shape) for name, plane in fixed.planes.items()}
    yield "planes", (laid_out := same(True, found == expected))
    if not laid_out.passed:
        return
    on_state, on_inputs, bias = np.split(real.weights, [reservoir.size, real.features - 1], axis=1)
    # Per source: the float weights, and what one integer step of the source is worth to them.
    sources = {
        STATE: (on_state, reservoir.scale),
        INPUTS: (on_inputs, real.input_gain),
        TICK: (np.tile(bias / fixed.ticks, fixed.ticks), 1.0),
    }
    held = {INPUTS: on_inputs}
    for source, (weights, worth) in sources.items():
        if not (planes := [plane for plane in fixed.planes.values() if plane.source == source]):
            continue
        finest = min(plane.exponent for plane in planes)
        steps = np.sum([plane.halves * np.exp2(plane.exponent - finest) for plane in planes], axis=0)
        scale = np.exp2(1 + finest - fixed.output_bits) / worth
        held[source] = steps * scale
        yield f"{source}_planes", rounded_from(weights, steps, scale)
    yield "weights", near(np.hstack([held[STATE], held[INPUTS], held[TICK].sum(axis=1, keepdims=True)]), fixed.weights)
    planes = list(fixed.planes.values())
    yield (
        "words",
        fit_words(*((plane.halves, *_HALVES) for plane in planes), ([plane.exponent for plane in planes], *_EXPONENTS)),
    )
