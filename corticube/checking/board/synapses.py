"""What a connection computes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_matrix

from compile.circuits import Connection
from compile.schedule import RESERVOIR_LATENCY
from compile.words import MIXED_WEIGHT_MAX, WEIGHT_EXPONENTS, WEIGHT_MAX
from corticube.checking.board.assumption import (
    NARROW_MAX,
    OUT,
    RELAY,
    Observation,
    Trial,
    compare,
    expect,
    later,
    padded,
    relayed_layer,
)
from reference.arrays import Floats, Ints

_DOWN = [exponent for exponent in WEIGHT_EXPONENTS if exponent < 0]
_UP = [exponent for exponent in WEIGHT_EXPONENTS if exponent > 0]
_SOURCES = 4
_FORMS = (np.array, csr_matrix)
# Per sign mode: every weight, and the smallest beside the largest.
_MAGNITUDES = np.arange(WEIGHT_MAX + 1).reshape(-1, 16)
_TABLES = (
    _MAGNITUDES,
    -_MAGNITUDES,
    np.append(np.arange(-MIXED_WEIGHT_MAX, MIXED_WEIGHT_MAX + 1, 2), 0).reshape(-1, 16),
)
_ENDS = (
    np.array([[1, WEIGHT_MAX]]),
    -np.array([[1, WEIGHT_MAX]]),
    np.array([[2, MIXED_WEIGHT_MAX, -2, -MIXED_WEIGHT_MAX]]),
)


class _Case(NamedTuple):
    """Describes one connection. Each of its sources in turn sends each payload."""

    weights: Ints
    form: Callable[[Ints], object] = np.array
    exponent: int = 0
    payloads: tuple[int, ...] = (1, -1)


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
    """Try whether every weight is exact, in dense and in sparse connections."""
    return _exact([_Case(table, form) for table in _TABLES for form in _FORMS])


def exponents() -> Trial:
    """Try whether positive weight exponents are exact."""
    return _exact([_Case(_ENDS[(exponent - 1) % len(_ENDS)], form, exponent) for exponent in _UP for form in _FORMS])


def delays() -> Trial:
    """Try whether a delayed connection is exact for payloads and weights of both signs.

    A frozen readout's weights are mostly of mixed sign, and its inputs are counts less their baseline.
    """
    cases = [_Case(table) for table in _TABLES] + [_Case(_ENDS[-1], exponent=exponent) for exponent in _UP]
    cases.append(_Case(np.ones((1, 1), int), payloads=(300, -300, NARROW_MAX, -NARROW_MAX)))
    return _exact(cases, delay=RESERVOIR_LATENCY)


def spike_weights() -> Trial:
    """Try whether weights are exact for spikes without a payload.

    A connection from a LIF is set up for spikes without a payload, and so may compute in another way.
    """
    scaled = [(table, 0) for table in _TABLES] + [(ends, _UP[-1]) for ends in _ENDS]
    return _exact([_Case(matrix, form, exponent, (1,)) for matrix, exponent in scaled for form in _FORMS], spiking=True)


def _exact(cases: list[_Case], delay: int = 0, spiking: bool = False) -> Trial:
    """Build a trial in which every case must give exact sums. Each case has sources and targets of its own."""
    rows = [np.kron(np.array(case.payloads)[:, None], np.eye(case.weights.shape[1], dtype=int)) for case in cases]
    steps = max(map(len, rows)) + 2 + delay
    feed = np.hstack([padded(case_rows, steps - len(case_rows)) for case_rows in rows])
    connections = [
        Connection(
            RELAY,
            case.form(block_diag(*(other.weights * (other is case) for other in cases))),
            OUT,
            exponent=case.exponent,
            delay=delay,
        )
        for case in cases
    ]
    scaled = block_diag(*(case.weights << case.exponent for case in cases))
    return expect(relayed_layer(feed, connections, spiking=spiking), later(feed @ scaled.T, 2 + delay))


def rounding_dense() -> Trial:
    return _rounding(np.array)


def rounding_sparse() -> Trial:
    return _rounding(csr_matrix)


def _rounding(form: Callable[[Ints], object]) -> Trial:
    """Build a trial that shows how a connection rounds at negative exponents.

    Each exponent meets ties of both signs, alone and in sums, with weights of each sign mode.
    """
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
    connections = [Connection(RELAY, form(matrix), OUT, exponent=exponent) for exponent, matrix in matrices.items()]
    products = later(feed, 2)[:, None, :] * sum(matrix * 2.0**exponent for exponent, matrix in matrices.items())
    return Trial(relayed_layer(feed, connections), lambda outputs: _name_rounding(outputs[OUT], products))


def _side_by_side(blocks: list[Ints]) -> list[Ints]:
    """Return a matrix for each block, all into one population, each of which reaches only its own neurons."""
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
