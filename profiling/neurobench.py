"""Any decoder's cost by NeuroBench's definitions (Yik et al. 2025), whatever hardware runs it."""

from dataclasses import dataclass

import numpy as np

from reference.arrays import Array


@dataclass(frozen=True)
class Workload:
    """A workload holds a decoder's footprint and operations.

    The operations are means per block. None is what cannot be counted.
    """

    footprint_bytes: int | None = None  # in the words that it runs with
    effective_macs: float | None = None
    effective_acs: float | None = None
    effective_operations: float | None = None  # both together
    dense_synaptic_operations: float | None = None
    footprint_8bit_bytes: int | None = None  # if every number took one byte
    execution_rate_hz: float | None = None


@dataclass(frozen=True)
class Layer:
    """This describes a layer of weights, as far as counting its operations needs."""

    fan_out: Array  # per source, how many of its weights are not zero
    targets: int

    @staticmethod
    def of(weights: Array) -> "Layer":
        """Return the layer of a weight matrix (targets, sources)."""
        weights = np.atleast_2d(weights)
        return Layer(np.count_nonzero(weights, axis=0), len(weights))


class CostCounter:
    """This adds up a decoder's operations and memory.

    An operation is effective if neither its weight nor its input is zero. A bias is no operation.

    A call of a layer accumulates (AC) if all its inputs are -1, 0 or 1. Any other multiplies and accumulates (MAC).
    """

    def __init__(self) -> None:
        self._macs = self._acs = self._dense = 0.0
        self._numbers = self._bytes = 0

    def add(self, effective: Array, dense: int, inputs: Array) -> None:
        """Count calls of a layer, given the `effective` operations of each and the `inputs` (calls, ...).

        `dense` is the number of dense operations in all the calls together.
        """
        graded = ((inputs != 0) & (np.abs(inputs) != 1)).reshape(len(inputs), -1).any(axis=1)
        self._macs += int(effective[graded].sum())
        self._acs += int(effective[~graded].sum())
        self._dense += dense

    def add_counted(self, macs: float, acs: float, dense: float) -> None:
        """Add operations that were counted elsewhere."""
        self._macs = self._macs + macs
        self._acs = self._acs + acs
        self._dense = self._dense + dense

    def connect(self, layer: Layer, inputs: Array) -> None:
        """Count the calls of a layer, one for each row of `inputs` (..., sources)."""
        calls = inputs.reshape(-1, len(layer.fan_out))
        self.add((calls != 0) @ layer.fan_out, calls.size * layer.targets, calls)

    def gate(self, before: Array) -> None:
        """Count the gates of a GRU or LSTM, which take three products of signals per unit and step.

        One of the three is with the state from `before`.
        """
        self._macs += 2 * before.size + int(np.count_nonzero(before))
        self._dense += 3 * before.size

    def store(self, numbers: int, bytes_each: int) -> None:
        """Count stored numbers: weights, zeros included, biases, and what is held from block to block."""
        self._numbers += numbers
        self._bytes += numbers * bytes_each

    def store_arrays(self, *arrays: Array) -> None:
        for array in arrays:
            self.store(array.size, array.itemsize)

    def workload(self, blocks: int, block_s: float) -> Workload:
        """Return the footprint, and the operations as means over so many blocks."""
        macs, acs = self._macs / blocks, self._acs / blocks
        return Workload(self._bytes, macs, acs, macs + acs, self._dense / blocks, self._numbers, 1 / block_s)
