"""What the quantiser tells the user."""

from dataclasses import dataclass

import numpy as np

from compile.kernels import FixedEngine
from compile.network import FixedNetwork
from compile.words import WordUse
from reference.engine import Update
from reference.timing import Timing

PROBE_BLOCKS = 20


@dataclass(frozen=True)
class CompileReport:
    """Holds how full each word is, and how often each stage saturated in a trial run."""

    words: list[WordUse]
    saturations: dict[str, int]  # per stage, during the probe


def probe_saturations(fixed: FixedNetwork, timing: Timing, current_max_pa: float) -> dict[str, int]:
    """Run a copy on currents at the ends of their range, learning random targets, and count saturations."""
    engine = FixedEngine(fixed, timing)
    rng = np.random.default_rng(0)
    for block in range(PROBE_BLOCKS):
        driven = rng.random(fixed.cube.features) < block / (PROBE_BLOCKS - 1)
        inputs = engine.run_cube(np.tile(driven * current_max_pa, (timing.block_steps, 1)))
        for name, reservoir in fixed.reservoirs.items():
            engine.run_reservoir(name, np.resize(inputs, max(len(inputs), reservoir.inputs)))
        engine.learn({name: Update(rng.random(readout.outputs)) for name, readout in fixed.readouts.items()})
    return engine.saturations()
