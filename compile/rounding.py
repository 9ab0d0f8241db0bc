"""What a connection does with the bits that a negative weight exponent shifts out."""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from reference.arrays import Ints

# As Loihi 2 does: each synapse's product goes to the nearest integer, halves away from zero.
EACH_PRODUCT = "each-product"
# As Lava's CPU models do: the sum is rounded down. Only models compiled in file format 1 compute so.
SUM = "sum"
COMPILE_AGAIN = (
    "This model was compiled by an earlier release, whose synapses round as Lava's simulator does and a chip does "
    "not. Run corticube compile on it again; it keeps what it has learned."
)
_ROWS_AT_A_TIME = 256


def delivered(weights: Any, payloads: Ints, exponent: int, rounding: str) -> Ints:
    """Return ``weights @ payloads * 2**exponent`` in integers, for a dense or a sparse matrix."""
    payloads = payloads.astype(np.int64)
    if exponent < 0 and rounding == EACH_PRODUCT:
        return _sum_of_rounded(weights, payloads, -exponent)
    # einsum widens as it goes, and so makes no copy of a large matrix.
    total = weights @ payloads if issparse(weights) else np.einsum("ij,j->i", weights, payloads, dtype=np.int64)
    return total << exponent if exponent >= 0 else total >> -exponent


def shifts_of_halves(exponent: int, rounding: str) -> tuple[int, int]:
    """Return the bits that each product of a halved weight loses, and the exponent of the products' sum."""
    product_bits = max(-exponent - 1, 0) if rounding == EACH_PRODUCT else 0
    return product_bits, exponent + 1 + product_bits


def _sum_of_rounded(weights: Any, payloads: Ints, bits: int) -> Ints:
    def nearest(products: Ints) -> Ints:
        return (products + (1 << (bits - 1)) - (products < 0)) >> bits

    if issparse(weights):
        running = np.append(0, np.cumsum(nearest(weights.data * payloads[weights.indices])))
        return np.diff(running[weights.indptr])
    panels = np.split(weights, range(_ROWS_AT_A_TIME, len(weights), _ROWS_AT_A_TIME))
    return np.concatenate([nearest(panel * payloads).sum(axis=1) for panel in panels])
