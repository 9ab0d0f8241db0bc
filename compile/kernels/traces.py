"""The integer traces."""

from dataclasses import replace

import numpy as np

from compile.kernels.arithmetic import in_place
from compile.traces import KEEP_BITS, FixedTraces
from reference.arrays import Floats, Ints


class IntegerTraces:
    """Runs the leaky traces of a pulsed cube's spikes."""

    saturations = 0  # its word holds a neuron that never stops firing

    def __init__(self, model: FixedTraces) -> None:
        self._model = model
        self._keep = model.keep.astype(np.int32)
        self._state = model.state.astype(np.int32)

    def step(self, inputs: Ints) -> Floats:
        return self.run(np.asarray(inputs, np.int64)[None])[0]

    def run(self, patterns: Ints) -> Floats:
        """Take a row of spike patterns for each block, and return a row of traces for each."""
        model = self._model
        seen = np.empty(patterns.shape)
        _follow(self._keep, self._state, model.state_bits, model.steps, model.counted_steps, patterns, seen)
        return seen

    def snapshot(self) -> FixedTraces:
        return replace(self._model, state=self._state.astype(np.int64))


@in_place
def _follow(keep: Ints, state: Ints, bits: int, steps: int, counted_steps: int, patterns: Ints, seen: Floats) -> None:
    assert patterns.shape[1] == len(state)
    half, scale = np.int32(1 << (KEEP_BITS - 1)), 1 / (1 << bits)
    for block in range(len(patterns)):
        for step in range(steps):
            for i in range(len(state)):
                kept = np.int32(np.int32(keep[i] * state[i]) + half) >> np.int32(KEEP_BITS)
                state[i] = kept + (np.int32(patterns[block, i] >> step & 1) << np.int32(bits))
            for i in range(len(state) if step == counted_steps - 1 else 0):
                seen[block, i] = state[i] * scale
