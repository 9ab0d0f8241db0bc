"""Trains a recurrent spiking network: the projection, the cube's synapses and time constants, and the traces' leaks.

`backprop` is the network with its gradient, `descent` trains that, and `pruning` keeps it within its operations. It is
trained as the chip runs it, step for step and on the chip's grid, so nothing is left to round.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from compile import words
from compile.cube import INPUT_WEIGHT
from corticube.model import Model
from corticube.training.building import TrainedActor
from corticube.training.dataset import Dataset, build_dataset
from corticube.training.rsnn.descent import THRESHOLD_STEPS, Learned, descend
from reference.arrays import Floats
from reference.cube import CubeModel, unwired_pulsed_cube
from reference.errors import InputError
from reference.frontend.kinds import transform_of
from reference.frontend.rates import following_operations, units_fired
from reference.frontend.stage import FrontEndModel
from reference.layout import square_grid
from reference.network import Traces
from reference.projection import Levels, Projection
from reference.session import Session
from reference.settings import Settings

# Counts that spread more widely than this would need weights below the chip's step.
_WIDEST_COUNTS, _LEVELS_PER_SPREAD = 4.0, 2.0
_WINDOW: dict[str, Any] = {"window_blocks": 40, "warm_up_blocks": 10}
_OFFSET_SPREADS = 0.2
# The chip fires above its threshold. Lying a little higher, the float model's never meets a voltage exactly.
_ABOVE = 1 + 0.37 / (THRESHOLD_STEPS << words.LIF_SHIFT)


def require_rsnn_settings(model: Model) -> None:
    """Refuse settings that an rsnn cannot have."""
    settings = model.settings
    training = settings.training
    needs = {
        "frontend.per_block = true": settings.frontend.per_block,
        'cube.stdp = "off"': settings.cube.stdp == "off",
        "critic.enabled = false": not settings.critic.enabled,
        f"training.populations = {training.cube_size} or fewer": training.populations <= training.cube_size,
    }
    for setting in (setting for setting, holds in needs.items() if not holds):
        raise InputError(f"training.method = rsnn needs {setting}.")


def require_budget(model: Model, sessions: Sequence[Session], budget: int) -> int:
    """What the readout and the following of drift leave of it. Each neuron needs an operation of input."""
    size, frontend, following = model.settings.training.cube_size, model.settings.frontend, 0
    readout = size * (len(model.states) + len(model.trajectory))
    if frontend.follow_s and not transform_of(frontend).in_volts:
        following = round(sum(following_operations(units_fired(sessions), len(model.channels), model.timing.block_s)))
    if (left := budget - readout - following) < size:
        also = f" and following drift {following:,}" if following else ""
        raise InputError(
            f"The readout alone takes {readout:,} operations{also}, and the budget is {budget:,}. "
            f"Raise it to {budget - left + size:,}, or lower training.cube_size."
        )
    return left


def train_rsnn(model: Model, frontend: FrontEndModel, sessions: Sequence[Session]) -> tuple[CubeModel, TrainedActor]:
    """Return the trained pulsed cube, and its traces as the actor's reservoir."""
    budget = require_budget(model, sessions, model.settings.training.operations)
    dataset = build_dataset(model, frontend, sessions)
    if not model.settings.decision.max_false_per_min:  # only that choice needs blocks that the network has not seen
        dataset = dataset.with_none_held_out()
    levels = _levels(model.settings, frontend, dataset)
    parts = np.array_split(dataset.features, 1 + len(dataset.features) // 4096)
    sent = np.concatenate([levels(dataset.mean_pa + dataset.spread_pa * part).astype(np.float32) for part in parts])
    drift = replace(dataset.drift, offset_spreads=_OFFSET_SPREADS)
    learned = descend(replace(dataset, features=sent, drift=drift, **_WINDOW), model.timing, model.settings, budget)
    timing = model.timing
    size = len(learned.bias)
    traces = Traces(learned.trace_decay, timing.block_steps, timing.counted_steps, np.zeros(size))
    return _cube(model, levels, learned), TrainedActor(traces, np.zeros(size, np.int64), input_gain=1.0)


def _levels(settings: Settings, frontend: FrontEndModel, dataset: Dataset) -> Levels:
    """A count is its own level, and so a silent unit sends nothing. Any other feature is silent at its median."""
    features, chosen = dataset.features, settings.frontend
    spreads = np.full(features.shape[1], 1 / _LEVELS_PER_SPREAD)  # of a level
    if transform_of(chosen).in_volts or chosen.recentre_s:
        silent = np.array([np.median(column) for column in features.T], float)
    else:
        silent = (chosen.current_mean_pa - dataset.mean_pa) / dataset.spread_pa - frontend.centre / frontend.spread
        if frontend.rates and frontend.rates.whole:
            per_count = frontend.rates.count / frontend.spread
            spreads = np.where(per_count >= 1 / _WIDEST_COUNTS, per_count, spreads)
    ends = (words.rounded((end - silent) / spreads) for end in (features.min(axis=0), features.max(axis=0)))
    lowest, highest = ends
    return Levels(dataset.mean_pa + dataset.spread_pa * silent, dataset.spread_pa, lowest, highest, spreads)


def _cube(model: Model, levels: Levels, learned: Learned) -> CubeModel:
    """Return the pulsed cube that has the learned weights, in real units."""
    positions = square_grid(len(learned.bias))
    step_ms = round(1000 * model.timing.block_s / model.timing.block_steps, 3)
    cube = unwired_pulsed_cube(model.settings.cube, positions, step_ms, learned.membrane_decay)
    threshold_pa = cube.threshold_mv / cube.mv_per_pa / _ABOVE
    sources, targets = map(np.ascontiguousarray, np.nonzero(learned.synapses))
    weights_pa = threshold_pa * learned.synapses[sources, targets]
    projection = Projection(
        _within_the_accumulator(levels, learned),
        np.ascontiguousarray(threshold_pa * learned.projection.T),
        threshold_pa * INPUT_WEIGHT / THRESHOLD_STEPS,
        threshold_pa * learned.bias,
    )
    return replace(
        cube, sources=sources, targets=targets, weights_pa=weights_pa, ceilings_pa=weights_pa, projection=projection
    ).at_rest()


def _within_the_accumulator(levels: Levels, learned: Learned) -> Levels:
    """A neuron's input must fit 16 bits with every feature at its end at once, so the furthest ends are cut."""
    room: Floats = words.LIF_INPUT_MAX / THRESHOLD_STEPS - np.abs(learned.synapses).sum(axis=0) - 1
    ends = np.maximum(levels.highest, -levels.lowest)
    for furthest in range(int(ends.max()), 0, -1):
        if np.all(np.minimum(ends, furthest) @ np.abs(learned.projection) <= room):
            lowest, highest = (np.clip(end, -furthest, furthest) for end in (levels.lowest, levels.highest))
            return replace(levels, lowest=lowest, highest=highest)
    if not ends.any():
        raise InputError("No feature ever changes in the training data. Look at it with corticube inspect.")
    raise InputError("A neuron's input can overflow the chip's 16 bits. Lower training.operations.")
