"""What a connection computes."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix

from compile.circuits import Connection
from compile.words import MIXED_WEIGHT_MAX, WEIGHT_EXPONENTS, WEIGHT_MAX
from corticube.checking.board.assumption import IN, OUT, Observation, Trial, compare, expect, later, layer, padded
from reference.arrays import Floats, Ints

_DOWN = [exponent for exponent in WEIGHT_EXPONENTS if exponent < 0]
_UP = [exponent for exponent in WEIGHT_EXPONENTS if exponent > 0]
_SOURCES = 4


def _away(values: Floats) -> Floats:
    return np.sign(values) * np.floor(np.abs(values) + 0.5)


# From the scaled products, with the sources on the last axis. The first is ours; the others name what a chip did.
_ROUNDINGS: dict[str, Callable[[Floats], Floats]] = {
    "each product rounded half away from zero": lambda products: _away(products).sum(axis=-1),
    "each product rounded half up": lambda products: np.floor(products + 0.5).sum(axis=-1),
    "each product rounded half to even": lambda products: np.rint(products).sum(axis=-1),
    "each product floored": lambda products: np.floor(products).sum(axis=-1),
    "each product cut toward zero": lambda products: np.trunc(products).sum(axis=-1),
    "the sum rounded": lambda products: _away(products.sum(axis=-1)),
    "the sum floored": lambda products: np.floor(products.sum(axis=-1)),
}


def weights() -> Trial:
    """Every weight of each sign mode, in a dense and a sparse connection that add up in one port."""
    magnitudes = np.arange(WEIGHT_MAX + 1).reshape(-1, 16)
    mixed = np.append(np.arange(-MIXED_WEIGHT_MAX, MIXED_WEIGHT_MAX + 1, 2), 0).reshape(-1, 16)
    matrices = _side_by_side([magnitudes, -magnitudes, mixed])
    feed = padded(np.eye(16, dtype=int))
    connections = [Connection(IN, form(matrix), OUT) for matrix in matrices for form in (np.array, csr_matrix)]
    return expect(layer(feed, connections), later(2 * feed @ np.sum(matrices, axis=0).T))


def exponents() -> Trial:
    feed = padded([[1, 0], [0, 1], [-1, 0], [0, -1]])
    matrices = _side_by_side([np.array([[1, WEIGHT_MAX]])] * (2 * len(_UP)))
    forms = [(form, exponent) for exponent in _UP for form in (np.array, csr_matrix)]
    connections = [
        Connection(IN, form(matrix), OUT, exponent=exponent)
        for matrix, (form, exponent) in zip(matrices, forms, strict=True)
    ]
    scaled = sum(matrix * 2**exponent for matrix, (_, exponent) in zip(matrices, forms, strict=True))
    return expect(layer(feed, connections), later(feed @ np.transpose(scaled)))


def rounding_dense() -> Trial:
    return _rounding(np.array)


def rounding_sparse() -> Trial:
    return _rounding(csr_matrix)


def _rounding(form: Callable[[Ints], object]) -> Trial:
    """Each exponent meets ties of both signs, alone and in sums, with weights of each sign mode."""
    rng = np.random.default_rng(0)
    powers = 2 ** np.arange(len(_DOWN))
    alone = np.outer(np.concatenate([powers, -powers]), [1, 0, 0, 0])
    feed = padded(np.vstack([alone, rng.integers(-40, 41, (16, _SOURCES))]))
    # At exponent -1 a mixed, and so even, weight would never round.
    modes = [("excitatory", "inhibitory", "mixed")[(-1 - exponent) % 3] for exponent in _DOWN]
    blocks = []
    for mode in modes:
        odd = np.column_stack([[1, 3, 5, 127], rng.integers(0, 128, (4, _SOURCES - 1))])
        blocks.append({"excitatory": odd, "inhibitory": -odd, "mixed": odd * [[2], [-2], [2], [-2]]}[mode])
    matrices = dict(zip(_DOWN, _side_by_side(blocks), strict=True))
    connections = [Connection(IN, form(matrix), OUT, exponent=exponent) for exponent, matrix in matrices.items()]
    products = later(feed)[:, None, :] * sum(matrix * 2.0**exponent for exponent, matrix in matrices.items())
    return Trial(layer(feed, connections), lambda outputs: _name_rounding(outputs[OUT], products))


def _side_by_side(blocks: list[Ints]) -> list[Ints]:
    """Matrices into one population, each of which reaches only its own neurons."""
    return [np.vstack([block * (other == own) for other, block in enumerate(blocks)]) for own in range(len(blocks))]


def _name_rounding(seen: Ints, products: Floats) -> Observation:
    ours, *others = _ROUNDINGS
    observation = compare(seen, _ROUNDINGS[ours](products).astype(np.int64), "sums")
    if observation.held:
        return observation
    matching = [name for name in others if np.array_equal(seen, _ROUNDINGS[name](products))]
    return Observation(
        False, f"{observation.seen}; " + (f"they fit {' or '.join(matching)}" if matching else "no known rule fits")
    )
