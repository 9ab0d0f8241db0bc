"""Tries each thing that we assume of the chip, in a tiny graph of its own. Untested on hardware."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from corticube.checking.board.assumption import Assumption, Finding, Readings
from corticube.checking.board.catalogue import ASSUMPTIONS
from corticube.support.progress import progress
from lava_processes.messages import Experiment
from lava_processes.runtime.runner import run_experiments
from reference.errors import BackendError

HELD, BROKEN, NOT_RUN, UNDECIDED = "held", "not held", "could not run", "undecided"
# Starting Lava takes longer than a graph does, so graphs share a start. A crash costs the results of all of them.
_GRAPHS_PER_START = 5


@dataclass(frozen=True)
class Row:
    assumption: Assumption
    status: str
    finding: Finding

    def as_json(self) -> dict[str, Any]:
        return {
            "name": self.assumption.name,
            "assumption": self.assumption.claim,
            "passed": self.status == HELD,
            "status": self.status,
            "seen": self.finding.seen,
            "needed_by": self.assumption.needed_by,
        }


def check_assumptions(host: str | None, assumptions: Sequence[Assumption] = ASSUMPTIONS) -> list[Row]:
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
                status, finding = NOT_RUN, Finding(False, last_line(outcome))
            elif (finding := trial.judge(outcome)).held:
                status = HELD
            elif causes:
                status, finding = UNDECIDED, Finding(False, f"wrong, but it rests on {', '.join(causes)}")
            else:
                status = BROKEN
            at_fault[assumption.name] = causes or [assumption.name] * (status != HELD)
            rows.append(Row(assumption, status, finding))
            advance()
    return rows


def measured_limits(rows: Sequence[Row]) -> dict[str, int]:
    """The widths that were found, as fields of a board file. Where two rows measure one, the narrower counts."""
    limits: dict[str, int] = {}
    for row in rows:
        if (limit := row.assumption.limit) and (bits := row.finding.bits):
            limits[limit] = min(bits, limits.get(limit, bits))
    return limits


def _run(experiments: list[Experiment], host: str | None, together: int) -> Iterator[Readings | BackendError]:
    for start in range(0, len(experiments), together):
        group = experiments[start : start + together]
        try:
            yield from run_experiments(group, host)
        except BackendError as error:
            if _is_about_host(error):
                raise
            yield from _run(group, host, 1) if len(group) > 1 else [error]


def _is_about_host(error: BackendError) -> bool:
    """No graph was tried, so it is the user's input that is wrong. From the child process only the text arrives."""
    return "The board's host" in str(error)


def last_line(error: Exception) -> str:
    """A traceback ends with its cause."""
    return str(error).strip().splitlines()[-1]
