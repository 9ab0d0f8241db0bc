"""Splits circuits over cores. A core holds neurons of one population, and the synapses that lead to them.

Populations never share a core, however small: Lava's mapper starts a new core for each compiled group, and Intel's
logs give a whole core to a layer of one neuron.
"""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from compile.circuits import PORT, Circuit, Connection
from compile.placement.limits import Board
from reference.arrays import Ints


@dataclass(frozen=True)
class Core:
    """Describes one neuron core: which neurons of a population it holds, and the memory that they take."""

    population: str
    first: int
    neurons: int
    synapses: int
    memory_bytes: int
    synapse_entries: int = 0

    def share_of(self, board: Board) -> float:
        """Return how full the fuller of the core's two memories is, as a fraction."""
        return max(self.memory_bytes / board.bytes_per_core, self.synapse_entries / board.synapse_entries_per_core)


def place(circuits: Mapping[str, Circuit], board: Board) -> list[Core]:
    """Split every population of the circuits over cores, and return those cores."""
    return [
        core
        for stage, circuit in circuits.items()
        for name, population in circuit.populations.items()
        if population.kind != PORT
        for core in _fill(f"{stage}/{name}", population.size, circuit.into(name), board)
    ]


def synapse_entries(incoming: list[Connection], board: Board, first: int, count: int) -> int:
    """Return how many synapse entries a core needs for `count` neurons from `first`.

    Each input that reaches the core has a row there, which takes whole entries.
    """
    total = 0
    for connection in incoming:
        weights = connection.weights
        if connection.is_sparse:
            lengths = np.bincount(weights.indices[weights.indptr[first] : weights.indptr[first + count]])
            total += int(_row_entries(lengths[lengths > 0], connection, board).sum())
        else:
            total += weights.shape[1] * int(_row_entries(np.array(count), connection, board))
    return total


def _row_entries(synapses: Ints, connection: Connection, board: Board) -> Ints:
    return -(-(board.bytes_per_row + synapses * _synapse_bytes(connection, board)) // board.bytes_per_entry)


def _synapse_bytes(connection: Connection, board: Board) -> int:
    if connection.is_sparse:
        return board.bytes_per_sparse_synapse
    return board.bytes_per_plastic_synapse if connection.plasticity else board.bytes_per_dense_synapse


def _fill(population: str, size: int, incoming: list[Connection], board: Board) -> Iterator[Core]:
    """Yield a population's cores, each of which takes the next neurons while they fit.

    A neuron that fits no core gets one of its own, which a rule then refuses.
    """
    synapses = np.zeros(size, int)
    own_bytes = np.full(size, board.bytes_per_neuron)
    shared_bytes = 0
    for connection in incoming:
        stored = _stored_synapses(connection)
        synapses += stored
        own_bytes += stored * _synapse_bytes(connection, board)
        # A core has an axon for each source that reaches it: at most all sources, and at most one per synapse.
        if connection.is_sparse and stored.sum() <= 4 * max(connection.weights.shape):
            own_bytes += stored * board.bytes_per_axon
        else:
            shared_bytes += connection.weights.shape[1] * board.bytes_per_axon
    first = 0
    while first < size:
        filled = shared_bytes + np.cumsum(own_bytes[first : first + board.neurons_per_core])
        counts = range(1, int(np.searchsorted(filled, board.bytes_per_core, side="right")) + 1)
        entries = partial(synapse_entries, incoming, board, first)
        count = max(1, bisect_right(counts, board.filled_entries_per_core, key=entries))
        stored_here = int(synapses[first : first + count].sum())
        yield Core(population, first, count, stored_here, int(filled[count - 1]), entries(count))
        first += count


def _stored_synapses(connection: Connection) -> Ints:
    """Return how many synapses are stored for each target neuron. A dense connection stores its zeros too."""
    rows, columns = connection.weights.shape
    return np.diff(connection.weights.indptr) if connection.is_sparse else np.full(rows, columns)
