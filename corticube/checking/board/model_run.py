"""The end of `check-board`: the user's own model, against `fixed` and against the clock."""

import contextlib
import time
from dataclasses import dataclass

import numpy as np

from corticube.checking.board.assumption import Observation
from corticube.checking.profile import made_up_truth
from corticube.decoding.backends import FIXED
from corticube.decoding.runtime import Pipeline
from corticube.model import Member, Model, integer_network
from corticube.support.progress import progress
from reference.arrays import Array, Floats
from reference.rules import Mode

BLOCKS = 100


@dataclass(frozen=True)
class ModelRun:
    equality: Observation
    timing: Observation  # held if no block took longer than it lasts


def run_model(model: Model, backend: str) -> ModelRun:
    """Run the model on `backend` and on `fixed`, compare their bits, and time each block.

    It runs by the path that decoding takes, on random currents. Unless its readouts are frozen, it learns from made-up
    labels in every block.
    """
    model = model.at_rest()
    differences = []
    times_s = np.zeros(BLOCKS)
    for name, member in model.members.items():
        (expected, _), (found, own_s) = (_run(model, member, runner) for runner in (FIXED, backend))
        times_s += own_s
        differences += [
            model.stage_name(name, what) for what, values in expected.items() if not np.array_equal(values, found[what])
        ]
    equality = f"the first difference is in {differences[0]}" if differences else f"every bit of {BLOCKS} blocks equal"
    block_ms = 1000 * model.timing.block_s
    times_ms = 1000 * times_s[1:]  # the first block starts the graph
    late = int(np.sum(times_ms > block_ms))
    timing = (
        f"median {np.median(times_ms):.3g} ms, slowest {times_ms.max():.3g} ms; "
        f"{late} of {len(times_ms)} blocks over {block_ms:.3g} ms"
    )
    return ModelRun(Observation(not differences, equality), Observation(not late, timing))


def _run(model: Model, member: Member, backend: str) -> tuple[dict[str, Array], Floats]:
    rng = np.random.default_rng(0)
    settings = model.settings.frontend
    steps = model.timing.block_steps
    features = integer_network(member, "check-board").cube.features
    mode = Mode(not model.has_frozen_readouts)
    results: dict[str, Array] = {}
    times_s = np.empty(BLOCKS)
    with (
        contextlib.closing(Pipeline(model, member, backend)) as pipeline,
        progress(f"Running {backend}", BLOCKS) as advance,
    ):
        for block in range(BLOCKS):
            noise = rng.standard_normal(features) + rng.standard_normal((steps, features)) * (
                not model.timing.held_input
            )
            currents_pa = np.clip(
                settings.current_mean_pa + settings.current_spread_pa * noise, 0, settings.current_max_pa
            )
            truth = made_up_truth(model, block)
            start = time.perf_counter()
            outcome = pipeline.step((currents_pa, False), truth, mode)
            times_s[block] = time.perf_counter() - start
            for response in outcome.responses.values():
                results |= {f"readout.{key}'s outputs of block {block}": row for key, row in response.outputs.items()}
            advance()
        results |= {
            f"readout.{key}'s last weights": weights for key, weights in pipeline.engine.weights().readouts.items()
        }
    return results, times_s
