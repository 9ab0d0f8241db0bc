"""The Givens rotations that take one observation into the readout's triangular factor.

CPUs multiply the low halves of 64-bit lanes quickly. So 16 words are loaded as 8 such lanes, whose low halves are the
even words and whose high halves are the odd ones.
"""

from functools import partial
from itertools import pairwise
from typing import Any

import numba
import numpy as np

from compile.kernels import threads
from compile.kernels.arithmetic import in_place, round_divide, round_shift, square_root
from compile.readout import FEATURE_BITS, ROTATION_BITS
from reference.arrays import Ints
from reference.lanes import load, prefetch, store, total, view, zeros

_WORDS = 16
_PAIRS = 8
_LOW_HALF = (1 << 32) - 1
_UNITY = 1 << ROTATION_BITS
_HALF = 1 << (ROTATION_BITS - 1)
# Rows at a time: few enough to be still in the cache when they are turned.
_PANEL = 8
_AHEAD = 2048  # words by which fetching runs ahead


def rotate(factor: Ints, features: Ints, growth: int, factor_bits: int, norm_bits: int) -> tuple[Ints, int]:
    """Take one observation into `factor`, in place, and return the gain and its norm."""
    count = len(features)
    shift = factor_bits + FEATURE_BITS - norm_bits
    gain = np.zeros(count, np.int32)
    angles = np.empty((count, 3), np.int64)
    norm = np.array([1 << norm_bits, 1 << (2 * norm_bits)])  # and its square
    assert factor.dtype == features.dtype == np.int32
    if len(factor) < threads.WORTH_SPLITTING:
        rotate_in_place(factor, features, growth, shift, angles, norm, gain)
    else:
        _rotate_on_all_cores(factor, features, growth, shift, angles, norm, gain)
    return gain, int(norm[0])


def _rotate_on_all_cores(
    factor: Ints, features: Ints, growth: int, shift: int, angles: Ints, norm: Ints, gain: Ints
) -> None:
    """Do the work of `rotate_in_place` on all cores.

    Rows can be projected independently, and columns turned independently. That takes two passes through memory.

    The first rows depend on no others, so one core finishes them in the first pass. It gets half the others' share.
    """
    count = len(features)
    cores = threads.CORES
    rows = [round(count * ((2 * core + 1) / (2 * cores - 1)) ** 0.5) for core in range(cores)]
    done = rows[0]
    finishing = partial(rotate_in_place, factor, features[:done], growth, shift, angles, norm, gain)
    projecting = [partial(_project, factor, features, growth, shift, angles, *part) for part in pairwise(rows)]
    threads.together([finishing, *projecting])
    _find_angles(angles[done:], norm)
    entries = np.cumsum(count - np.maximum(np.arange(count), done))  # still to be turned, up to each column
    columns = [*np.searchsorted(entries, entries[-1] * np.arange(cores) / cores).tolist(), count]
    threads.together([partial(_turn, factor, angles, gain, max(a, done), count, a, b) for a, b in pairwise(columns)])


@in_place
def rotate_in_place(
    factor: Ints, features: Ints, growth: int, shift: int, angles: Ints, norm: Ints, gain: Ints
) -> None:
    """Take one observation into `factor` on one core, a panel of rows at a time, and update `gain` and `norm`."""
    left = np.int64(0)  # a literal would have numba compile `_turn` a second time
    for start in range(0, len(features), _PANEL):
        stop = min(start + _PANEL, len(features))
        _project(factor, features, growth, shift, angles, start, stop)
        _find_angles(angles[start:stop], norm)
        _turn(factor, angles, gain, start, stop, left, stop)


@numba.njit(cache=True, inline="always")
def _low(pairs: Any) -> Any:
    return pairs << 32 >> 32


@numba.njit(cache=True, inline="always")
def _load_pairs(words: Ints, index: int) -> Any:
    return view(load(words, index, _WORDS), np.int64)


@numba.njit(cache=True, inline="always")
def _spread(word: int) -> Any:
    """Return `word` in every lane. Spread as 32 bits, it comes straight from memory."""
    return _low(view(zeros(np.int32, _WORDS) + word, np.int64))


@in_place
def _project(factor: Ints, features: Ints, growth: int, shift: int, angles: Ints, start: int, stop: int) -> None:
    narrow_growth = np.int32(growth)
    for index in range(start, stop):
        row, whole = factor[index * (index + 1) // 2 :][: index + 1], index - index % _WORDS
        if growth != _UNITY:
            for i in range(len(row)):
                row[i] = round_shift(row[i] * narrow_growth, ROTATION_BITS)
        sums = zeros(np.int64, _PAIRS)
        for i in range(0, whole, _WORDS):
            prefetch(row, i + _AHEAD)
            entries, values = _load_pairs(row, i), _load_pairs(features, i)
            sums = sums + (_low(entries) * _low(values) + (entries >> 32) * (values >> 32))
        projection = total(sums)
        for i in range(whole, len(row)):
            projection += row[np.uint64(i)] * features[np.uint64(i)]
        angles[index, 0] = round_shift(projection, shift)


@in_place
def _find_angles(angles: Ints, norm: Ints) -> None:
    """Write a cosine and a sine beside the projection in each row of `angles`, and update `norm`."""
    for angle in angles:
        projection, before = angle[0], norm[0]
        angle[1], angle[2] = _UNITY, 0
        if projection:
            norm[1] += projection * projection
            norm[0] = square_root(norm[1], before + 2 + min(abs(projection), projection**2 // (2 * before)))
            angle[1] = round_divide(before << ROTATION_BITS, norm[0])
            angle[2] = round_divide(projection << ROTATION_BITS, norm[0])


@numba.njit(cache=True, inline="always")
def _turned(entry: Any, held: Any, cosine: Any, sine: Any) -> Any:
    """Return `entry` and `held` after one rotation. They may be numbers or lanes."""
    turned, carried = entry * cosine - held * sine, entry * sine + held * cosine
    return (turned + _HALF) >> ROTATION_BITS, (carried + _HALF) >> ROTATION_BITS


@numba.njit(cache=True, inline="always")
def _store_pairs(words: Ints, index: int, even: Any, odd: Any) -> None:
    store(words, index, view(even & _LOW_HALF | odd << 32, np.int32))


@in_place
def _turn(factor: Ints, angles: Ints, gain: Ints, start: int, stop: int, left: int, right: int) -> None:
    for top in range(start, stop, _PANEL):
        bottom, turning = min(top + _PANEL, stop), 0
        for index in range(top, bottom):
            turning |= angles[index, 0]
        if not turning:
            continue
        # Up to `whole`, all of the panel's rows have entries, and the gain stays in registers on its way down them.
        whole = left + (min(right, top + 1) - left) // _WORDS * _WORDS
        for column in range(left, whole, _WORDS):
            held, at = _load_pairs(gain, column), np.int64(top * (top + 1) // 2 + column)
            held_even, held_odd = held, held >> 32
            for index in range(np.uint64(top), np.uint64(bottom)):
                prefetch(factor, at + _PANEL * top)  # about the same place in the next panel
                entries, cosine, sine = _load_pairs(factor, at), _spread(angles[index, 1]), _spread(angles[index, 2])
                even, held_even = _turned(_low(entries), _low(held_even), cosine, sine)
                odd, held_odd = _turned(entries >> 32, _low(held_odd), cosine, sine)
                _store_pairs(factor, at, even, odd)
                at += np.int64(index) + 1
            _store_pairs(gain, column, held_even, held_odd)
        for index in range(top, bottom):
            row, cosine, sine = factor[index * (index + 1) // 2 :], angles[index, 1], angles[index, 2]
            for i in range(np.uint64(whole), np.uint64(min(right, index + 1))):
                row[i], gain[i] = _turned(row[i], gain[i], cosine, sine)
