"""The whole of `check-board`: the assumptions, on a board the calibration, and the board file."""

import datetime
from pathlib import Path
from typing import Any

from corticube.checking.board import BROKEN, HELD, NOT_RUN, check_assumptions, last_line, measured_limits
from corticube.checking.board.calibration import Calibration, calibrate, write_board_file
from corticube.decoding.backends import BACKENDS, LAVA_GRAPHS
from corticube.support.output import check_destination
from lava_processes.runtime.extension import board_host, require_extension
from reference.errors import CorticubeError, InputError, suggest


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
        calibration, status, seen = None, NOT_RUN, last_line(error)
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
