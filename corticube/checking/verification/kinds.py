"""How `fixed` is held against `float` for each kind of network."""

from collections.abc import Callable
from dataclasses import dataclass

from corticube.checking.verification import lockstep, pairs
from corticube.decoding.runtime import Wrap
from corticube.model import Model
from reference.network_kind import NetworkKind


@dataclass(frozen=True)
class KindComparison:
    """Holds what the comparisons need to know of one kind of network."""

    tolerances: pairs.Tolerances
    restarts_reservoirs: bool  # the tolerance of a state is for one update, so float starts each from fixed's state
    cubes: lockstep.Lockstep
    # A float model, and any wrapper of its engine, that strays from float as far as rounding alone would make it.
    control: Callable[[Model], tuple[Model, Wrap | None]]


COMPARISONS = {
    NetworkKind.RESERVOIR: KindComparison(
        tolerances=pairs.Tolerances(pairs.count_error, pairs.reservoir_step),
        restarts_reservoirs=True,
        cubes=lockstep.BY_WINDOWS,
        control=lambda model: (model, pairs.Rerounded),
    ),
    NetworkKind.RSNN: KindComparison(
        tolerances=pairs.Tolerances(pairs.pulsed_count_error, pairs.trace_error),
        restarts_reservoirs=False,
        cubes=lockstep.BY_BLOCKS,
        control=lambda model: (pairs.nudged(model), None),
    ),
}
