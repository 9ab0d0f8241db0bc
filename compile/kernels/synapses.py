"""A dense connection of even 8-bit weights, which are stored halved."""

from typing import NamedTuple

import numpy as np

from compile.kernels import threads
from compile.kernels.arithmetic import in_place
from compile.rounding import shifts_of_halves
from reference.arrays import Ints
from reference.lanes import add_pairs, cast, load, padded, prefetch, rounded_product, total, zeros

_LANES = 32
_PAIRS = 16
_MOST_BITS = 7  # that a product of a halved weight can lose, at the lowest exponent
# So many columns' payloads stay in the first-level cache for so many rows. A rounded remainder is at most 128, so an
# int16 lane also holds its sum over a span.
_SPAN = 128 * _LANES
_PANEL = 8


class Synapses(NamedTuple):
    """Holds a dense connection's halved weights, its shifts, and the room that the kernels work in."""

    halves: Ints  # with at least `_LANES` columns
    product_bits: int  # each product loses so many
    sum_exponent: int  # and the sum is shifted by this, rounding down
    parts: Ints  # room for the payloads, as `split_payloads` lays them out
    totals: Ints  # room for each row's sum; zero between calls


def connect(halves: Ints, exponent: int, rounding: str) -> Synapses:
    """Return the synapses that compute ``2 * halves @ payloads * 2**exponent``.

    Payloads fit 16 bits, and the quantiser keeps each sum within 32.
    """
    product_bits, sum_exponent = shifts_of_halves(exponent, rounding)
    assert product_bits <= _MOST_BITS
    weights = padded(halves, _LANES, np.int8) if halves.shape[1] < _LANES else np.ascontiguousarray(halves, np.int8)
    parts = padded(np.zeros((2, halves.shape[1])), _LANES, np.int16)
    return Synapses(weights, product_bits, sum_exponent, parts, np.zeros(len(halves), np.int32))


def deliver(halves: Ints, payloads: Ints, exponent: int, rounding: str) -> Ints:
    """Return ``2 * halves @ payloads * 2**exponent``, for a connection that is used only once."""
    sums = np.zeros(len(halves), np.int64)
    add_delivery(connect(halves, exponent, rounding), payloads, sums)
    return sums


def add_delivery(synapses: Synapses, payloads: Ints, sums: Ints) -> None:
    """Add to `sums` what the synapses deliver for these payloads. A large matrix is spread over the cores."""
    split_payloads(synapses, np.ascontiguousarray(payloads, np.int64))
    if synapses.halves.size < threads.WORTH_SPLITTING:
        add_sums(synapses, sums, 0, len(sums))
    else:
        threads.split(lambda start, stop: add_sums(synapses, sums, start, stop), len(sums))


@in_place
def split_payloads(synapses: Synapses, payloads: Ints) -> None:
    """Split each payload into a whole part and a remainder, in `synapses.parts`.

    The products of the whole part need no rounding. The remainder has 15 bits below the point.

    Both have the payload's sign, so rounding the second product away from zero rounds the sum of the two so. The
    remainder is made larger by its last bit: enough to tip a half away from zero, and too little to move anything else.
    A row's last vector of weights overlaps the one before, and meets zeros where it does.
    """
    bits, parts, columns = synapses.product_bits, synapses.parts, synapses.halves.shape[1]
    assert len(payloads) <= columns
    for column in range(len(payloads)):
        whole = (payloads[column] + ((payloads[column] >> 63) & ((1 << bits) - 1))) >> bits
        remainder = payloads[column] - (whole << bits)
        parts[0, column], parts[1, column] = whole, (remainder << (15 - bits)) + (remainder > 0) - (remainder < 0)
    overlap = parts.shape[1] - columns
    for column in range(columns - 1, columns - 1 - columns % _LANES, -1):
        for part in range(2):
            parts[part, column + overlap], parts[part, column] = parts[part, column], 0


@in_place
def add_sums(synapses: Synapses, sums: Ints, start: int, stop: int) -> None:
    """Add to `sums`, from row `start` up to `stop`, what the payloads of the last `split_payloads` deliver."""
    halves, bits, exponent, parts, totals = synapses
    columns, width = halves.shape[1], parts.shape[1]
    for top in range(start, stop, _PANEL):
        bottom = min(top + _PANEL, stop)
        for first in range(0, width, _SPAN):
            for row in range(top, bottom):
                wide, narrow = zeros(np.int32, _PAIRS), zeros(np.int16, _LANES)
                for column in range(first, min(first + _SPAN, width), _LANES):
                    at = row * columns + min(column, columns - _LANES)
                    prefetch(halves, at + _PANEL * columns)
                    weights = cast(load(halves, at, _LANES), np.int16)
                    wide = wide + add_pairs(cast(weights, np.int32) * cast(load(parts, column, _LANES), np.int32))
                    if bits:
                        narrow = narrow + rounded_product(weights, load(parts, width + column, _LANES))
                totals[np.uint64(row)] += total(wide + add_pairs(cast(narrow, np.int32)))
    for row in range(np.uint64(start), np.uint64(stop)):
        sums[row] += np.int64(totals[row]) << max(exponent, 0) >> max(-exponent, 0)
        totals[row] = 0


@in_place
def add_deliveries(synapses: Synapses, payloads: Ints, sums: Ints) -> None:
    """Add what each row of `payloads` delivers to the same row of `sums`."""
    for row in range(len(payloads)):
        split_payloads(synapses, payloads[row])
        add_sums(synapses, sums[row], np.int64(0), sums.shape[1])
