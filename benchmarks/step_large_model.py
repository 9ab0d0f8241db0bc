"""Prints a model's median time per learning block, and the peak memory, from a process that does nothing else."""

import sys

import corticube
from corticube.checking.profile.host import peak_memory_mb
from corticube.checking.profile.timing import STEP, time_blocks
from corticube.data.reading import as_recording
from corticube.decoding.decoder import snapshot_of
from corticube.decoding.runtime import blocks_of
from reference.rules import Mode
from reference.session import Truth

if __name__ == "__main__":
    model = snapshot_of(corticube.load(sys.argv[1]))
    blocks = list(blocks_of(model, as_recording(sys.argv[2])))[:41]
    timings = time_blocks(model, "fixed", blocks, [Truth(block % 2) for block in range(41)], Mode(supervised=True))
    print(sorted(timings.times_s[STEP])[20], peak_memory_mb())
