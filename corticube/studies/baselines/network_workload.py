"""Counts a torch network's effective operations, by watching its layers."""

from typing import Any

import numpy as np
import torch
from torch import nn

from profiling.neurobench import Layer, Tally
from reference.arrays import Array


def count_operations(network: nn.Module, windows: Array, median: Array, tally: Tally) -> None:
    """`median` is that of one row. A convolution cannot skip it, since one bias serves all places."""
    first = True

    def watch(layer: nn.Module, given: tuple[torch.Tensor, ...], result: Any) -> None:
        nonlocal first
        inputs = given[0].numpy()
        if first and not isinstance(layer, nn.Conv2d):
            inputs = inputs - np.resize(median, inputs.shape[-1])  # the same in every call, as the bias is
        first = False
        if isinstance(layer, nn.Linear):
            tally.connect(Layer.of(layer.weight.detach().numpy()), inputs)
        elif isinstance(layer, nn.Conv2d):
            effective = _products(layer, given[0] != 0, layer.weight != 0)
            dense = _products(layer, torch.ones_like(given[0][:1]), torch.ones_like(layer.weight))
            tally.add(effective, len(inputs) * int(dense[0]), inputs)
        elif isinstance(layer, nn.LSTM):
            _count_lstm(layer, inputs, result[0].numpy(), tally)

    counted = (layer for layer in network.modules() if isinstance(layer, nn.Linear | nn.Conv2d | nn.LSTM))
    hooks = [layer.register_forward_hook(watch) for layer in counted]
    try:
        with torch.no_grad():
            network(torch.from_numpy(windows))
    finally:
        for hook in hooks:
            hook.remove()


def _products(layer: nn.Conv2d, active: torch.Tensor, present: torch.Tensor) -> Array:
    """Per image."""
    sums = nn.functional.conv2d(active.float(), present.float(), None, layer.stride, layer.padding)
    return sums.double().flatten(1).sum(dim=1).numpy()


def _count_lstm(layer: nn.LSTM, inputs: Array, outputs: Array, tally: Tally) -> None:
    """One layer deep, with the batch first. Each direction starts from zero."""
    for states, suffix in zip(np.split(outputs, 1 + layer.bidirectional, axis=2), ("", "_reverse"), strict=False):
        earlier = np.pad(states[:, 1:] if suffix else states[:, :-1], ((0, 0), (1, 0), (0, 0)))
        for name, values in ((f"weight_ih_l0{suffix}", inputs), (f"weight_hh_l0{suffix}", earlier)):
            tally.connect(Layer.of(getattr(layer, name).detach().numpy()), values)
        tally.gate(earlier)
