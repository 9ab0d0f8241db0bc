"""Trains the GRU in JAX, and keeps the weights that score best on the end of its training data."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from corticube.studies.baselines.features import balancing_weights
from corticube.studies.baselines.gru_weights import UNITS, GruWeights, random_weights
from corticube.studies.method import Choice
from corticube.studies.task import Task
from corticube.training.dataset import window_memory
from corticube.training.gradient.surrogate import remembered
from corticube.training.simulated_drift import SimulatedDrift
from reference.arrays import Array, Bools, Floats

_BATCH = 32
_WINDOW_BLOCKS = 60
_SETTLING_SHARE = 0.25
_HELD_OUT = 0.15
_STEPS_PER_CHECK = 50


@jax.jit
def forward(weights: GruWeights, rows: Any, carried: Any = None) -> Any:
    """Run the GRU from rest on rows (blocks, batch, features), and return outputs (blocks, batch, outputs).

    Where `carried` is 0, a block starts from rest again.
    """

    def step(state: Any, given: Any) -> tuple[Any, Any]:
        fed = given[0]
        state = remembered(state, given[1])
        kept = state @ weights.recurrent.T + weights.recurrent_bias
        reset, update = jnp.split(jax.nn.sigmoid(fed[:, : 2 * UNITS] + kept[:, : 2 * UNITS]), 2, axis=1)
        state = (1 - update) * jnp.tanh(fed[:, 2 * UNITS :] + reset * kept[:, 2 * UNITS :]) + update * state
        return state, state

    rest = jnp.zeros((rows.shape[1], UNITS), rows.dtype)
    return (
        jax.lax.scan(step, rest, (rows @ weights.inputs.T + weights.input_bias, carried))[1] @ weights.readout.T
        + weights.readout_bias
    )


def descend(
    task: Task, rows: Array, labels: Floats, restarts: Bools, choice: Choice, rng: np.random.Generator
) -> GruWeights:
    """Train a GRU, and return the weights that scored best on the held-out end of the rows.

    It takes as many steps as our own decoder's training. A label of NaN is passed over.
    """
    training = task.plan.settings.training
    drifted = SimulatedDrift(training.changed_units, len(task.training))
    states = task.goal.target == "state"
    steps = drifted.steps(training.steps)
    known = np.flatnonzero(np.isfinite(labels[:, 0]))
    centre, spread = (0.0, 1.0) if states else (labels[known].mean(axis=0), labels[known].std(axis=0))
    targets = np.nan_to_num((labels - centre) / np.where(spread, spread, 1)).astype(np.float32)
    shares = np.zeros(len(labels), np.float32)
    shares[known] = balancing_weights(task, labels[known])
    cut = max(1, known[int((1 - _HELD_OUT) * len(known))])
    length = min(_WINDOW_BLOCKS, cut)
    held_carried = window_memory(restarts, np.arange(cut, len(rows))[:, None], 0)[1]
    schedule = optax.cosine_decay_schedule(choice["learning_rate"], steps)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adamw(schedule, weight_decay=choice["weight_decay"]))

    def loss(predicted: Any, true: Any, share: Any) -> Any:
        errors = optax.softmax_cross_entropy(predicted, true) if states else jnp.square(predicted - true).mean(axis=-1)
        return (share * errors).sum() / (share.sum() + 1e-12)

    @jax.jit
    def learn(
        weights: GruWeights, moments: Any, batch: Any, carried: Any, true: Any, share: Any
    ) -> tuple[GruWeights, Any]:
        gradient = jax.grad(lambda candidate: loss(forward(candidate, batch, carried), true, share))(weights)
        change, moments = optimiser.update(gradient, moments, weights)
        return optax.apply_updates(weights, change), moments

    best = weights = random_weights(rows.shape[1], labels.shape[1], rng)
    moments = optimiser.init(weights)
    record = (-np.inf, -np.inf)
    for step in range(1, steps + 1):
        blocks = np.arange(length)[:, None] + rng.integers(cut - length + 1, size=_BATCH)
        kept = rng.random((*blocks.shape, rows.shape[1]), np.float32) >= choice["dropout"]
        batch = drifted(rows[blocks], rng) * kept / np.float32(1 - choice["dropout"])
        settled, carried = window_memory(restarts, blocks, int(_SETTLING_SHARE * length))
        weights, moments = learn(weights, moments, batch, carried, targets[blocks], shares[blocks] * settled)
        if step % _STEPS_PER_CHECK == 0 or step == steps:
            predicted = np.asarray(forward(weights, rows[cut:, None], held_carried))[:, 0]
            score = task.goal.score(labels[cut:], centre + spread * predicted)
            merit = (float(np.nan_to_num(score)), -float(loss(predicted, targets[cut:], shares[cut:])))
            if merit > record:
                best = weights
                record = merit
    best = best._replace(
        readout=np.reshape(spread, (-1, 1)) * np.asarray(best.readout),
        readout_bias=centre + spread * np.asarray(best.readout_bias),
    )
    return GruWeights(*(np.array(array, np.float32) for array in best))
