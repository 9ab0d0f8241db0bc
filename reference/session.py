"""A recording as the engine packages see it: blocks of samples, and what is known about each."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from reference.arrays import Floats, Ints


@dataclass(frozen=True, slots=True)
class Truth:
    """A truth holds what is known about one block. A flag of None leaves the choice to the mode."""

    state: int | None = None
    trajectory: Floats | None = None
    satisfied: bool | None = None
    update_actor: bool | None = None
    update_critic: bool | None = None
    update_reinforcement: bool | None = None

    @property
    def is_trainable(self) -> bool:
        """Return whether the actor may learn something from this block."""
        return self.update_actor is not False and (self.state is not None or self.trajectory is not None)


_PIECE_BLOCKS = 20, 60
UNKNOWN = Truth()
# For a block whose signal is faulty: not even the critic's own verdict may change a weight.
UNUSABLE = Truth(update_actor=False, update_critic=False, update_reinforcement=False)


@dataclass(frozen=True)
class Session:
    """A session gives the blocks of one recording, and what is known about each.

    `blocks` is called once per pass, so the samples need not stay in memory.
    """

    blocks: Callable[[], Iterable[Floats]]
    truths: Sequence[Truth]
    restarts: Sequence[int] = ()  # the blocks, such as a trial's first, into which no memory may cross

    def unbroken(self) -> Iterator["Session"]:
        """Yield the stretches from one restart to the next.

        They share one pass, so read each once, whole and in turn.
        """
        blocks = iter(self.blocks())
        for own in stretches(len(self.truths), self.restarts):
            length = own.stop - own.start if own.stop < len(self.truths) else None
            yield Session(functools.partial(itertools.islice, blocks, length), self.truths[own])

    def excerpt(self, start: int, stop: int) -> "Session":
        """Return the session of the blocks from `start` up to `stop`."""
        restarts = restarts_within(self.restarts, slice(start, stop))
        return Session(lambda: itertools.islice(self.blocks(), start, stop), self.truths[start:stop], restarts)


def stretches(blocks: int, restarts: Sequence[int]) -> list[slice]:
    """Return the slices into which the restarts cut so many blocks."""
    return [slice(*pair) for pair in itertools.pairwise([0, *restarts, blocks])]


def restarts_within(restarts: Sequence[int], part: slice) -> list[int]:
    """Return the restarts that lie inside `part`, counted from its start."""
    return [block - part.start for block in restarts if part.start < block < part.stop]


def state_labels(truths: Sequence[Truth]) -> Ints:
    """Return the state of each block, with -1 where there is none."""
    return np.array([-1 if truth.state is None else truth.state for truth in truths], np.int64)


def shuffled_cue_order(truths: Sequence[Truth], rng: np.random.Generator, restarts: Sequence[int] = ()) -> Ints:
    """Return the indices of all blocks with the cues in random order, so that the past foretells no switch.

    No cue is moved past a restart.

    A trajectory alone has no cues, so it is cut at random.
    """
    order: list[Ints] = []
    for own in stretches(len(truths), restarts):
        states = state_labels(truths[own])
        edges = np.flatnonzero(np.diff(states)) + 1
        if states.max() < 0:
            edges = np.cumsum(rng.integers(*_PIECE_BLOCKS, len(states) // _PIECE_BLOCKS[0]))
        cues = np.split(np.arange(own.start, own.stop), edges)
        order += [cues[index] for index in rng.permutation(len(cues))]
    return np.concatenate(order)
