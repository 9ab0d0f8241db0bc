"""Mends a block's missing samples, and re-references it."""

import numpy as np

from reference.arrays import Floats
from reference.frontend.faults import FaultFinder, faulty_channels

# Below this, an average reference would remove much of each channel's own signal.
_MIN_CHANNELS_TO_AVERAGE = 4


def clean(
    block: Floats, last_good: Floats | None, reference: str, faulty: FaultFinder = faulty_channels
) -> tuple[Floats, Floats, bool]:
    """The block without NaN and re-referenced, each channel's last good sample, and whether it is suspect."""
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
