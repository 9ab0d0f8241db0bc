"""Circuits whose activity is known beforehand, for calibrating a board. Each stresses other operations."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from compile.circuits import GRADED, LIF, PORT, Circuit, Connection, Population, clock, diagonal
from compile.placement.cores import Core, place
from compile.placement.limits import SINGLE_CHIP
from compile.schedule import Schedule
from compile.words import DECAY_BITS
from profiling import chip_model
from profiling.operations import Load, OperationCounter, Operations

_STAGE = "workload"
_BLOCK_STEPS = 100


@dataclass(frozen=True)
class CalibrationCircuit:
    """This holds a circuit whose firing rates are known, so that its operations can be counted without a run."""

    circuit: Circuit
    rates: Mapping[str, float]  # spikes per neuron and step; a population left out is silent
    listens: tuple[str, ...] = ()

    @cached_property
    def cores(self) -> list[Core]:
        return place({_STAGE: self.circuit}, SINGLE_CHIP)

    @cached_property
    def _counted(self) -> tuple[dict[str, Operations], dict[str, Load]]:
        return _SteadyCounter(self).per_block(self.cores)

    @property
    def operations(self) -> dict[str, Operations]:
        return self._counted[0]

    @property
    def host_values(self) -> int:
        """Return how many values cross between host and chip in a step, both ways together."""
        populations = self.circuit.populations
        return sum(group.size for name, group in populations.items() if group.kind == PORT or name in self.listens)

    def step_s(self, table: chip_model.Table) -> chip_model.Range:
        """Return the low and high ends of the modelled time of one step, in seconds."""
        low, high = chip_model.chip_time_s(list(self._counted[1].values()), table)
        return low / _BLOCK_STEPS, high / _BLOCK_STEPS

    def awaited(self, cost: Mapping[str, float]) -> dict[str, float]:
        """Return what one step waits for, on a chip of these costs."""
        counts = chip_model.awaited(list(self._counted[1].values()), cost)
        return {name: count / _BLOCK_STEPS for name, count in counts.items()}

    def step_j(self, table: chip_model.Table) -> chip_model.Range:
        """Return the low and high ends of the modelled dynamic energy of one step, in joules."""
        low, high = chip_model.dynamic_energy_j(list(self.operations.values()), table)
        return low / _BLOCK_STEPS, high / _BLOCK_STEPS


class _SteadyCounter(OperationCounter):
    """This counts as `profile` does, from a workload's rates in place of a decoder's run."""

    def __init__(self, workload: CalibrationCircuit) -> None:
        self.circuits = {_STAGE: workload.circuit}
        self.blocks = 1
        self._pulses = {}
        self._schedule = Schedule(_BLOCK_STEPS, {}, 0, False)
        self._sent = {
            (_STAGE, name): np.full(population.size, _BLOCK_STEPS * workload.rates.get(name, 0.0))
            for name, population in workload.circuit.populations.items()
        }


def chip_workloads() -> list[CalibrationCircuit]:
    """Return the circuits that calibrate the chip's own time and energy.

    None involves the host, which would take far longer than the chip. None stores a weight of zero.

    Most fill several cores, since a single core draws no more power than the probe's noise. A time shows
    only the largest of a step's costs, so the first graph is small enough to leave the barrier the largest.
    """
    return [
        _alone(_silent(1)),
        _alone(_silent(65_536)),
        _alone(Population(GRADED, 2048)),
        _alone(Population(GRADED, 65_536)),
        _alone(_firing(65_536, 1), rate=1),
        _alone(_firing(65_536, 4), rate=1 / 4),
        _layer(diagonal(-1, (32_768, 32_768)), period=1),
        _layer(diagonal(-1, (32_768, 32_768)), period=4),
        _layer(np.full((2048, 256), -1), period=1),
        _layer(np.full((1024, 512), -1), period=8),
    ]


def host_workloads() -> list[CalibrationCircuit]:
    """Return the circuits that calibrate the link between host and chip.

    Values go to the chip and come straight back, in one exchange a step. The widest fits one adapter's counters.
    """
    return [
        CalibrationCircuit(
            Circuit(
                {"sent": Population(PORT, size), "echo": Population(GRADED, size)},
                {"pass_on": Connection("sent", diagonal(1, (size, size)), "echo")},
            ),
            {"sent": 1, "echo": 1},
            listens=("echo",),
        )
        for size in (4, 16, 64, 256, 512, 768)
    ]


def _firing(size: int, period: int) -> Population:
    return clock(period, list(range(size)))


def _silent(size: int) -> Population:
    forget = (1 << DECAY_BITS) - 1
    return Population(LIF, size, parameters={"du": forget, "dv": forget, "vth": 1})


def _alone(population: Population, rate: float = 0) -> CalibrationCircuit:
    return CalibrationCircuit(Circuit({"neurons": population}, {}), {"neurons": rate})


def _layer(weights: Any, period: int) -> CalibrationCircuit:
    """Return a circuit of one layer, whose sources fire once in `period` steps.

    The weights inhibit, so the targets never fire.
    """
    targets, sources = weights.shape
    populations = {"sources": _firing(sources, period), "targets": _silent(targets)}
    return CalibrationCircuit(
        Circuit(populations, {"layer": Connection("sources", weights, "targets")}), {"sources": 1 / period}
    )
