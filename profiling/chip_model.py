"""Chip time and energy for one block: operation counts times coefficients, at the low end and at the high end."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from profiling.coefficients import COEFFICIENTS, Coefficient
from profiling.operations import COUNTING, Load, Operations
from reference.timing import Timing

Table = Mapping[str, Coefficient]
Range = tuple[float, float]


def _ends(table: Table) -> list[tuple[dict[str, float], bool]]:
    return [
        ({name: entry.high if high else entry.low for name, entry in table.items()}, high) for high in (False, True)
    ]


def multipliers(cost: Callable[[Table], Range]) -> dict[str, float]:
    """Return the high end of a cost with each coefficient alone set to 1.

    Energy is linear, so for an energy these are its counts.
    """

    def only(name: str) -> Table:
        return {
            key: coefficient.model_copy(update=dict.fromkeys(("low", "high"), float(key == name)))
            for key, coefficient in COEFFICIENTS.items()
        }

    return {name: count for name in COEFFICIENTS if (count := cost(only(name))[1])}


def _synaptic_events(operations: Operations, high: bool) -> float:
    """Return the synaptic events that cost energy at the low end or at the high end.

    Whether a core spends anything on a stored zero is not known, so the two ends assume one answer each.
    """
    return operations.stored_synapse_events if high else operations.binary_events + operations.graded_events


def dynamic_energy_j(operations: Sequence[Operations], table: Table) -> Range:
    """Return the low and high ends of the energy that the operations take, in joules."""
    low, high = (
        sum(
            _synaptic_events(counts, high) * cost["synapse_j"]
            + counts.neuron_steps * cost["neuron_access_j"]
            + counts.neuron_updates * cost["neuron_update_j"]
            + counts.spikes * cost["spike_j"]
            + counts.messages * cost["message_j"]
            + counts.learning_updates * cost["learning_j"]
            for counts in operations
        )
        for cost, high in _ends(table)
    )
    return low, high


def static_energy_j(chips: float, block_s: float, table: Table) -> Range:
    """Return the low and high ends of the chips' static energy in a block, in joules.

    The chip stays powered for the whole block, however soon it finishes.
    """
    return chips * block_s * table["static_w"].low, chips * block_s * table["static_w"].high


def chip_time_s(loads: Sequence[Load], table: Table) -> Range:
    """Return the low and high ends of the chip's time for a block, in seconds.

    A step takes as long as the largest of its costs, on whichever core that falls.
    """
    low, high = (
        sum(count * cost[name] for name, count in awaited(loads, cost, high).items()) for cost, high in _ends(table)
    )
    return low, high


def awaited(loads: Sequence[Load], cost: Mapping[str, float], high: bool = False) -> dict[str, float]:
    """Count the operations that the block's steps wait for, by their coefficient. All others run in their shadow.

    Cores work side by side, and so do a core's neurons and its synapses. Learning is a phase of its own, after both.
    """
    steps = len(loads[0].spikes)
    rivals = [{"barrier_s": np.ones(steps)}]
    for load in loads:
        rivals += [
            {"neuron_access_s": load.neuron_steps, "neuron_update_s": load.neuron_updates, "spike_s": load.spikes},
            {"synapse_s": load.stored_events if high else load.effective_events},
        ]
    times_s = np.array([sum(cost[name] * counts for name, counts in rival.items()) for rival in rivals])
    slowest = times_s.argmax(axis=0)
    found: dict[str, float] = defaultdict(float)
    for index in np.unique(slowest):
        for name, counts in rivals[index].items():
            found[name] += float(counts[slowest == index].sum())
    found["learning_s"] = float(np.max([load.learning_updates for load in loads], axis=0).sum())
    return dict(found)


def link_s(exchanges: int, values: int, table: Table) -> Range:
    """Return the low and high ends of the time on the link between host and chip, in seconds.

    In an exchange the host sends, and then waits once. `values` are those of all exchanges, both ways.
    """
    low, high = (exchanges * cost["host_exchange_s"] + values * cost["host_value_s"] for cost, _ in _ends(table))
    return low, high


def pipeline_delay_s(timing: Timing) -> float:
    """Return how long before a block's end its input stops reaching that block's decision."""
    return COUNTING[timing.kind].late_steps(timing) * timing.block_s / timing.block_steps
