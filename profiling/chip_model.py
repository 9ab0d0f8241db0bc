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
    return [({name: each.high if high else each.low for name, each in table.items()}, high) for high in (False, True)]


def multipliers(cost: Callable[[Table], Range]) -> dict[str, float]:
    """The high end of a cost with each coefficient alone set to 1. Energy is linear, so there these are its counts."""

    def only(name: str) -> Table:
        return {
            key: each.model_copy(update=dict.fromkeys(("low", "high"), float(key == name)))
            for key, each in COEFFICIENTS.items()
        }

    return {name: count for name in COEFFICIENTS if (count := cost(only(name))[1])}


def _synaptic_events(operations: Operations, high: bool) -> float:
    """Whether a core spends anything on a stored zero is not known, so the two ends assume one answer each."""
    return operations.stored_synapse_events if high else operations.binary_events + operations.graded_events


def dynamic_energy_j(operations: Sequence[Operations], table: Table) -> Range:
    low, high = (
        sum(
            _synaptic_events(each, high) * cost["synapse_j"]
            + each.neuron_steps * cost["neuron_access_j"]
            + each.neuron_updates * cost["neuron_update_j"]
            + each.spikes * cost["spike_j"]
            + each.messages * cost["message_j"]
            + each.learning_updates * cost["learning_j"]
            for each in operations
        )
        for cost, high in _ends(table)
    )
    return low, high


def static_energy_j(chips: float, block_s: float, table: Table) -> Range:
    """The chip stays powered for the whole block, however soon it finishes."""
    return chips * block_s * table["static_w"].low, chips * block_s * table["static_w"].high


def chip_time_s(loads: Sequence[Load], table: Table) -> Range:
    """Of a block. A step takes as long as the largest of its costs, on whichever core that falls."""
    low, high = (
        sum(count * cost[name] for name, count in awaited(loads, cost, high).items()) for cost, high in _ends(table)
    )
    return low, high


def awaited(loads: Sequence[Load], cost: Mapping[str, float], high: bool = False) -> dict[str, float]:
    """The operations that the block's steps wait for, by their coefficient. All others run in their shadow.

    Cores work side by side, and so do a core's neurons and its synapses. Learning is a phase of its own, after both.
    """
    steps = len(loads[0].spikes)
    rivals = [{"barrier_s": np.ones(steps)}]
    for each in loads:
        rivals += [
            {"neuron_access_s": each.neuron_steps, "neuron_update_s": each.neuron_updates, "spike_s": each.spikes},
            {"synapse_s": each.stored_events if high else each.effective_events},
        ]
    times_s = np.array([sum(cost[name] * counts for name, counts in rival.items()) for rival in rivals])
    slowest = times_s.argmax(axis=0)
    found: dict[str, float] = defaultdict(float)
    for index in np.unique(slowest):
        for name, counts in rivals[index].items():
            found[name] += float(counts[slowest == index].sum())
    found["learning_s"] = float(np.max([each.learning_updates for each in loads], axis=0).sum())
    return dict(found)


def link_s(exchanges: int, values: int, table: Table) -> Range:
    """In an exchange the host sends, and then waits once. `values` are those of all exchanges, both ways."""
    low, high = (exchanges * cost["host_exchange_s"] + values * cost["host_value_s"] for cost, _ in _ends(table))
    return low, high


def pipeline_delay_s(timing: Timing) -> float:
    """Return how long before a block's end its input stops reaching that block's decision."""
    return COUNTING[timing.kind].late_steps(timing) * timing.block_s / timing.block_steps
