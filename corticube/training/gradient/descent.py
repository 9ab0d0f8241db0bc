"""AdamW in two stages, on smooth counts and then on real spikes. Each keeps what did best on the held-out end."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from corticube.support.progress import progress
from corticube.training.building import random_stream
from corticube.training.dataset import Batch, Dataset
from corticube.training.gradient import surrogate
from corticube.training.gradient.surrogate import Architecture, Parameters
from reference.settings import Settings

_WINDOWS, _CHECK_EVERY = 32, 25
# Of the first stage's. A step on real spikes costs several times as much.
_SPIKING_STEPS, _SPIKING_RATE = 0.15, 0.4
# A network that is so many times further off after this share of its steps is learning noise.
_PATIENCE, _HOPELESS = 0.1, 1.25
# Strong recurrent weights would amplify the error of the chip's piecewise tanh.
_RECURRENT_PENALTY = 3e-4
_OPTIMISER = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(), optax.add_decayed_weights(0.1))


def descend(shape: Architecture, dataset: Dataset, settings: Settings, to_beat: float = np.inf) -> Parameters | None:
    """None if the held-out error does not fall below `to_beat`."""
    training, rng, held_out = settings.training, random_stream(settings, "gradient"), dataset.held_out()
    parameters = surrogate.initial(shape, dataset.features.shape[1], dataset.targets.shape[1], rng)
    stages = [
        (False, dataset.drift.steps(training.steps), training.learning_rate),
        (True, round(_SPIKING_STEPS * training.steps), _SPIKING_RATE * training.learning_rate),
    ]
    with progress("Training by gradient", sum(steps for _, steps, _ in stages)) as advance:
        for spiking, steps, peak_rate in stages:
            state, best, lowest = _OPTIMISER.init(parameters), parameters, np.inf
            for step in range(1, steps + 1):
                rate = peak_rate * (1 + np.cos(np.pi * (step - 1) / steps)) / 2
                batch = dataset.draw(_WINDOWS, rng)
                # numpy draws these several times faster than JAX does on a CPU.
                random_bytes = [
                    rng.integers(0, 256, (*batch[0].shape[:2], width), np.uint8)
                    for width in (batch[0].shape[2], shape.cube_size)
                ]
                parameters, state = _step(
                    parameters, state, batch, random_bytes, rate, training.dropout, shape, spiking
                )
                if step % _CHECK_EVERY == 0 or step == steps:
                    error = float(_error(parameters, held_out, 0.0, shape, spiking))
                    best, lowest = (parameters, error) if error < lowest else (best, lowest)
                advance()
                if step >= _PATIENCE * steps and lowest > _HOPELESS * to_beat:
                    break
            if lowest > to_beat:
                return None
            parameters, to_beat = best, np.inf
    return parameters


@functools.partial(jax.jit, static_argnames=("shape", "spiking"))
def _error(parameters: Parameters, batch: Batch, noise: Any, shape: Architecture, spiking: bool) -> Any:
    predicted = surrogate.outputs(parameters, shape, batch.features, spiking, noise, batch.kept)
    return jnp.sum(batch.weights * (predicted - batch.targets) ** 2) / jnp.sum(batch.weights)


@functools.partial(jax.jit, static_argnames=("shape", "spiking"))
def _step(
    parameters: Parameters,
    state: Any,
    batch: Batch,
    random_bytes: Any,
    rate: float,
    dropout: float,
    shape: Architecture,
    spiking: bool,
) -> tuple[Parameters, Any]:
    thinned = batch._replace(features=batch.features * (random_bytes[0] >= 256 * dropout) / (1 - dropout))
    noise = np.sqrt(12) * (random_bytes[1] / 255 - 0.5)

    def loss(values: Parameters) -> Any:
        return _error(values, thinned, noise, shape, spiking) + _RECURRENT_PENALTY * jnp.sum(values["weights"] ** 2)

    changes, state = _OPTIMISER.update(jax.grad(loss)(parameters), state, parameters)
    return jax.tree.map(lambda value, change: value - rate * change, parameters, changes), state
