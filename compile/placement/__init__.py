"""Whether networks fit a board. An estimate from published limits and logs; Intel's compiler has the last word."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from compile.circuits import Circuit
from compile.circuits.network import CHIP_LAYOUTS, ChipLayout, chip_circuits
from compile.gateways import CUBE, Traffic, host_traffic, plan_gateways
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
class GatewayUse:
    """Records how much of an embedded core one gateway takes."""

    name: str
    spike_counters: int
    memory_bytes: int


@dataclass(frozen=True)
class Placement:
    """Holds where a model's parts go on a board, and the check of each limit."""

    board: Board
    cores: list[Core]
    checks: list[rules.Check]
    on_host: list[str]
    traffic: list[Traffic]
    gateways: list[GatewayUse]

    @property
    def fits(self) -> bool:
        return all(check.passed for check in self.checks)


def place_networks(networks: Mapping[str, FixedNetwork], timing: Timing, board: Board) -> Placement:
    """Place the networks on a board, and check every limit. Each network's key goes before its stages' names."""
    layout = _lay_out(networks, timing, board)
    on_host = ["front end", "decision rules"]
    on_host += [f"{prefix}readout.{name}" for prefix, network in networks.items() for name in network.host_readouts]
    gateways = [GatewayUse(name, gateway.counters, gateway.memory_bytes) for name, gateway in layout.gateways.items()]
    return Placement(board, list(layout.cores), rules.check(layout), on_host, host_traffic(layout.gateways), gateways)


def explain_misfit(placement: Placement, networks: Mapping[str, FixedNetwork], timing: Timing) -> str:
    """Return a message that names the first limit that the placement breaks, and says how to meet it."""
    board = placement.board
    broken = [check for check in placement.checks if not check.passed]
    first = broken[0]
    if not _is_among(first, rules.CAPACITY_RULES):
        remedy = _REMEDIES.get(first.rule, "No setting changes this.")
        return f"The {_quantity(first)} can reach {first.value:,}; {board.name} holds {first.limit:,}. {remedy}"
    roomy = next(iter(networks.values())).board_timing(timing)
    ways = [_smaller(networks, timing, board, rules.CAPACITY_RULES)]
    ways += [
        f"use --board {other.name}"
        for other in BOARDS.values()
        if (other, roomy) != (board, timing) and _has_room(_lay_out(networks, roomy, other), rules.CAPACITY_RULES)
    ][:1]
    return f"{_need(networks, first, board)} {' or '.join(ways)}.{_relief(networks, broken)}"


def _relief(networks: Mapping[str, FixedNetwork], broken: Sequence[rules.Check]) -> str:
    """Return a sentence on what else would take load off a gateway, or an empty string."""
    network = next(iter(networks.values()))
    for check in (check for check in broken if _is_among(check, rules.GATEWAY_RULES)):
        short_of_memory = _is_among(check, [rules.bytes_per_embedded_core])
        if short_of_memory and check.where.endswith(CUBE):
            return " With frontend.per_block = true, the cube's gateway holds one row of input, not one for each step."
        if short_of_memory and network.embedded_readouts:
            return " With --readouts host, RLS takes no memory on the chip."
        if network.readouts and not _is_among(check, [rules.cores_per_port]):
            return " With --freeze readouts, a reservoir's state stays on the neuron cores and needs no gateway."
    return ""


def require_fit(placement: Placement, networks: Mapping[str, FixedNetwork], timing: Timing) -> None:
    if not placement.fits:
        raise DoesNotFitError(explain_misfit(placement, networks, timing))


def require_gateways(network: FixedNetwork, timing: Timing, traced: bool) -> None:
    """Raise `DoesNotFitError` if the gateways cannot serve this network. Call it before a run on a board.

    A `traced` run, as in `verify`, asks more of the gateways than decoding does.

    Their memory is left to Intel's compiler, since our limit is an assumption, and a run is given no board file.
    """
    networks = {"": network}
    chosen = (rules.spike_counters, rules.cores_per_port)
    for check in rules.check(_lay_out(networks, timing, SINGLE_CHIP, traced), chosen):
        if not check.passed:
            reason = "This run sends every spike and state to the host. " * traced
            need = _need(networks, check, SINGLE_CHIP.model_copy(update={"name": "a chip"}))
            way_out = _smaller(networks, timing, SINGLE_CHIP, chosen, traced)
            if network.board_timing(timing) != timing:
                way_out = "Compile it with --board, which makes time for a wide state to leave in parts"
            raise DoesNotFitError(f"{reason}{need} {way_out}.")


def _lay_out(
    networks: Mapping[str, FixedNetwork], timing: Timing, board: Board, traced: bool = False
) -> rules.CoreLayout:
    circuits: dict[str, Circuit] = {}
    gateways = {}
    for prefix, network in networks.items():
        schedule = network.schedule(timing)
        circuits |= {prefix + stage: circuit for stage, circuit in chip_circuits(network, schedule).items()}
        for name, gateway in plan_gateways(network, schedule, traced).items():
            taps = {port: replace(tap, population=prefix + tap.population) for port, tap in gateway.taps.items()}
            feed = gateway.feed and replace(gateway.feed, population=prefix + gateway.feed.population)
            gateways[prefix + name] = replace(gateway, taps=taps, feed=feed)
    return rules.CoreLayout(circuits, place(circuits, board), board, gateways)


def _has_room(layout: rules.CoreLayout, chosen: Sequence[rules.Rule]) -> bool:
    return all(check.passed for check in rules.check(layout, chosen))


def _is_among(check: rules.Check, chosen: Sequence[rules.Rule]) -> bool:
    return any(check.rule == rule.__name__ for rule in chosen)


def _quantity(check: rules.Check) -> str:
    where = f"{check.where}'s gateway" if _is_among(check, rules.GATEWAY_RULES) else check.where
    return check.rule.replace("_", " ") + ("" if check.where == "board" else f" in {where}")


def _need(networks: Mapping[str, FixedNetwork], check: rules.Check, board: Board) -> str:
    setting = _chip_layout(networks).size_setting
    return (
        f"With {setting} = {_reservoir_size(networks)} the model needs {check.value:,} {_quantity(check)}; "
        f"{board.name} has {check.limit:,}{' for one gateway' * _is_among(check, [rules.spike_counters])}."
    )


def _chip_layout(networks: Mapping[str, FixedNetwork]) -> ChipLayout:
    """Return the layout that the networks share, since all voters of a model are of one kind."""
    return CHIP_LAYOUTS[next(iter(networks.values())).kind]


def _reservoir_size(networks: Mapping[str, FixedNetwork]) -> int:
    return max(reservoir.size for network in networks.values() for reservoir in network.reservoirs.values())


def _smaller(
    networks: Mapping[str, FixedNetwork],
    timing: Timing,
    board: Board,
    chosen: Sequence[rules.Rule],
    traced: bool = False,
) -> str:
    """Say how to make the networks fit. The largest reservoir that does is found by placing their first neurons."""
    if advice := _chip_layout(networks).shrinking:
        return advice
    fitting = 0
    too_large = _reservoir_size(networks)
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
            reservoir,
            halves=reservoir.halves[:size, :size],
            input_halves=reservoir.input_halves[:size],
            leak=reservoir.leak[:size],
            state=reservoir.state[:size],
        )
        for name, reservoir in network.tanh_reservoirs.items()
    }
    frozen = {
        name: replace(
            readout,
            planes={
                key: replace(plane, halves=plane.halves[:, :size]) if plane.source == STATE else plane
                for key, plane in readout.planes.items()
            },
        )
        for name, readout in network.frozen_readouts.items()
    }
    return replace(network, reservoirs=dict(reservoirs), frozen_readouts=frozen)
