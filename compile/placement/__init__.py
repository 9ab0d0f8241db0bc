"""Whether networks fit a board. An estimate from published limits and logs; Intel's compiler has the last word."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from compile.circuits import Circuit
from compile.circuits.network import Traffic, chip_circuits, host_traffic
from compile.network import FixedNetwork
from compile.placement import rules
from compile.placement.cores import Core, place
from compile.placement.limits import BOARDS, SINGLE_CHIP, Board
from compile.readout import STATE
from compile.words import DoesNotFitError
from reference.timing import Timing

_REMEDIES = {
    "lif_accumulator": "Lower frontend.current_max_pa or cube.neighbours, or raise cube.weight_max_pa.",
    "graded_accumulator": "Lower reservoir.input_scale or reservoir.density.",
    "spike_payload": "Lower reservoir.input_scale or reservoir.density.",
}


@dataclass(frozen=True)
class Placement:
    board: Board
    cores: list[Core]
    checks: list[rules.Check]
    on_host: list[str]
    traffic: list[Traffic]

    @property
    def fits(self) -> bool:
        return all(check.passed for check in self.checks)


def place_networks(networks: Mapping[str, FixedNetwork], timing: Timing, board: Board) -> Placement:
    """The key of each network goes before the names of its stages."""
    layout = _lay_out(networks, timing, board)
    on_host = ["front end", "decision rules"]
    on_host += [f"{prefix}readout.{name}" for prefix, network in networks.items() for name in network.readouts]
    return Placement(board, list(layout.cores), rules.check(layout), on_host, list(layout.traffic))


def explain_misfit(placement: Placement, networks: Mapping[str, FixedNetwork], timing: Timing) -> str:
    board, broken = placement.board, [check for check in placement.checks if not check.passed]
    first = broken[0]
    if not _is_among(first, rules.CAPACITY_RULES):
        remedy = _REMEDIES.get(first.rule, "No setting changes this.")
        return f"The {_quantity(first)} can reach {first.value:,}; {board.name} holds {first.limit:,}. {remedy}"
    ways = [_smaller(networks, timing, board, rules.CAPACITY_RULES)]
    ways += [
        f"use --board {other.name}"
        for other in BOARDS.values()
        if other != board and _has_room(_lay_out(networks, timing, other), rules.CAPACITY_RULES)
    ][:1]
    explanation = f"{_need(networks, first, board)} {' or '.join(ways)}."
    short_of_counters = any(_is_among(check, (rules.spike_counters, rules.embedded_cores)) for check in broken)
    if short_of_counters and any(network.readouts for network in networks.values()):
        explanation += " With --freeze readouts, a reservoir's state stays on the chip and takes no spike counters."
    return explanation


def require_fit(placement: Placement, networks: Mapping[str, FixedNetwork], timing: Timing) -> None:
    if not placement.fits:
        raise DoesNotFitError(explain_misfit(placement, networks, timing))


def require_adapters(network: FixedNetwork, timing: Timing, traced: bool, board: Board = SINGLE_CHIP) -> None:
    """To ask before a run on a board. A `traced` run, as in `verify`, needs more adapters than decoding does."""
    networks = {"": network}
    for check in rules.check(_lay_out(networks, timing, board, traced), rules.ADAPTER_RULES):
        if not check.passed:
            reason = "This run sends every spike and state to the host. " * traced
            need = _need(networks, check, board.model_copy(update={"name": "a chip"}))
            raise DoesNotFitError(f"{reason}{need} {_smaller(networks, timing, board, rules.ADAPTER_RULES, traced)}.")


def _lay_out(
    networks: Mapping[str, FixedNetwork], timing: Timing, board: Board, traced: bool = False
) -> rules.CoreLayout:
    circuits: dict[str, Circuit] = {}
    traffic = []
    for prefix, network in networks.items():
        schedule = network.schedule(timing)
        circuits |= {prefix + stage: circuit for stage, circuit in chip_circuits(network, schedule).items()}
        traffic += [
            replace(each, what=prefix + each.what, populations=tuple(prefix + name for name in each.populations))
            for each in host_traffic(network, schedule, traced)
        ]
    return rules.CoreLayout(circuits, place(circuits, board), board, traffic)


def _has_room(layout: rules.CoreLayout, chosen: Sequence[rules.Rule]) -> bool:
    return all(check.passed for check in rules.check(layout, chosen))


def _is_among(check: rules.Check, chosen: Sequence[rules.Rule]) -> bool:
    return any(check.rule == rule.__name__ for rule in chosen)


def _quantity(check: rules.Check) -> str:
    return check.rule.replace("_", " ") + ("" if check.where == "board" else f" in {check.where}")


def _need(networks: Mapping[str, FixedNetwork], check: rules.Check, board: Board) -> str:
    return (
        f"With reservoir.size = {_reservoir_size(networks)} the model needs {check.value:,} {_quantity(check)}; "
        f"{board.name} has {check.limit:,}{' for one port' * _is_among(check, [rules.spike_counters])}."
    )


def _reservoir_size(networks: Mapping[str, FixedNetwork]) -> int:
    return max(reservoir.size for network in networks.values() for reservoir in network.reservoirs.values())


def _smaller(
    networks: Mapping[str, FixedNetwork],
    timing: Timing,
    board: Board,
    chosen: Sequence[rules.Rule],
    traced: bool = False,
) -> str:
    """The largest reservoir that fits is found by placing the first neurons of the actual ones."""
    fitting, too_large = 0, _reservoir_size(networks)
    while too_large - fitting > 1:
        size = (fitting + too_large) // 2
        cut = {prefix: _cut(network, size) for prefix, network in networks.items()}
        if _has_room(_lay_out(cut, timing, board, traced), chosen):
            fitting = size
        else:
            too_large = size
    # Rounded down to two digits, which leaves room for another random draw.
    fitting -= fitting % 10 ** max(0, len(str(fitting)) - 2)
    return f"Lower reservoir.size to {fitting}" if fitting else "Use a smaller cube or fewer voters"


def _cut(network: FixedNetwork, size: int) -> FixedNetwork:
    reservoirs = {
        name: replace(
            each,
            halves=each.halves[:size, :size],
            input_halves=each.input_halves[:size],
            leak=each.leak[:size],
            state=each.state[:size],
        )
        for name, each in network.reservoirs.items()
    }
    frozen = {
        name: replace(
            each,
            planes={
                key: replace(plane, halves=plane.halves[:, :size]) if plane.source == STATE else plane
                for key, plane in each.planes.items()
            },
        )
        for name, each in network.frozen_readouts.items()
    }
    return replace(network, reservoirs=reservoirs, frozen_readouts=frozen)
