"""`check-board`: tries each thing that we assume of the chip in a tiny graph, and calibrates. Untested on hardware."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from corticube.checking.board.assumption import Assumption, ChipOutputs, Observation
from corticube.checking.board.calibration import Calibration, calibrate, write_board_file
from corticube.checking.board.catalogue import ASSUMPTIONS
from corticube.decoding.backends import BACKENDS, LAVA_GRAPHS
from corticube.support.output import check_destination
from corticube.support.progress import progress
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
        return {
            "name": self.assumption.name,
            "assumption": self.assumption.claim,
            "passed": self.status == HELD,
            "status": self.status,
            "seen": self.observation.seen,
            "needed_by": self.assumption.needed_by,
        }


def check_assumptions(host: str | None, assumptions: Sequence[Assumption] = ASSUMPTIONS) -> list[AssumptionResult]:
    """On the board at `host`, or for None on Lava's CPU simulator.

    A graph that goes wrong after a row that it rests on has failed says nothing of its own, and is undecided.
    """
    trials = [assumption.trial() for assumption in assumptions]
    outcomes = _run([trial.experiment for trial in trials], host, _GRAPHS_PER_START)
    rows = []
    at_fault: dict[str, list[str]] = {}  # per row, the failed rows that it is, or rests on at any depth
    with progress("Checking", len(trials)) as advance:
        for assumption, trial, outcome in zip(assumptions, trials, outcomes, strict=True):
            causes = sorted({cause for name in assumption.rests_on for cause in at_fault.get(name, [])})
            if isinstance(outcome, BackendError):
                status, observation = NOT_RUN, Observation(False, _last_line(outcome))
            elif (observation := trial.judge(outcome)).held:
                status = HELD
            elif causes:
                status, observation = UNDECIDED, Observation(False, f"wrong, but it rests on {', '.join(causes)}")
            else:
                status = BROKEN
            at_fault[assumption.name] = causes or [assumption.name] * (status != HELD)
            rows.append(AssumptionResult(assumption, status, observation))
            advance()
    return rows


def measured_limits(rows: Sequence[AssumptionResult]) -> dict[str, int]:
    """The widths that were found, as fields of a board file. Where two rows measure one, the narrower counts."""
    limits: dict[str, int] = {}
    for row in rows:
        if (limit := row.assumption.limit) and (bits := row.observation.bits):
            limits[limit] = min(bits, limits.get(limit, bits))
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
    """A traceback ends with its cause."""
    return str(error).strip().splitlines()[-1]


def board_verdict(backend: str, out: Path | None = None) -> dict[str, Any]:
    """What `--json` prints. `out` is written even if a row fails, since it holds the widths that were found."""
    if backend not in LAVA_GRAPHS:
        raise InputError(f"check-board has no backend {backend}. {suggest(backend, LAVA_GRAPHS)}")
    if out:
        check_destination(out)
    host = None
    if BACKENDS[backend].on_board:
        require_extension()
        host = board_host()
    else:
        find_lava()  # or its absence would fail every row
    rows = check_assumptions(host)
    checks, limits, calibration = [row.as_json() for row in rows], measured_limits(rows), None
    if host:
        calibration, probes = _calibrate(host)
        checks.append(probes)
    checked_on = f"{host or 'the CPU simulator'}, {datetime.date.today()}"
    if out:
        write_board_file(out, calibration, limits, checked_on)
    return {
        "passed": all(check["passed"] for check in checks),
        "backend": backend,
        "checked_on": checked_on,
        "failed": [check["name"] for check in checks if check["status"] in (BROKEN, NOT_RUN)],
        "checks": checks,
        "limits": limits,
        "calibration": calibration and _describe(calibration),
    }


def _calibrate(host: str) -> tuple[Calibration | None, dict[str, Any]]:
    """A failure here must not cost the user the other rows."""
    try:
        calibration = calibrate(host)
        status, seen = HELD, f"{len(calibration.coefficients)} coefficients fitted"
    except CorticubeError as error:
        calibration, status, seen = None, NOT_RUN, _last_line(error)
    return calibration, {
        "name": "probes",
        "assumption": "Intel's probes give the time and power of a run",
        "passed": status == HELD,
        "status": status,
        "seen": seen,
        "needed_by": "profile on a board, the calibration",
    }


def _describe(calibration: Calibration) -> dict[str, Any]:
    return {
        "chips": calibration.chips,
        "coefficients": {name: {"low": each.low, "high": each.high} for name, each in calibration.coefficients.items()},
        "uncalibrated": calibration.uncalibrated,
        "time_misfit": calibration.time_misfit,
        "energy_misfit": calibration.energy_misfit,
    }
