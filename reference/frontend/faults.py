"""Faulty signal: which channels cannot be trusted, which are held as dead, and how a block is mended."""

import zlib
from collections.abc import Callable

import numba
import numpy as np

from reference.arrays import Bools, Floats, Ints

FaultFinder = Callable[[Floats], Bools]
# A live signal does not sit at its own highest or lowest value for this many samples, or for a quarter of a block.
_STUCK_SAMPLES = 5
DEAD_AFTER_S = 1.0
_FEWEST_COMPARED = 20  # values in a block; fewer can repeat by chance
# With more gone, it is the recording that has failed.
_MOST_HELD = 0.25
# Below this, an average reference would remove much of each channel's own signal.
_MIN_CHANNELS_TO_AVERAGE = 4


@numba.njit(cache=True)
def faulty_channels(block: Floats) -> Bools:
    """Return which channels of a block (samples, channels) that hold NaN or infinity, or are flat or clipped."""
    samples, channels = block.shape
    lowest, highest, poison = block[0].copy(), block[0].copy(), np.zeros(channels)
    for row in block:
        for channel in range(channels):
            lowest[channel] = row[channel] if row[channel] < lowest[channel] else lowest[channel]
            highest[channel] = row[channel] if row[channel] > highest[channel] else highest[channel]
            poison[channel] += 0 * row[channel]
    at_lowest, at_highest = np.zeros(channels), np.zeros(channels)
    for row in block:
        for channel in range(channels):
            at_lowest[channel] += row[channel] == lowest[channel]
            at_highest[channel] += row[channel] == highest[channel]
    return np.isnan(poison) | (np.maximum(at_lowest, at_highest) >= max(_STUCK_SAMPLES, samples // 4))


def checksum(block: Floats) -> int | None:
    """Return a number that two blocks share only if they are equal; None if they are so short that they may well be."""
    if len(block) < _STUCK_SAMPLES or block.size < _FEWEST_COMPARED:
        return None
    return zlib.crc32(np.ascontiguousarray(block, float).data)


def missing_channels(block: Floats) -> Bools:
    """Return which channels of a block hold NaN or infinity."""
    return ~np.isfinite(block).all(axis=0)


def held_channels(faulty_blocks: Ints, block_s: float) -> Bools:
    """Return which channels to hold as dead. None are held if too many are dead.

    `faulty_blocks` counts, per channel, the latest blocks in a row that were faulty.
    """
    dead = faulty_blocks * block_s >= DEAD_AFTER_S
    return dead & (dead.sum() <= min(max(1, _MOST_HELD * len(dead)), len(dead) - 1))


def with_stand_ins(block: Floats, held: Bools) -> Floats:
    """Return the block with each held channel replaced by the mean of the others.

    That mean moves neither an average reference nor, much, a spatial filter.
    """
    return np.where(held, block[:, ~held].mean(axis=1, keepdims=True), block)


def clean(
    block: Floats, last_good: Floats | None, reference: str, faulty: FaultFinder = faulty_channels
) -> tuple[Floats, Floats, bool]:
    """Return the block without NaN and re-referenced, each channel's last good sample, and whether it is suspect."""
    suspect = bool(np.count_nonzero(faulty(block)))
    if suspect:
        finite = np.isfinite(block)
        if last_good is None:  # a step from zero to the DC offset would make the filters ring
            last_good = np.where(finite.any(axis=0), block[finite.argmax(axis=0), np.arange(block.shape[1])], 0.0)
        window = np.vstack([last_good, block])
        rows = np.where(finite, np.arange(1, len(window))[:, None], 0)
        block = np.take_along_axis(window, np.maximum.accumulate(rows), axis=0)
    last_good = block[-1].copy()
    if reference == "average" and block.shape[1] >= _MIN_CHANNELS_TO_AVERAGE:
        block = block - np.add.reduce(block, axis=1, keepdims=True) / block.shape[1]
    return block, last_good, suspect
