"""Fits the cost of each operation to one board, and writes the file that describes it. Untested on hardware."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from compile.placement.limits import describe_board
from corticube.checking.profile.chip import chips_on_board, static_w_per_chip
from corticube.support.output import replacing
from lava_processes.messages import Experiment, ProbeReadings
from lava_processes.runtime.runner import probe_experiments
from profiling.chip_model import Range, multipliers
from profiling.coefficients import COEFFICIENTS, Coefficient
from profiling.fitting import fit, fit_link, fit_times
from profiling.workloads import CalibrationCircuit, chip_workloads, host_workloads

# The power probe samples slowly. Intel's own benchmark runs for 1.5 s, and the model's times tend to be too long.
_MODELLED_RUN_S = 2.0
_HOST_STEPS = 1000


@dataclass(frozen=True)
class Calibration:
    coefficients: dict[str, Coefficient]  # those that the readings identify
    chips: int  # on the board
    time_misfit: float  # the share of the readings that the fit leaves unexplained
    energy_misfit: float

    @property
    def uncalibrated(self) -> list[str]:
        """Return the names of the coefficients that keep their published values."""
        return [name for name in COEFFICIENTS if name not in self.coefficients]


def calibrate(host: str, timed: Mapping[str, Range] | None = None) -> Calibration:
    """Fit the costs to the time and power of graphs of known size, run on the board at `host`.

    `timed` is what rows have found already.
    """
    chips = chips_on_board(host)
    on_chip = chip_workloads()
    with_host = host_workloads()
    readings = probe_experiments([_experiment(workload) for workload in (*on_chip, *with_host)], host)
    runs = list(zip(on_chip, readings, strict=False))

    time = fit_times([workload.awaited for workload in on_chip], [read.step_s for _, read in runs])
    # Power is fitted, not energy, since its noise is the same in every run.
    energy = fit(
        [_per_second(multipliers(workload.step_j), read) for workload, read in runs],
        np.array([read.dynamic_w for _, read in runs]),
    )
    found = _entries(time.ranges | energy.ranges, f"fitted to {len(runs)} graphs; a 95% interval, or a bound", host)

    link = fit_link(
        [workload.host_values for workload in with_host],
        np.array([read.step_s for read in readings[len(on_chip) :]]),
        np.mean([workload.step_s(COEFFICIENTS | found) for workload in with_host], axis=1),
    )
    found |= _entries(link.ranges, f"fitted to echoes of {len(with_host)} widths; a 95% interval", host)

    static_w = [read.static_w for read in readings]
    static_w_per_chip(float(np.median(static_w)), chips)
    spans = {"static_w": _span([board_w / chips for board_w in static_w])}
    found |= _entries(spans, "measured; the lowest and highest of the runs", host)
    found |= _entries(timed or {}, "timed from the host; the middle half of the readings", host)
    return Calibration(found, chips, time.misfit, energy.misfit)


def _experiment(workload: CalibrationCircuit) -> Experiment:
    step_s = max(workload.step_s(COEFFICIENTS)[0], COEFFICIENTS["barrier_s"].high)
    steps = _HOST_STEPS if workload.host_values else math.ceil(_MODELLED_RUN_S / step_s)
    silent = Experiment(workload.circuit, steps, {}, workload.listens)
    feeds = {name: np.ones((steps, workload.circuit.populations[name].size), np.int64) for name in silent.ports}
    return Experiment(workload.circuit, steps, feeds, workload.listens)


def _per_second(counts: Mapping[str, float], readings: ProbeReadings) -> dict[str, float]:
    return {name: count / readings.step_s for name, count in counts.items()}


def _span(values: Sequence[Any]) -> Range:
    return float(min(values)), float(max(values))


def _entries(ranges: Mapping[str, Range], method: str, host: str) -> dict[str, Coefficient]:
    source = f"corticube check-board: {method}"
    return {
        name: Coefficient(low=low, high=high, source=source, generation="Loihi 2", calibrated_on=host)
        for name, (low, high) in ranges.items()
    }


def write_board_file(
    path: str | Path, calibration: Calibration | None, limits: dict[str, int], checked_on: str
) -> None:
    """Write one file for both `compile --board` and `profile --coefficients`.

    Without a calibration it holds only `limits`.
    """
    path = Path(path)
    if calibration and calibration.chips > 1:
        limits = {"chips": calibration.chips} | limits
    describe_board(path.stem, limits)  # never write what cannot be read
    lines = ["# For compile --board and profile --coefficients. What is not listed keeps its published value."]
    lines += _assignments({"checked_on": checked_on} | {name: int(limit) for name, limit in limits.items()})
    for name, coefficient in calibration.coefficients.items() if calibration else ():
        lines += ["", f"[{name}]", *_assignments(coefficient.model_dump() | {"calibrated_on": checked_on})]
    with replacing(path) as partial:
        partial.write_text("\n".join(lines) + "\n", encoding="utf-8", errors="replace")


def _assignments(values: Mapping[str, Any]) -> list[str]:
    """Return one line of TOML for each value.

    JSON's numbers and strings are TOML's, except that TOML wants DEL escaped too.
    """
    return [
        f"{key} = {json.dumps(value, ensure_ascii=False)}".replace("\x7f", r"\u007f") for key, value in values.items()
    ]
