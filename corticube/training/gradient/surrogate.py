"""The network as JAX differentiates it. Currents count in rheobases: 1 is the least that makes a neuron fire.

A spike count has no useful derivative, so the gradient is always that of a smooth count-from-current function.
The counts themselves come from that function at first, and later from real spikes.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from compile.cube import INPUT_DELAY_STEPS
from corticube.training.gradient.quantising import TrainedWeights
from reference.cube import CubeModel
from reference.settings import ReservoirSettings
from reference.timing import Timing

Parameters = dict[str, Any]
# Low, since at high rates a count jumps in wide steps: a spike every 3 steps, then every 2.
_MEAN_CURRENT, _CURRENT_SPREAD = 1.7, 0.8
# Adam moves every parameter at about one speed, so these set how fast each part learns.
_SYNAPSE_SCALE, _BASELINE_SCALE, _DIRECT_SCALE = 0.3, 2.0, 0.1
_STRONGEST_SYNAPSE = 0.2
# Of `linear_weights`: where a count is most nearly linear in its current, and a drive that tanh hardly bends.
_LINEAR_CURRENT, _LINEAR_SPREAD, _LINEAR_DRIVE = 1.6, 0.3, 0.25
_GOLDEN = 0.618  # its multiples fill the range from 0 to 1 evenly
_COUNT_NOISE = 0.5  # spikes, rms: what the smooth function leaves out


@dataclass(frozen=True)
class Architecture:
    """All that is not learned."""

    cube_size: int
    steps: int
    late_steps: int  # so many of a count's steps still feel the block before
    membrane_decay: float
    synapse_decay: float
    leak: tuple[float, ...]  # per neuron of the reservoir

    @property
    def gain(self) -> float:
        """Brings counts to about unit spread, whatever a block's length."""
        return 7.25 / self.steps


def architecture_of(cube: CubeModel, timing: Timing, reservoir: ReservoirSettings) -> Architecture:
    late_steps = min(timing.handover_steps + INPUT_DELAY_STEPS, timing.block_steps)
    leak = tuple(np.resize(reservoir.leak, reservoir.size).tolist())
    return Architecture(cube.size, timing.block_steps, late_steps, cube.membrane_decay, cube.synapse_decay, leak)


def initial(shape: Architecture, features: int, outputs: int, rng: np.random.Generator) -> Parameters:
    def random(rows: int, columns: int, scale: float) -> Any:
        return rng.standard_normal((rows, columns)) * scale / np.sqrt(rows)

    cube, size = shape.cube_size, len(shape.leak)
    parameters = {
        "projection": random(features, cube, 0.5),
        "bias": np.zeros(cube),
        "synapses": random(cube, cube, 0.1),
        "baseline": np.zeros(cube),
        "input_weights": random(cube, size, 0.5),
        "weights": random(size, size, 0.3),
        "from_state": np.zeros((size, outputs)),
        "from_counts": np.zeros((cube, outputs)),
        "intercept": np.zeros(outputs),
    }
    return {name: jnp.asarray(values, jnp.float32) for name, values in parameters.items()}


def outputs(
    parameters: Parameters, shape: Architecture, features: Any, spiking: bool, noise: Any = 0.0, kept: Any = None
) -> Any:
    """Of features (blocks, windows, features). `noise` has unit spread, and stands in for the spikes' own.

    Where `kept` is 0, a block starts from rest.
    """
    currents = _MEAN_CURRENT + _CURRENT_SPREAD * (features @ parameters["projection"] + parameters["bias"])
    synapses, baseline = _synapses(parameters), _baseline(parameters, shape)
    rates = _rate(currents + jax.lax.stop_gradient(_rate(currents, shape)) @ synapses, shape)
    counts = shape.late_steps * _block_before(rates, kept) + (shape.steps - shape.late_steps) * rates
    if spiking:
        real = _spike_counts(*jax.lax.stop_gradient((currents, synapses)), shape, kept)
        inputs = counts - baseline + jax.lax.stop_gradient(real - jnp.round(baseline) - counts + baseline)
    else:
        inputs = counts - baseline + _COUNT_NOISE * noise
    inputs, leak = shape.gain * inputs, jnp.array(shape.leak)

    def advance(state: Any, given: Any) -> tuple[Any, Any]:
        drive, state = given[0], remembered(state, given[1])
        state += leak * (jnp.tanh(drive + state @ parameters["weights"]) - state)
        return state, state

    drives = inputs @ parameters["input_weights"]
    states = jax.lax.scan(advance, jnp.zeros_like(drives[0]), (drives, kept))[1]
    direct = _DIRECT_SCALE * inputs @ parameters["from_counts"]
    return states @ parameters["from_state"] + direct + parameters["intercept"]


def in_real_units(parameters: Parameters, shape: Architecture) -> TrainedWeights:
    def array(values: Any) -> Any:
        return np.ascontiguousarray(np.asarray(values, float).T)

    return TrainedWeights(
        projection=_CURRENT_SPREAD * array(parameters["projection"]),
        bias=_MEAN_CURRENT + _CURRENT_SPREAD * array(parameters["bias"]),
        synapses=array(_synapses(parameters)),
        baseline=np.rint(array(_baseline(parameters, shape))).astype(np.int64),
        input_weights=shape.gain * array(parameters["input_weights"]),
        weights=array(parameters["weights"]),
        leak=np.array(shape.leak),
    )


def linear_weights(shape: Architecture, features: int) -> TrainedWeights:
    """A network that only passes on leaky means of a few features, so that its readout becomes a linear filter.

    The cube's neurons form pairs of opposite sign, whose difference is nearly linear. They differ in bias and gain, so
    that neither their counts nor their weights are all rounded the same way.
    """
    neurons, leak = np.arange(shape.cube_size), np.array(shape.leak)
    signs = np.eye(features)[neurons // 2 % features] * (1 - 2 * (neurons % 2))[:, None]
    bias = _LINEAR_CURRENT + _LINEAR_SPREAD * (neurons // 2 * _GOLDEN % 1 - 0.5)
    spread = _LINEAR_SPREAD * (0.75 + 0.5 * (neurons * _GOLDEN % 1))
    low, usual, high = (shape.steps * np.asarray(_rate(bias + side * spread, shape)) for side in (-1, 0, 1))
    decoded = np.linalg.pinv(signs * (high - low)[:, None] / 2)
    # The first neurons have each leak for each feature. Any more smooth those again, for filters of other shapes.
    tier = features * len(set(shape.leak))
    heard = np.arange(len(leak)) // len(set(shape.leak)) % features
    return TrainedWeights(
        projection=spread[:, None] * signs,
        bias=bias,
        synapses=np.zeros((shape.cube_size,) * 2),
        baseline=np.rint(usual).astype(np.int64),
        input_weights=_LINEAR_DRIVE * decoded[heard] * (np.arange(len(leak)) < tier)[:, None],
        weights=np.eye(len(leak), k=-tier),
        leak=leak,
    )


def _synapses(parameters: Parameters) -> Any:
    """[source, target], and none from a neuron to itself."""
    weights = jnp.clip(_SYNAPSE_SCALE * parameters["synapses"], -_STRONGEST_SYNAPSE, _STRONGEST_SYNAPSE)
    return weights * (1 - jnp.eye(len(weights)))


def _baseline(parameters: Parameters, shape: Architecture) -> Any:
    """It is taken off each count. The chip's reservoir has no bias, and learning this gives it one."""
    usual = shape.steps * _rate(jnp.float32(_MEAN_CURRENT), shape)
    return jnp.clip(usual - _BASELINE_SCALE / shape.gain * parameters["baseline"], 0, shape.steps)


def remembered(values: Any, kept: Any) -> Any:
    return values if kept is None else values * kept


def _block_before(values: Any, kept: Any) -> Any:
    return remembered(jnp.concatenate([values[:1], values[:-1]]), kept)


def _rate(currents: Any, shape: Architecture) -> Any:
    """Spikes a step: a LIF's time to threshold, with its corner rounded, and half a step for the clock."""
    excess = jax.nn.softplus(6 * (currents - 1)) / 6 + 1e-4
    return 1 / (jnp.log1p(1 / excess) / -np.log(shape.membrane_decay) + 0.5)


def _spike_counts(currents: Any, synapses: Any, shape: Architecture, kept: Any = None) -> Any:
    decay, held = shape.membrane_decay, shape.synapse_decay

    def run(activity: Any, current: Any, steps: int) -> Any:
        def step(_: int, before: Any) -> Any:
            voltage, synaptic, spikes, count = before
            voltage = decay * voltage + (1 - decay) * synaptic
            synaptic = held * synaptic + (1 - held) * (current + spikes @ synapses)
            spikes = (voltage >= 1).astype(jnp.float32)
            return voltage * (1 - spikes), synaptic, spikes, count + spikes

        return jax.lax.fori_loop(0, steps, step, activity)

    def block(activity: Any, given: Any) -> tuple[Any, Any]:
        before, now, own_kept = given
        activity = (*(remembered(each, own_kept) for each in activity), rest)
        *after, count = run(run(activity, before, shape.late_steps), now, shape.steps - shape.late_steps)
        return tuple(after), count

    rest = jnp.zeros_like(currents[0])
    return jax.lax.scan(block, (rest,) * 3, (_block_before(currents, kept), currents, kept))[1]
