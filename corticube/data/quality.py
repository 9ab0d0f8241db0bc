"""Finds channels that are flat, clipped or missing."""

from dataclasses import dataclass

import numpy as np

from corticube.data.recording import Recording, read_blocks
from reference.frontend.faults import FaultFinder, faulty_channels


@dataclass(frozen=True)
class Quality:
    blocks: int
    flagged_blocks: int
    faulty_share: dict[str, float]  # per channel with any fault, the share of the blocks that hold some signal


def assess(recording: Recording, block_samples: int, find_faults: FaultFinder = faulty_channels) -> Quality:
    """Count a recording's blocks and those with a fault, and find how often each channel is at fault."""
    rows = range(len(recording.channels))
    counts = np.zeros(len(recording.channels))
    blocks = 0
    flagged = 0
    dead = 0
    for block in read_blocks(recording, rows, block_samples):
        faulty = find_faults(block)
        blocks = blocks + 1
        flagged = flagged + bool(faulty.any())
        if faulty.all():  # a dropout of the whole recording is no channel's fault
            dead += 1
        else:
            counts += faulty
    shares = {
        name: count / (blocks - dead) for name, count in zip(recording.channels, counts.tolist(), strict=True) if count
    }
    return Quality(blocks, flagged, shares)
