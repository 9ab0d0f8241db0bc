"""Holds the kernel that follows the units' rates against the plain rule, which only `nest` runs."""

import itertools
from collections.abc import Iterator

import numpy as np

from corticube.checking.verification.measures import CheckResult, equal
from corticube.data.recording import Recording
from corticube.decoding.runtime import blocks_of
from corticube.model import Member, Model
from reference.arrays import Bools, Floats, Ints
from reference.frontend.rates import RateFollower
from reference.frontend.rates.exercise import exercising_counts
from reference.frontend.stage import FrontEnd
from reference.label_evidence import stretches_of

RECORDED, MADE_UP = "equal inputs", "made-up faults"  # the two modes


def same_following(
    model: Model, member: Member, source: Recording, blocks: int
) -> Iterator[tuple[str, str, CheckResult, int]]:
    """Yield each comparison's stage, mode, result and number of blocks. A model of voltages has none."""

    def start(plain: bool = False) -> FrontEnd:
        return FrontEnd(model.settings.frontend, model.timing, member.frontend.at_rest(), plain)

    frontend = start()
    if not frontend.follower:
        return
    features, suspect = zip(*map(frontend.features, itertools.islice(blocks_of(model, source), blocks)), strict=True)
    made_up, marked = exercising_counts(frontend.follower)
    stimuli = {
        RECORDED: (np.concatenate(features), np.array(suspect)),
        MADE_UP: (made_up * frontend.follower.rates.count, marked),
    }
    for mode, (counts, marks) in stimuli.items():
        plain_counts, plain_faults = _followed(start(plain=True).follower, counts, marks)
        kernel_counts, kernel_faults = _followed(start().follower, counts, marks)
        yield "frontend.faults", mode, equal(plain_faults[:, None], kernel_faults[:, None]), len(counts)
        yield "frontend.counts", mode, equal(plain_counts, kernel_counts), len(counts)


def _followed(follower: RateFollower | None, counts: Floats, marked: Bools) -> tuple[Floats, Ints]:
    """Return the followed counts and the faults. Blocks that are alike in their mark go in one call, as in `run`."""
    assert follower
    runs = sorted(stretches_of(marked) + stretches_of(~marked), key=lambda run: run.start)
    followed, faults = zip(*(follower.step(counts[run], bool(marked[run.start])) for run in runs), strict=True)
    return np.concatenate(followed), np.concatenate(faults)
