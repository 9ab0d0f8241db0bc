"""Shows, block for block, that the compiled decoder is the one that NEST defines."""

import itertools
import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Final, Literal

import numpy as np

from corticube.checking.verification import coverage, following, lockstep, pairs, traffic
from corticube.checking.verification.kinds import COMPARISONS
from corticube.checking.verification.measures import FAILED, NOT_EXERCISED, PASSED, CheckResult, equal
from corticube.checking.verification.parameters import same_parameters
from corticube.checking.verification.summary import NOT_RUN
from corticube.checking.verification.traces import SPIKES, Trace, run_forced, run_free
from corticube.data.labels import require_labelled
from corticube.data.reading import Source, as_recording
from corticube.data.recording import Recording
from corticube.decoding import backends
from corticube.decoding.as_trained import truths_of
from corticube.decoding.backends import BACKENDS, FIXED, FLOAT, LAVA, LAVA_GRAPHS, NEST
from corticube.decoding.decision import Decision
from corticube.decoding.decoder import Decoder, snapshot_of
from corticube.decoding.runtime import Runtime, run_frontend
from corticube.model import Model, integer_network
from lava_processes.runtime.environment import SETUP_COMMAND, LavaMissingError
from reference.arrays import Floats
from reference.engine import EngineWrapper
from reference.errors import InputError, InputWarning
from reference.nest_backend.cube import HOW_TO_GET_NEST, has_nest
from reference.rules import Mode
from reference.session import Truth

DEFAULT_BLOCKS = 200
ALL_BLOCKS: Final = "all"
# Running freely, both the difference and its bound are averages, which 200 blocks leave uncertain.
DECISION_BLOCKS = 3000
_WITHOUT_LAVA = f"Lava is not set up. Run {SETUP_COMMAND}"
_WITHOUT_NEST = f"NEST is not installed. {HOW_TO_GET_NEST}"

Row = dict[str, Any]


def verify(
    decoder: Decoder, recording: Source, *, blocks: int | Literal["all"] = DEFAULT_BLOCKS, backend: str = LAVA
) -> dict[str, Any]:
    """Compare nest with float, float with fixed, and fixed with lava, on a recording's first `blocks`.

    With ``blocks="all"`` they are compared on the whole recording. All start from rest, with STDP and every readout
    learning; `decoder` is not changed. Float and fixed decisions are compared on up to 3,000 blocks, however few
    `blocks` are asked for. Fixed and lava also play a short session of their own, with the messages that `decode` and
    `live` send. A network whose stored values are wrong is not run. A stage that the recording did not exercise does
    not pass, and neither does a pair whose NEST or Lava is missing.
    With `backend` "loihi2", a board takes the place of Lava's simulator (untested on hardware).
    Returns what ``corticube verify --json`` prints.
    """
    if blocks != ALL_BLOCKS and (isinstance(blocks, str) or blocks < 1):
        raise InputError(f'The number of blocks must be at least 1, or "all" for the whole recording, not {blocks}.')
    stored = snapshot_of(decoder)
    source = as_recording(recording, decoder.channels)
    try:
        require_comparable(stored, backend, "verify")
        has_lava = True
    except LavaMissingError:
        if BACKENDS[backend].on_board:
            raise
        has_lava = False
    truths = truths_of(stored, source)
    count = len(truths) if isinstance(blocks, str) else min(blocks, len(truths))
    truths = truths[: max(count, DECISION_BLOCKS)]
    require_labelled(truths[:count], source, stored.states, stored.trajectory)
    comparisons = []
    for name, member in stored.members.items():
        results = same_parameters(stored, member.network, integer_network(member, "verify"))
        comparisons += _rows(stored, name, "float/fixed", results, count)
    # The kernels trust their indices and shapes, and a board's time is dear.
    if not all(row["passed"] for row in comparisons):
        return _verdict(stored, comparisons)
    model = stored.at_rest()
    spikes = np.zeros(2, int)
    for name, member in model.members.items():
        for stage, mode, result, compared in following.same_following(model, member, source, len(truths)):
            comparisons.append(_describe("nest/float", model.stage_name(name, stage), mode, result, compared))
        rows, counted = _compare_stages(model, name, source, truths[:count], backend, has_lava)
        comparisons += rows + _compare_cubes(model, name, source)
        spikes += counted
        if has_lava:
            comparisons += _compare_traffic(model, name, source, backend, len(truths))
    rows, decisions_equal = _compare_decisions(model, source, len(truths))
    rows += _compare_in_bulk(model, source)
    return _verdict(model, comparisons + rows, float(spikes[0] / spikes[1]) if spikes[1] else None, decisions_equal)


def require_comparable(model: Model, backend: str, needed_by: str) -> None:
    """Raise an error unless `backend` can be expected to equal `fixed` bit for bit on this model."""
    if backend not in LAVA_GRAPHS:
        raise InputError(f"verify compares fixed with {' or with '.join(LAVA_GRAPHS)}, not with {backend}.")
    networks = [integer_network(member, needed_by) for member in model.members.values()]
    backends.choose_backend(model, backend)
    if BACKENDS[backend].on_board and any(network.cube.stdp for network in networks):
        raise InputError(
            "A chip rounds STDP with random numbers of its own, so no bit equality can be expected. "
            "Compile with --freeze stdp."
        )


def _compare_stages(
    model: Model, name: str, source: Recording, truths: Sequence[Truth], backend: str, has_lava: bool
) -> tuple[list[Row], tuple[int, int]]:
    """Compare every stage of one member in each pair of backends.

    Return the rows, and two counts: float's spikes that fixed has on the same step, and all of float's spikes.
    """
    member = model.members[name]
    stimulus = list(
        zip(run_frontend(model, member, source), coverage.with_dissatisfaction(model, truths), strict=False)
    )
    flagged = sum(suspect for (_, suspect), _ in stimulus)

    def free(runner: str) -> Trace:
        return run_free(model, member, runner, stimulus)

    def led(runner: str, leader: Trace, restarted: bool = False) -> Trace:
        return run_forced(model, member, runner, stimulus, leader, restarted)

    def judge(pair: str, results: pairs.CheckResults, leader: Trace) -> list[Row]:
        idle = coverage.idle_stages(member, leader, flagged)
        return _rows(model, name, pair, coverage.marked(results, idle), len(truths))

    def not_run(pair: str, trace: Trace, reason: str) -> list[Row]:
        nothing = [(stage, pairs.FREE_RUNNING, equal(np.empty(0), np.empty(0))) for stage in trace.stages]
        outcome = {"value": None, "passed": False, "status": NOT_RUN, "reason": reason}
        return [row | outcome for row in _rows(model, name, pair, iter(nothing), blocks=0)]

    # The traces of a long recording are large, so each is dropped once its pairs are judged.
    floating = free(FLOAT)
    if has_nest():
        results = pairs.same_results(led(NEST, floating), free(NEST), floating, pairs.ROUNDING_ERROR)
        rows = judge("nest/float", results, floating)
    else:
        rows = not_run("nest/float", floating, _WITHOUT_NEST)
    float_spikes = np.array(floating.stages[SPIKES])
    del floating
    fixed = free(FIXED)
    comparison = COMPARISONS[model.kind]
    led_float = led(FLOAT, fixed, restarted=comparison.restarts_reservoirs)
    rows += judge("float/fixed", pairs.close_results(member, led_float, fixed, comparison.tolerances), fixed)
    del led_float
    if has_lava:
        lava = free(backend)
        rows += judge(f"fixed/{backend}", pairs.same_results(led(FIXED, lava), fixed, lava, tolerance=0), lava)
    else:
        rows += not_run(f"fixed/{backend}", fixed, _WITHOUT_LAVA)
    # Both integer backends report a frozen readout's weights from the same array, so that row could not fail.
    stored_weights = [f"readout.{readout}.weights" for readout in integer_network(member, "verify").frozen_readouts]
    unfailing = {(f"fixed/{backend}", model.stage_name(name, stage)) for stage in stored_weights}
    rows = [row for row in rows if (row["pair"], row["stage"]) not in unfailing]
    return rows, (int(np.sum(float_spikes & fixed.stages[SPIKES])), int(float_spikes.sum()))


def _compare_cubes(model: Model, name: str, source: Recording) -> list[Row]:
    member = model.members[name]
    steps = model.timing.block_steps
    frontend_output = itertools.islice(run_frontend(model, member, source), math.ceil(lockstep.STEPS / steps))
    currents = [currents_pa for currents_pa, _ in frontend_output]
    cubes = member.network.cube, integer_network(member, "verify").cube
    results = lockstep.close_cubes(*cubes, np.concatenate(currents), steps, COMPARISONS[model.kind].cubes)
    return _rows(model, name, "float/fixed", results, len(currents))


def _compare_traffic(model: Model, name: str, source: Recording, backend: str, searched_blocks: int) -> list[Row]:
    """Compare one voter at a time, since each would hold a Lava process."""
    alone = replace(model, members={name: model.members[name]})
    results, blocks = traffic.same_traffic(alone, source, backend, searched_blocks)
    return _rows(model, name, f"fixed/{backend}", results, blocks)


def _compare_decisions(model: Model, source: Recording, blocks: int) -> tuple[list[Row], float | None]:
    """Compare decisions as `step`, `run` and `live` make them. Also return the share of equal decided states."""
    # The critic is shown the cue, so that a tie between two states cannot change its input.
    mode = Mode(supervised=not model.has_frozen_readouts, test="te1" if model.has_critic else "te2")
    control_model, control_wrapper = COMPARISONS[model.kind].control(model)
    runs = (model, FLOAT, None), (model, FIXED, None), (control_model, FLOAT, control_wrapper)
    with warnings.catch_warnings():
        # The verdict says when a readout did not learn, and these advise options that `verify` does not have.
        warnings.filterwarnings("ignore", "No readout is learning|Adaptation was asked for", InputWarning)
        floating, fixed, control = (
            list(itertools.islice(Runtime(own, backend).stream(source, mode, wrapper=wrapper), blocks))
            for own, backend, wrapper in runs
        )
    rows = [_describe("float/fixed", *row, blocks) for row in pairs.close_decisions(model, floating, fixed, control)]
    equal = [left.state == right.state for left, right in zip(floating, fixed, strict=True)]
    return rows, float(np.mean(equal)) if model.states else None


def _compare_in_bulk(model: Model, source: Recording) -> list[Row]:
    """Hold the blocks that `run` takes many at a time against single steps, which Lava has vouched for.

    Where it takes none so, both sides would run the same code, and there is no row.
    """
    runtime = Runtime(model, FIXED, quiet=True)
    if not runtime.takes_blocks_in_bulk(Mode()):
        return []
    in_bulk = _paths_and_flags(runtime.stream(source, Mode()))
    blocks = runtime.blocks_in_bulk
    if not blocks:
        return []
    # A wrapped engine is stepped.
    stepped = _paths_and_flags(runtime.stream(source, Mode(), wrapper=lambda engine, _: EngineWrapper(engine)))
    return [_describe("fixed/fixed", "decision.trajectory", "in bulk", equal(in_bulk, stepped), blocks)]


def _paths_and_flags(decisions: Iterable[Decision]) -> Floats:
    return np.array([[*decision.trajectory.values(), decision.flagged] for decision in decisions])


def _verdict(
    model: Model, comparisons: list[Row], spikes_on_same_step: float | None = None, decisions_equal: float | None = None
) -> dict[str, Any]:
    failure = min((row for row in comparisons if not row["passed"]), key=_blame, default=None)
    return {
        "passed": failure is None,
        "status": failure["status"] if failure else PASSED,
        "first_failure": failure,
        "frozen": [
            model.stage_name(name, stage)
            for name, member in model.members.items()
            for stage in coverage.frozen_stages(member)
        ],
        "spikes_on_same_step": spikes_on_same_step,
        "decisions_equal": decisions_equal,
        "comparisons": comparisons,
    }


def _rows(model: Model, member: str, pair: str, results: pairs.CheckResults, blocks: int) -> list[Row]:
    return [_describe(pair, model.stage_name(member, stage), mode, found, blocks) for stage, mode, found in results]


def _describe(pair: str, stage: str, mode: str, result: CheckResult, blocks: int) -> Row:
    block = None
    unit = None
    if result.status == FAILED and result.suspects.any():
        block, unit = map(int, np.argwhere(result.suspects)[0][:2])
    return {
        "pair": pair,
        "stage": stage,
        "mode": mode,
        "measure": result.measure,
        "blocks": blocks,
        "value": result.value if np.isfinite(result.value) else None,
        "bound": result.bound,
        "bound_is": "minimum" if result.at_least else "maximum",
        "passed": result.passed,
        "status": result.status,
        "reason": result.idle,
        "first_block": block,
        "unit": unit,
    }


def _blame(comparison: Row) -> tuple[int, bool, float]:
    """Return a sort key that puts first the comparison most likely to show the cause of a failure.

    A free-running stage may only be passing on a fault. Ties go to the earlier stage of the pipeline.
    """
    block = comparison["first_block"]
    gravity = (FAILED, NOT_EXERCISED, NOT_RUN).index(comparison["status"])
    whole_decoder = comparison["mode"] in (pairs.FREE_RUNNING, traffic.AS_DECODED)
    return gravity, whole_decoder, np.inf if block is None else block
