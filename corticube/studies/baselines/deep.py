"""The networks as methods of a study. torch loads only when one is trained."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from corticube.studies.baselines.features import (
    Features,
    Layers,
    MorletRows,
    SlowRows,
    WindowDecoder,
    blocks_in,
    standardiser,
    training_windows,
)
from corticube.studies.method import Choice, Factors, Method
from corticube.studies.task import Part, Task
from corticube.training.wiener import Windows
from reference.arrays import Array, Floats
from reference.errors import InputError

_TORCH = (("torch", "deep"),)


def _build(kind: str, task: Task, windows: Windows, choice: Choice) -> Any:
    from corticube.studies.baselines import networks

    row = windows.rows[0]
    outputs = len(task.goal.names)
    if kind == "mlp":
        return networks.Mlp(windows.length * row.size, outputs, choice["dropout"])
    if kind == "cnn-lstm":
        grids = networks.implant_grids(len(row), task.electrodes)
        return networks.CnnLstm(grids, row.shape[1], outputs, choice["dropout"])
    return networks.PacketLstm(row.shape[1] if choice["input"] == "slow" else row.size, outputs)


def _train(kind: str, task: Task, parts: Sequence[Part], choice: Choice) -> WindowDecoder:
    import torch

    from corticube.studies.baselines import networks

    slow = choice.get("input") == "slow"
    features: Features = SlowRows() if slow else MorletRows(choice["reference"])
    length = 1 if slow else blocks_in(task, 1.0)
    days = [parts[:-1], parts[-1:]] if kind == "lstm-transfer" else [parts]
    if not all(day and task.can_train(day) for day in days):
        raise InputError("lstm-transfer needs every state both in the last training recording and before it.")
    everything = task.training_labels(parts)
    plain = task.goal.metric in ("correlation", "r2")
    centre, spread = (np.nanmean(everything, axis=0), np.nanstd(everything, axis=0) + 1e-30) if plain else (0.0, 1.0)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(task.plan.settings.seed)
        network = None
        for day in days:
            windows, labels = training_windows(task, day, features, length)
            scale = standardiser(windows, (0, 1) if slow else (0,))
            network = network.transferred() if network else _build(kind, task, windows, choice)
            scaled = replace(windows, rows=scale(windows.rows))
            networks.descend(network, scaled, (labels - centre) / spread, task.goal, choice["learning_rate"])
    assert network

    def predict(batch: Array) -> Floats:
        return centre + spread * networks.predict(network, scale(batch))

    arrays = [tensor.numpy() for tensor in network.state_dict().values()]
    layers = Layers(arrays, scale, functools.partial(networks.count_operations, network))
    return WindowDecoder(task, features, length, predict, layers)


_SHARED: Factors = {"reference": ("average", "none"), "learning_rate": (1e-3, 3e-3)}
_ON_TENSORS = _SHARED | {"dropout": (0.5, 0.2)}
# The paper's slow potentials say little about a sustained state, so the LSTM may also take the Morlet tensor.
_ON_PACKETS = {"input": ("slow", "morlet")} | _SHARED

MLP = Method(functools.partial(_train, "mlp"), lambda _: _ON_TENSORS, _TORCH)
CNN_LSTM = Method(functools.partial(_train, "cnn-lstm"), lambda _: _ON_TENSORS, _TORCH)
LSTM = Method(functools.partial(_train, "lstm"), lambda _: _ON_PACKETS, _TORCH)
LSTM_TRANSFER = Method(
    functools.partial(_train, "lstm-transfer"), lambda _: _ON_PACKETS, _TORCH, tuned_as="lstm", least_recordings=2
)
