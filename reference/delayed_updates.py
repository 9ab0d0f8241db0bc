"""Scoring a decoder while it learns.

Neighbouring blocks share their label, so a readout that has just learned one block "predicts" the next even on noise.
Here it learns as usual, and decides with the weights that it had some time before.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from reference.arrays import Floats, Ints
from reference.engine import Choice, Engine, EngineWrapper, Response, Update
from reference.network import SATISFACTION, STATE, TRAJECTORY, Network
from reference.session import Truth, state_labels

TRAJECTORY_HOLD_S = 10.0
_RELEASE_EVERY_S = 1.0


def release_blocks(truths: Sequence[Truth], block_s: float) -> dict[str, Ints]:
    """Return, for each readout and block, how many of the first blocks' updates its decision may use.

    Updates on states are released when a cue of the most often cued state ends. After just any cue, the readout
    would lean toward the one state that cannot come next, and noise would score below chance.
    """
    blocks = np.arange(len(truths))
    states = state_labels(truths)
    every = max(1, round(_RELEASE_EVERY_S / block_s))
    hold = round(TRAJECTORY_HOLD_S / block_s)
    ends = np.flatnonzero(np.diff(states)) + 1
    cued = Counter(states[ends - 1][states[ends - 1] >= 0].tolist())
    anchor = min(cued, key=lambda state: (-cued[state], state), default=0)
    released = np.append(0, ends[states[ends - 1] == anchor])
    by_cue = released[np.searchsorted(released, blocks, side="right") - 1]
    return {STATE: by_cue, SATISFACTION: by_cue, TRAJECTORY: np.maximum(blocks - hold, 0) // every * every}


class DelayedUpdates(EngineWrapper):
    """This wrapper lets an engine learn as usual, but decide with earlier weights.

    It must stand around the engine from the start of a recording. Its outputs are worked out in floating point.
    """

    def __init__(self, engine: Engine, network: Network, known: Mapping[str, Ints]) -> None:
        super().__init__(engine)
        self._readouts = network.readouts
        self._known = {name: known[name] for name in network.readouts}
        self._needed = {name: set(blocks.tolist()) for name, blocks in self._known.items()}
        self._weights: dict[str, dict[int, Floats]] = {name: {} for name in network.readouts}
        self._block = 0
        self._remember_weights()

    def _remember_weights(self) -> None:
        if due := [name for name, blocks in self._needed.items() if self._block in blocks]:
            weights = self.engine.weights().readouts
            for name in due:
                oldest = self._known[name][self._block]
                kept = {block: stored for block, stored in self._weights[name].items() if block >= oldest}
                self._weights[name] = kept | {self._block: weights[name]}

    def foresee(self, choice: Choice) -> None:
        """Do nothing, since the action follows from outputs that the engine does not have."""

    def run_reservoir(self, reservoir: str, inputs: Ints) -> Response:
        response = self.engine.run_reservoir(reservoir, inputs)
        outputs = {
            name: self._weights[name][self._known[name][self._block]]
            @ self._readouts[name].assemble(response.state, inputs)
            for name in response.outputs
        }
        return Response(inputs, response.state, outputs)

    def learn(self, updates: Mapping[str, Update]) -> None:
        self.engine.learn(updates)
        self._block += 1
        self._remember_weights()
