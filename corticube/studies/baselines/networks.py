"""The three published networks in torch, their training, and the count of their operations.

Each maps windows (batch, steps, ...) to outputs (batch, steps or 1, outputs).
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import nn

from corticube.studies.task import Goal
from corticube.training.wiener import Windows
from profiling.neurobench import CostCounter, Layer
from reference.arrays import Array, Floats, Ints

_GRID_COLUMNS = 4
_LEAST_GRID_ROWS = 5
_BATCH = 200
_WEIGHT_DECAY = 0.01
_HELD_OUT = 0.1
# Neighbouring windows overlap by nine tenths, so the held-out score is looked at more often than once an epoch.
_BATCHES_PER_CHECK = 5
_MOST_CHECKS = 120
_PATIENCE = 10
_MOST_CHECKED = 500
Loss = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]


class Mlp(nn.Module):
    """Implements the multilayer perceptron in Table 1 of Śliwowski et al. (2023)."""

    def __init__(self, features: int, outputs: int, dropout: float) -> None:
        super().__init__()
        hidden = [
            layer
            for inputs in (features, 50)
            for layer in (nn.Linear(inputs, 50), nn.BatchNorm1d(50), nn.ReLU(), nn.Dropout(dropout))
        ]
        self.layers = nn.Sequential(nn.Flatten(), *hidden, nn.Linear(50, outputs))

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        return self.layers(windows)[:, None]


def implant_grids(channels: int, positions: Floats | None) -> Ints:
    """Return the channel at each place of two grids (2, rows, 4), and -1 at an empty place.

    With positions, the halves are left and right, and each runs along y in rows of 4. Without, it is channel order.
    """
    order = np.arange(channels) if positions is None else np.argsort(positions[:, 0], kind="stable")
    grids = np.full((2, max(_LEAST_GRID_ROWS, -(-channels // (2 * _GRID_COLUMNS))), _GRID_COLUMNS), -1)
    for grid, half in zip(grids, np.array_split(order, 2), strict=True):
        if positions is not None:
            half = half[np.argsort(positions[half, 1], kind="stable")]
        for row, start in zip(grid, range(0, len(half), _GRID_COLUMNS), strict=False):
            members = half[start : start + _GRID_COLUMNS]
            row[: len(members)] = members if positions is None else members[np.argsort(positions[members, 0])]
    return grids


class CnnLstm(nn.Module):
    """Implements the network in Table 2 of Śliwowski et al. (2023).

    Both implants share the convolutions, which see one step at a time.
    """

    def __init__(self, grids: Ints, frequencies: int, outputs: int, dropout: float) -> None:
        super().__init__()
        self.grids = torch.as_tensor(grids)
        self.convolutions = nn.Sequential(
            nn.Conv2d(frequencies, 32, 3, padding=(0, 1)),
            nn.ReLU(),
            nn.BatchNorm2d(32),
            nn.Dropout2d(dropout),
            nn.Conv2d(32, 64, 3),
            nn.ReLU(),
            nn.Dropout2d(dropout),
        )
        self.first = nn.LSTM(2 * 64 * (grids.shape[1] - 4) * 2, 50, batch_first=True)
        self.second = nn.LSTM(50, outputs, batch_first=True)
        # An LSTM stays within 1, which suits a direction but neither class scores nor a force.
        self.gain = nn.Parameter(torch.tensor(3.0))

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        padded = nn.functional.pad(windows, (0, 0, 0, 1))  # channel -1 is zeros
        images = padded[:, :, self.grids].flatten(0, 2).permute(0, 3, 1, 2)
        steps = self.convolutions(images).reshape(*windows.shape[:2], -1)
        return self.gain * self.second(self.first(steps)[0])[0]


class PacketLstm(nn.Module):
    """Implements the two-way LSTM of 100 nodes of Behboodi et al. (2024).

    It runs over a packet that has ended, and so is still causal.
    """

    def __init__(self, features: int, outputs: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList([nn.LSTM(features, 100, batch_first=True, bidirectional=True)])
        self.dense = nn.Linear(200, outputs)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        steps = windows.reshape(len(windows), -1, self.layers[0].input_size)
        for layer in self.layers:
            steps = layer(steps)[0]
        return self.dense(steps).mean(dim=1, keepdim=True)

    def transferred(self) -> "PacketLstm":
        """Return a copy for a new day, in which the old layers are frozen, and a new LSTM and the dense layer learn."""
        new = copy.deepcopy(self)
        new.layers.requires_grad_(False)
        new.layers.append(nn.LSTM(200, 100, batch_first=True, bidirectional=True))
        new.dense.reset_parameters()
        return new


def _make_loss(goal: Goal, labels: Floats) -> Loss:
    """Return the loss that suits the goal: balanced cross-entropy, cosine, or squared error.

    It takes outputs and labels, each (rows, outputs).
    """
    if goal.target == "state":
        weights = torch.as_tensor(1 / np.maximum(labels.sum(axis=0), 1), dtype=torch.float32)
        return lambda predicted, true: nn.functional.cross_entropy(predicted, true.argmax(dim=1), weights)
    if goal.metric != "cosine_similarity":
        return nn.functional.mse_loss

    def cosine(predicted: torch.Tensor, true: torch.Tensor) -> torch.Tensor:
        total = sum(nn.functional.cosine_similarity(predicted[:, axes], true[:, axes]).sum() for axes in goal.vectors)
        return -total / max(1, sum(int(true[:, axes].any(dim=1).sum()) for axes in goal.vectors))

    return cosine


def descend(network: nn.Module, windows: Windows, labels: Floats, goal: Goal, learning_rate: float) -> None:
    """Train `network` in place, and keep the weights that score best on the held-out last windows.

    A network with an output for every step of a window learns from the label of each.

    It is stopped by the study's score. On a weak signal the loss would favour an untrained network, for its caution.
    """
    by_row = np.full((len(windows.rows), labels.shape[1]), np.nan, np.float32)
    by_row[windows.ends] = labels
    targets = Windows(by_row, windows.ends, windows.length)
    loss = _make_loss(goal, labels)

    def loss_on(chosen: Array) -> torch.Tensor:
        predicted = network(torch.from_numpy(windows[chosen].array()))
        true = torch.from_numpy(targets[chosen].array())[:, -predicted.shape[1] :]
        known = true[..., 0].isfinite()
        return loss(predicted[known], true[known])

    training_count = len(windows) - max(1, round(_HELD_OUT * len(windows)))
    held_out = np.arange(training_count, len(windows), -(-(len(windows) - training_count) // _MOST_CHECKED))
    learning = [parameter for parameter in network.parameters() if parameter.requires_grad]
    optimiser = torch.optim.AdamW(learning, learning_rate, weight_decay=_WEIGHT_DECAY)
    best = copy.deepcopy(network.state_dict())
    record = (-np.inf, -np.inf)
    waited = 0
    for _ in range(_MOST_CHECKS):
        network.train()
        for _ in range(_BATCHES_PER_CHECK):
            optimiser.zero_grad()
            loss_on(torch.randperm(training_count)[:_BATCH].numpy()).backward()
            optimiser.step()
        network.eval()
        predicted = predict(network, windows[held_out].array())
        true = labels[held_out]
        tie_break = -float(loss(torch.tensor(predicted).float(), torch.tensor(true).float()))
        merit = (np.nan_to_num(goal.score(true, predicted)), tie_break)
        waited = waited + 1
        if merit > record:
            best = copy.deepcopy(network.state_dict())
            record = merit
            waited = 0
        elif waited == _PATIENCE:
            break
    network.load_state_dict(best)


def predict(network: nn.Module, windows: Array) -> Floats:
    """Return the network's output at the last step of each window."""
    with torch.no_grad():
        return network(torch.from_numpy(windows))[:, -1].double().numpy()


def count_operations(network: nn.Module, windows: Array, median: Array, costs: CostCounter) -> None:
    """Run the network on `windows`, and add each layer's operations to `costs`.

    `median` is that of one row. A convolution cannot skip it, since one bias serves all places.
    """
    first = True

    def watch(layer: nn.Module, given: tuple[torch.Tensor, ...], result: Any) -> None:
        nonlocal first
        inputs = given[0].numpy()
        if first and not isinstance(layer, nn.Conv2d):
            inputs = inputs - np.resize(median, inputs.shape[-1])  # the same in every call, as the bias is
        first = False
        if isinstance(layer, nn.Linear):
            costs.connect(Layer.of(layer.weight.detach().numpy()), inputs)
        elif isinstance(layer, nn.Conv2d):
            effective = _products(layer, given[0] != 0, layer.weight != 0)
            dense = _products(layer, torch.ones_like(given[0][:1]), torch.ones_like(layer.weight))
            costs.add(effective, len(inputs) * int(dense[0]), inputs)
        elif isinstance(layer, nn.LSTM):
            _count_lstm(layer, inputs, result[0].numpy(), costs)

    counted = (layer for layer in network.modules() if isinstance(layer, nn.Linear | nn.Conv2d | nn.LSTM))
    hooks = [layer.register_forward_hook(watch) for layer in counted]
    try:
        with torch.no_grad():
            network(torch.from_numpy(windows))
    finally:
        for hook in hooks:
            hook.remove()


def _products(layer: nn.Conv2d, active: torch.Tensor, present: torch.Tensor) -> Array:
    """Return the number of products of an active input and a present weight, per image."""
    sums = nn.functional.conv2d(active.float(), present.float(), None, layer.stride, layer.padding)
    return sums.double().flatten(1).sum(dim=1).numpy()


def _count_lstm(layer: nn.LSTM, inputs: Array, outputs: Array, costs: CostCounter) -> None:
    """Add an LSTM's operations to `costs`.

    It is one layer deep, with the batch first. Each direction starts from zero.
    """
    for states, suffix in zip(np.split(outputs, 1 + layer.bidirectional, axis=2), ("", "_reverse"), strict=False):
        earlier = np.pad(states[:, 1:] if suffix else states[:, :-1], ((0, 0), (1, 0), (0, 0)))
        for name, values in ((f"weight_ih_l0{suffix}", inputs), (f"weight_hh_l0{suffix}", earlier)):
            costs.connect(Layer.of(getattr(layer, name).detach().numpy()), values)
        costs.gate(earlier)
