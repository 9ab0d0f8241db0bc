"""`check-board`: tries each thing that we assume of the chip in a tiny graph, and calibrates. Untested on hardware."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from corticube.checking.board.assumption import Assumption, ChipOutputs, Observation, Trial
from corticube.checking.board.calibration import Calibration, calibrate, write_board_file
from corticube.checking.board.catalogue import ASSUMPTIONS
from corticube.checking.board.model_run import run_model
from corticube.checking.verification import require_comparable
from corticube.decoding.backends import BACKENDS, LAVA_GRAPHS
from corticube.model import Model
from corticube.support.progress import progress
from lava_processes.c_compiler import has_compiler
from lava_processes.messages import BoardHostError, Experiment
from lava_processes.runtime.environment import find_lava
from lava_processes.runtime.extension import board_host, require_extension
from lava_processes.runtime.runner import run_experiments
from reference.errors import BackendError, CorticubeError, InputError, suggest

HELD, BROKEN, NOT_RUN, UNDECIDED = "held", "not held", "could not run", "undecided"
# Starting Lava takes longer than a graph does, so graphs share a start. A crash costs the results of all of them.
_GRAPHS_PER_START = 5


@dataclass(frozen=True)
class AssumptionResult:
    assumption: Assumption
    status: str
    observation: Observation

    def as_json(self) -> dict[str, Any]:
        about = self.assumption
        return _row(about.name, about.claim, about.needed_by, self.status, self.observation.seen)


def _row(name: str, claim: str, needed_by: str, status: str, seen: str) -> dict[str, Any]:
    return {
        "name": name,
        "assumption": claim,
        "passed": status == HELD,
        "status": status,
        "seen": seen,
        "needed_by": needed_by,
    }


def check_assumptions(host: str | None, assumptions: Sequence[Assumption] = ASSUMPTIONS) -> list[AssumptionResult]:
    """Try each assumption on the board at `host`, or on Lava's CPU simulator if `host` is None.

    A graph that goes wrong after a row that it rests on has failed says nothing of its own, and is undecided.
    """
    trials = [assumption.trial() for assumption in assumptions]
    outcomes = _run([trial.experiment for trial in trials], host, _GRAPHS_PER_START)
    rows = []
    at_fault: dict[str, list[str]] = {}  # per row, the failed rows that it is, or rests on at any depth
    with progress("Checking", len(trials)) as advance:
        for assumption, trial, outcome in zip(assumptions, trials, outcomes, strict=True):
            causes = sorted({cause for name in assumption.rests_on for cause in at_fault.get(name, [])})
            observation, ran = _judge(trial, outcome, host)
            if not ran:
                status = NOT_RUN
            elif observation.held:
                status = HELD
            elif causes:
                status = UNDECIDED
                observation = Observation(False, f"wrong, but it rests on {', '.join(causes)}")
            else:
                status = BROKEN
            at_fault[assumption.name] = causes or [assumption.name] * (status != HELD)
            rows.append(AssumptionResult(assumption, status, observation))
            advance()
    return rows


def _judge(trial: Trial, outcome: ChipOutputs | BackendError, host: str | None) -> tuple[Observation, bool]:
    """Return what a trial showed, and whether its graph ran.

    Where a trial has smaller ones, the largest that finds a limit speaks for it.
    """
    first = Observation(False, _last_line(outcome)) if isinstance(outcome, BackendError) else trial.judge(outcome)
    if trial.smaller and not first.limit:
        smaller = trial.smaller()
        found, _ = _judge(smaller, next(_run([smaller.experiment], host, 1)), host)
        if found.limit:
            return found, True
    return first, not isinstance(outcome, BackendError)


def measured_limits(rows: Sequence[AssumptionResult]) -> dict[str, int]:
    """Return the limits that were found, as fields of a board file. Where two rows measure one, the smaller counts."""
    limits: dict[str, int] = {}
    for row in rows:
        if (limit := row.assumption.limit) and (found := row.observation.limit):
            limits[limit] = min(found, limits.get(limit, found))
    return limits


def _run(experiments: list[Experiment], host: str | None, together: int) -> Iterator[ChipOutputs | BackendError]:
    for start in range(0, len(experiments), together):
        group = experiments[start : start + together]
        try:
            yield from run_experiments(group, host)
        except BoardHostError:  # the user's input is wrong, not an assumption
            raise
        except BackendError as error:
            yield from _run(group, host, 1) if len(group) > 1 else [error]


def _last_line(error: Exception) -> str:
    """Return the last line of an error, since a traceback ends with its cause."""
    return str(error).strip().splitlines()[-1]


def board_verdict(backend: str, out: Path | None = None, model: Model | None = None) -> dict[str, Any]:
    """Run every check on `backend`, and return what ``corticube check-board --json`` prints.

    `out` is written even if a row fails, since it holds the widths that were found.
    """
    if backend not in LAVA_GRAPHS:
        raise InputError(f"check-board has no backend {backend}. {suggest(backend, LAVA_GRAPHS)}")
    host = None
    if BACKENDS[backend].on_board:
        require_extension()
        host = board_host()
    else:
        find_lava()  # or its absence would fail every row
    if model:
        require_comparable(model, backend, "check-board")
    tried = [
        assumption for assumption in ASSUMPTIONS if host or has_compiler() or not assumption.trial().experiment.program
    ]
    rows = check_assumptions(host, tried)
    checks = [row.as_json() for row in rows]
    limits = measured_limits(rows)
    calibration = None
    if host:
        calibration, probes = _calibrate(host, rows)
        checks.append(probes)
    checked_on = f"{host or 'the CPU simulator'}, {datetime.date.today()}"
    if out:
        write_board_file(out, calibration, limits, checked_on)
    if model:
        checks += _run_model(model, backend)
    return {
        "passed": all(check["passed"] for check in checks),
        "backend": backend,
        "checked_on": checked_on,
        "failed": [check["name"] for check in checks if check["status"] in (BROKEN, NOT_RUN)],
        "checks": checks,
        "left_out": [assumption.name for assumption in ASSUMPTIONS if assumption not in tried],
        "limits": limits,
        "calibration": calibration and _describe(calibration),
    }


def _calibrate(host: str, rows: Sequence[AssumptionResult]) -> tuple[Calibration | None, dict[str, Any]]:
    """Calibrate the board, and return the calibration with the row on its probes.

    A failure is reported in that row, since it must not cost the user the other rows.
    """
    try:
        calibration = calibrate(host, {name: ends for row in rows for name, ends in row.observation.costs.items()})
        status = HELD
        seen = f"{len(calibration.coefficients)} coefficients fitted"
    except CorticubeError as error:
        calibration = None
        status = NOT_RUN
        seen = _last_line(error)
    claim = "Intel's probes give the time and power of a run"
    return calibration, _row("probes", claim, "profile on a board, the calibration", status, seen)


def _run_model(model: Model, backend: str) -> list[dict[str, Any]]:
    """Return the rows on the user's own model: its equality with fixed and, on a board, its deadline.

    The simulator's clock says nothing of a deadline, so there the time is only shown.
    """
    equal = "model", "Your model gives the bits of fixed", "your model"
    try:
        run = run_model(model, backend)
    except CorticubeError as error:
        return [_row(*equal, NOT_RUN, _last_line(error))]
    status, in_time = (HELD if observation.held else BROKEN for observation in (run.equality, run.timing))
    if not BACKENDS[backend].on_board:
        return [_row(*equal, status, f"{run.equality.seen}; in the simulator, {run.timing.seen}")]
    deadline = "deadline", "Each of its blocks takes less time than it lasts", "your model in real time"
    return [_row(*equal, status, run.equality.seen), _row(*deadline, in_time, run.timing.seen)]


def _describe(calibration: Calibration) -> dict[str, Any]:
    return {
        "chips": calibration.chips,
        "coefficients": {name: {"low": cost.low, "high": cost.high} for name, cost in calibration.coefficients.items()},
        "uncalibrated": calibration.uncalibrated,
        "time_misfit": calibration.time_misfit,
        "energy_misfit": calibration.energy_misfit,
    }
