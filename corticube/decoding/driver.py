"""The inner interface to a decoder, for the commands, checks, studies and the live loop."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from corticube.data.labels import cued_truths, require_teachable
from corticube.data.recording import Recording, restart_blocks
from corticube.decoding.amplitudes import AmplitudeWatch
from corticube.decoding.as_trained import truths_of
from corticube.decoding.backends import choose_backend
from corticube.decoding.decision import Decision
from corticube.decoding.runtime import Runtime, Wrap, blocks_of
from corticube.decoding.tally import Tally
from corticube.model import Model
from corticube.support.progress import progress
from reference.arrays import Floats, Ints
from reference.held_back import HeldBack, lessons_known
from reference.rules import Mode
from reference.session import UNKNOWN, stretches

# Voters take turns, and a turn is slow to begin in NEST.
_VOTER_TURN_BLOCKS = 200


class Driver:
    """A model on a backend, from one recording to the next. It trusts its arguments, which `Decoder` checks."""

    model: Model  # as of the last reset; `snapshot` has what it has learned since
    runtime: Runtime
    leftover: Floats  # samples that do not yet fill a block

    def __init__(self, model: Model, backend: str | None = None) -> None:
        self.backend = choose_backend(model, backend)
        self.tally = Tally(model.channels, model.timing.block_s)  # it outlasts a reset, but not a new stream
        self._watch = AmplitudeWatch(model)
        self._adopt(model)

    def feed(self, samples: Floats, mode: Mode) -> list[Decision]:
        """Decodes each block that the samples (any number, channels) complete."""
        length, samples = self.model.timing.block_samples, np.concatenate([self.leftover, samples])
        whole = len(samples) - len(samples) % length
        self.leftover = samples[whole:].copy()
        blocks = samples[:whole].reshape(-1, length, samples.shape[1])
        return self.runtime.decode(blocks, [UNKNOWN] * len(blocks), mode)

    def stream(
        self,
        recording: Recording,
        mode: Mode,
        order: Ints | None = None,
        scored: bool = False,
        wrapper: Wrap | None = None,
    ) -> Iterator[Decision]:
        """Decodes a whole recording from rest, and so each trial. If it is `scored`, lessons act only after a while."""
        model = self.model
        blocks, count = blocks_of(model, recording), recording.sample_count // model.timing.block_samples
        truths = [UNKNOWN] * count
        if mode.adapts or mode.test == "te1":
            truths = truths_of(model, recording)
            require_teachable(truths, recording, model.states, mode)
        self.tally = Tally(model.channels, model.timing.block_s)
        self._watch.done = True  # `blocks_of` has looked, and could name the recording
        self.reset()
        if scored and mode.adapts:
            # A flagged stretch does not end its cue.
            cues = cued_truths(recording, model.states, model.trajectory, model.timing)
            known = lessons_known(cues if order is None else [cues[block] for block in order], model.timing.block_s)
            wrapper = functools.partial(HeldBack, known=known)
        if wrapper:
            for chain in self.runtime.chains.values():
                chain.wrap(wrapper)
        turn = count if order is not None else _VOTER_TURN_BLOCKS if len(model.members) > 1 else 1
        with progress(f"Decoding in {self.backend}", count) as advance:
            for stretch in stretches(count, restart_blocks(recording, model.timing.block_samples)):
                if stretch.start:
                    self.runtime.restart()
                for start in range(stretch.start, stretch.stop, turn):
                    own = slice(start, min(start + turn, stretch.stop))
                    taken = itertools.islice(blocks, own.stop - start)
                    for decision in self.runtime.decode(
                        taken, truths[own], mode, None if order is None else order[own] - start
                    ):
                        yield decision
                        advance()
        self.tally.warn_if_idle(mode, recording.name)

    def snapshot(self) -> Model:
        return replace(self.runtime.snapshot(), leftover=self.leftover)

    def reset(self) -> None:
        self.close()
        self._adopt(self.model.at_rest())

    def close(self) -> None:
        """Releases the backend, and keeps the state."""
        runtime = self.runtime
        try:
            self._adopt(self.snapshot())
        finally:
            runtime.close()

    def _adopt(self, model: Model) -> None:
        self.model, self.leftover = model, model.leftover
        self.runtime = Runtime(model, self.backend, self.tally, self._watch)
