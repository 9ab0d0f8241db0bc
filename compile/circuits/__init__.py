"""The part of the decoder that runs on neuron cores, as plain data.

Lava builds one stock process from each population and each connection here, and placement and the energy model
count the same ones, so the three cannot drift apart.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, diags, issparse

from compile.cube import StdpRule
from compile.rounding import EACH_PRODUCT, delivered
from compile.words import DECAY_BITS, LIF_SHIFT
from reference.arrays import Ints

LIF, GRADED, RECTIFIED, PRODUCT, PORT = "lif", "graded", "rectified", "product", "port"


@dataclass(frozen=True)
class Population:
    """Describes a group of neurons of one kind. A PORT has no neurons: it stands for whatever feeds the circuit."""

    kind: str
    size: int
    payload_max: int = 1  # the largest magnitude it can send
    parameters: dict[str, Any] = field(default_factory=dict)
    # The most that it sends upward and downward, if those differ and all of its synapses are positive.
    reach: tuple[int, int] | None = None
    largest: Ints | None = None  # per neuron, where some send far less than `payload_max`


@dataclass(frozen=True)
class Plasticity:
    """Holds a learning connection's rule, the ceilings of its weights, and its traces."""

    rule: StdpRule
    ceilings: Ints
    pre_trace: Ints
    post_trace: Ints


@dataclass(frozen=True)
class Connection:
    """Delivers ``multiplier * weights @ source << exponent`` a step later, and `in_flight` in the first step."""

    source: str
    weights: Any  # an array, or a sparse matrix
    target: str
    port: str = "a_in"
    exponent: int = 0
    multiplier: int = 1
    delay: int = 0  # further steps
    in_flight: Any = 0
    inhibitory: bool = False  # for weights that may all be zero now and must stay at or below it
    plasticity: Plasticity | None = None
    rounding: str = EACH_PRODUCT  # under a negative exponent

    @property
    def is_sparse(self) -> bool:
        return bool(issparse(self.weights))

    def deliver(self, payloads: Ints) -> Ints:
        """Return what the connection adds to each target neuron for these payloads."""
        return delivered(self.weights, self.multiplier * payloads.astype(np.int64), self.exponent, self.rounding)


@dataclass(frozen=True)
class Circuit:
    """Holds the populations of one stage and the connections between them, by name."""

    populations: dict[str, Population]
    connections: dict[str, Connection]

    def into(self, population: str) -> list[Connection]:
        """Return the connections that lead to a population."""
        return [connection for connection in self.connections.values() if connection.target == population]


def diagonal(values: Ints | int, shape: tuple[int, int]) -> csr_matrix:
    """Return a sparse matrix with `values` on its diagonal."""
    return diags(np.broadcast_to(values, min(shape)), shape=shape, format="csr", dtype=np.int32)


def clock(period: int, phases: list[int]) -> Population:
    """Return a population with one neuron per phase, which fires in that step of every period. Steps count from 0."""
    unit = 1 << LIF_SHIFT
    start = unit * (period - 1 - np.array(phases) % period)
    parameters = {"v": start, "du": (1 << DECAY_BITS) - 1, "dv": 0, "bias_mant": unit, "vth": period - 1}
    return Population(LIF, len(phases), parameters=parameters)
