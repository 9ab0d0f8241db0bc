"""Integer operations shared by the kernels."""

import numba

from reference.arrays import Ints

# For a kernel that makes no array. numba then counts no references to those it is given, which is slow in a short call.
in_place = numba.njit(cache=True, nogil=True, _nrt=False)


@numba.njit(cache=True, inline="always")
def shifted(value: int, exponent: int) -> int:
    """Return ``value * 2**exponent``, rounded down."""
    return value << exponent if exponent >= 0 else value >> -exponent


@numba.njit(cache=True, inline="always")
def through_synapse(product: int, bits: int, as_chip: bool) -> int:
    """Return ``product / 2**bits``: to the nearest with halves away from zero if `as_chip`, or else rounded down."""
    if as_chip and bits:
        return (product + (1 << (bits - 1)) - (product < 0)) >> bits
    return product >> bits


@numba.njit(cache=True, inline="always")
def round_shift(value: int, bits: int) -> int:
    """Return ``value / 2**bits``, rounded to the nearest with halves upward."""
    return (value + (1 << (bits - 1))) >> bits


@numba.njit(cache=True, inline="always")
def round_divide(value: int, divisor: int) -> int:
    """Return ``value / divisor``, rounded to the nearest with halves upward."""
    return (value + (divisor >> 1)) // divisor


@numba.njit(cache=True, inline="always")
def clamp(value: int, lowest: int, highest: int) -> int:
    return min(max(value, lowest), highest)


@numba.njit(cache=True)
def square_root(value: int, at_least: int) -> int:
    """Return the square root rounded down, by Newton's method from the guess `at_least`, which must not be too low."""
    root = at_least
    while root * root > value:
        root = (root + value // root) >> 1
    return root


@numba.njit(cache=True, inline="always")
def dot(left: Ints, right: Ints) -> int:
    """Return the dot product over the length of `left`."""
    total = 0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
