"""What a block would cost on the chip: counted on `fixed` and modelled, or read from a board's probes."""

import contextlib
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields
from functools import partial
from typing import Any

from compile.gateways import Traffic, host_traffic, plan_gateways
from compile.network import FixedNetwork
from compile.placement.limits import BOARDS, SINGLE_CHIP, Board
from corticube.checking.profile.firmware import embedded_update_instructions
from corticube.checking.profile.summary import FORMER_NAME
from corticube.decoding import backends
from corticube.decoding.backends import FIXED
from corticube.decoding.runtime import Pipeline
from corticube.model import Model, integer_network, sole_member
from corticube.model.compiling import place_model
from lava_processes.runtime.extension import board_host, slurm_target
from profiling import chip_model, embedded, emulator
from profiling.capacity import Capacity, chips_needed
from profiling.coefficients import COEFFICIENTS
from profiling.figures import Figure, measured, modelled
from profiling.operations import Load, OperationCounter, Operations, host_macs
from profiling.system import total
from reference.arrays import Floats
from reference.engine import Response
from reference.errors import BackendError, InputError, InputWarning
from reference.network import RESERVOIR_OF
from reference.rules import Mode
from reference.session import UNKNOWN

_COUNTED = "counted per block in a run of the fixed backend"
_ON_CHIP = "in the chip's circuits, counted from a run of the fixed backend"
# These would be taken for NeuroBench's counts, unless their names said otherwise.
_CHIP_NAMES = {f"{kind}_events": f"chip_{kind}_synapse_events" for kind in ("dense", "graded", "binary")}
_IN_C = "the most that the gateways' C does, counted from its source"
_MODELLED = "operation counts times coefficients"
_PUBLISHED = "operation counts times published coefficients, mostly Loihi 1's"
_LINK = "exchanges and values times their costs"
_GATEWAYS = "the gateways' words and wide products times their costs"
_UPDATE = "the wide products of RLS on the busiest embedded core times their cost"
_COUNTED_UPDATE = "the emulated instructions of RLS on the busiest embedded core times their cost"
_IN_X86 = "of RLS on the busiest embedded core, built for 32-bit x86 by "
_COUNTED_UPDATES = 5
_ASSUMED = ", which we assume"
_PROBED = "Intel's probes on the board"
_Cost = Callable[[chip_model.Table], chip_model.Range]
CHIPS_VARIABLE = "CORTICUBE_CHIPS"


def model_chip(
    model: Model, blocks: Sequence[Floats], table: chip_model.Table, chip: Board = SINGLE_CHIP
) -> dict[str, dict[str, Any]]:
    """Count a block's operations on `fixed`, and model what they would cost on the chip.

    The result has the sections `operations`, `latency` and `energy`, and the `traffic` for `system`.

    Voters take turns, each with an exchange of its own, so their times add up.
    """
    timing = model.timing
    placement = place_model(model, chip)
    operations: dict[str, Operations] = {}
    loads: list[list[Load]] = []
    work: list[list[embedded.GatewayWork]] = []
    traffic: list[list[Traffic]] = []
    updates: list[float | None] = []
    deciding = learning = 0
    for name, member in model.members.items():
        network = integer_network(member, "profile")
        pipeline = Pipeline(model, member, FIXED)
        counter = OperationCounter(network, network.schedule(timing))
        prefix = model.stage_name(name, "")
        first_responses: list[dict[str, Response]] = []
        for block in blocks:
            frontend_output = pipeline.frontend.step(block)
            responses = pipeline.step(frontend_output, UNKNOWN, Mode()).responses
            counter.add(network.cube.encode(frontend_output[0]), pipeline.engine.spikes(), responses)
            first_responses += [responses][: _COUNTED_UPDATES - len(first_responses)]
        updates.append(_update_instructions(network, first_responses))
        counted, loaded = counter.per_block(placement.cores, prefix)
        operations |= counted
        gateways = plan_gateways(network, network.schedule(timing))
        loads.append(list(loaded.values()))
        work.append(embedded.gateway_work(gateways, network.embedded_readouts))
        traffic.append(host_traffic(gateways))
        deciding, learning = map(sum, zip((deciding, learning), host_macs(network), strict=True))
    counts = {
        _CHIP_NAMES.get(field.name, field.name): sum(asdict(group)[field.name] for group in operations.values())
        for field in fields(Operations)
    }
    holding = sum(
        group.graded_events
        for key, group in operations.items()
        if key.endswith(("/state", "/gate", "/report", "/traces"))
    )
    counts |= dict.fromkeys(("chip_state_holding_events", FORMER_NAME), holding)
    on_host = {"host_readout_macs": deciding, "host_learning_macs": learning}
    in_gateways = {
        f"embedded_{field.name}": sum(getattr(gateway, field.name) for member in work for gateway in member)
        for field in fields(embedded.GatewayWork)
    }
    chips = chips_needed(placement)
    exchanges = sum(max(message.steps for message in member) for member in traffic)
    link = partial(chip_model.link_s, exchanges, sum(message.values for message in placement.traffic))
    dynamic = partial(chip_model.dynamic_energy_j, list(operations.values()))
    static = partial(chip_model.static_energy_j, chips, timing.block_s)
    share = partial(chip_model.static_energy_j, len(placement.cores) / chip.cores, timing.block_s)

    def in_turn(cost: Callable[[Any, chip_model.Table], chip_model.Range], members: Sequence[Any]) -> _Cost:
        return lambda table: total(cost(member, table) for member in members)

    def figure(cost: _Cost, unit: str, basis: str, published: str = "") -> Figure:
        return _modelled(cost, table, unit, basis, published or basis)

    updating = figure(in_turn(embedded.learning_s, work), "ms", _UPDATE, _UPDATE + _ASSUMED)
    in_emulator = {}
    if None not in updates:
        instructions = sum(filter(None, updates))
        in_emulator["embedded_learning_instructions"] = measured(instructions, "per block", _IN_X86 + emulator.tools())
        if table["embedded_product_s"] == COEFFICIENTS["embedded_product_s"]:  # or it was measured, on a board
            cost = partial(embedded.counted_learning_s, instructions)
            updating = figure(cost, "ms", _COUNTED_UPDATE, _COUNTED_UPDATE + _ASSUMED)
    powered = f"static power of {chips} Loihi 2 chip(s) over one block"
    used = f"static power of {len(placement.cores)} cores, at {chip.cores} a chip, over one block"
    return {
        "operations": {name: measured(count, "per block", _ON_CHIP) for name, count in counts.items()}
        | {name: measured(count, "per block", _COUNTED) for name, count in on_host.items()}
        | {name: modelled(count, count, "per block", _IN_C) for name, count in in_gateways.items()}
        | in_emulator,
        "latency": {
            "chip": figure(in_turn(chip_model.chip_time_s, loads), "ms", _MODELLED, _PUBLISHED),
            "chip_host_exchange": figure(link, "ms", _LINK, f"{_LINK}, which are from Intel's saved runs"),
            "chip_embedded": figure(in_turn(embedded.deciding_s, work), "ms", _GATEWAYS, _GATEWAYS + _ASSUMED),
            "chip_embedded_learning": updating,
        },
        "energy": {
            "chip_dynamic": figure(dynamic, "mJ", _MODELLED, _PUBLISHED),
            "chip_static": figure(static, "mJ", powered, f"published {powered}"),
            "chip_static_share": figure(share, "mJ", used, f"published {used}"),
            "chip_total": figure(
                lambda table: total([dynamic(table), static(table)]), "mJ", "dynamic and static together"
            ),
        },
        "traffic": _traffic_figures(exchanges, placement.traffic),
    }


def _update_instructions(network: FixedNetwork, responses: Sequence[Mapping[str, Response]]) -> float | None:
    """Return the instructions that one RLS update takes on the busiest gateway.

    Return None if no readout learns on the chip, or the emulator is missing or fails.
    """
    if not network.embedded_readouts or not emulator.has_tools():
        return None
    per_gateway = dict.fromkeys(network.reservoirs, 0.0)
    for name, readout in network.embedded_readouts.items():
        own = [by_reservoir[RESERVOIR_OF[name]] for by_reservoir in responses]
        try:
            per_gateway[RESERVOIR_OF[name]] += embedded_update_instructions(readout, own)
        except BackendError as error:
            warnings.warn(
                f"The embedded RLS is costed by its wide products instead. {error}", InputWarning, stacklevel=2
            )
            return None
    return max(per_gateway.values())


def _traffic_figures(exchanges: int, messages: Sequence[Traffic]) -> dict[str, Any]:
    def counted(count: int, unit: str, basis: str) -> Figure:
        return modelled(count, count, unit, f"by the gateways' plan: {basis}")

    def values(to_chip: bool) -> Figure:
        own = [message for message in messages if message.to_chip == to_chip]
        return counted(sum(message.values for message in own), "values", "; ".join(message.what for message in own))

    sent = sum(message.to_chip for message in messages)
    return {
        "exchanges_per_block": counted(exchanges, "exchanges", "in each, the host sends and then waits once"),
        "messages_per_block": counted(len(messages), "messages", f"{sent} to the chip, {len(messages) - sent} back"),
        "values_per_block": {"to_chip": values(True), "to_host": values(False)},
    }


def _modelled(cost: _Cost, table: chip_model.Table, unit: str, basis: str, published_basis: str) -> Figure:
    """Return a cost as a modelled figure, in thousandths of its unit.

    It counts as calibrated if a coefficient that it uses is, and then names those that are not.
    """
    low, high = (1000 * value for value in cost(table))
    used = {name: table[name].calibrated_on for name in chip_model.multipliers(cost)}
    boards = ", ".join(sorted({board for board in used.values() if board}))
    if not boards:
        own = ", ".join(name for name in used if table[name] != COEFFICIENTS[name])
        return modelled(low, high, unit, f"{basis}, with your own {own}" if own else published_basis)
    others = [name for name, board in used.items() if not board]
    basis += f", calibrated on {boards}" + (f", except for {', '.join(others)}" if others else "")
    return modelled(low, high, unit, basis) | {"calibrated_on": boards, "uncalibrated": others}


def probe_board(
    model: Model, blocks: Sequence[Floats], capacity: Capacity, stated_chips: int | None
) -> dict[str, dict[str, Any]]:
    """Run the blocks on a board, and read time and energy from its probes (untested on hardware).

    The probes see a run at full speed, so its dynamic power lasts only as long as the run.
    """
    member = sole_member(model, "The loihi2 backend")
    timing = model.timing
    pipeline = Pipeline(model, member, FIXED)
    used = capacity.chips
    chips = max(chips_on_board(board_host(), stated_chips), used)
    engine = backends.start_on_board(
        integer_network(member, "profile"), timing, traced=False, probed_blocks=len(blocks)
    )
    with contextlib.closing(engine):
        for block in blocks:
            pipeline.rules.prepare(engine, UNKNOWN, Mode())
            pipeline.rules.step(engine, engine.run_cube(pipeline.frontend.step(block)[0]), UNKNOWN, Mode())
        readings = engine.runner.probe_readings()
    busy_s = readings.step_s * timing.block_steps
    dynamic_j = max(readings.dynamic_w, 0) * busy_s
    static_j = used * static_w_per_chip(readings.static_w, chips) * timing.block_s
    dynamic = _PROBED
    if readings.dynamic_w <= 0:
        dynamic += f"; too small to resolve: the run read {-1000 * readings.dynamic_w:.2g} mW below static power"
    static = f"{_PROBED}; the share of {used} of its {chips} chip(s)"
    return {
        "latency": {"chip": measured(1000 * busy_s, "ms", f"{_PROBED}; waiting for the host is included")},
        "energy": {
            "chip_dynamic": measured(1000 * dynamic_j, "mJ", dynamic),
            "chip_static": measured(1000 * static_j, "mJ", static),
            "chip_static_share": measured(
                1000 * static_j * capacity.cores / (used * capacity.cores_per_chip),
                "mJ",
                f"{_PROBED}; the share of an estimated {capacity.cores} cores, at {capacity.cores_per_chip} a chip",
            ),
            "chip_total": measured(1000 * (dynamic_j + static_j), "mJ", static),
        },
    }


def chips_on_board(host: str, stated: int | None = None) -> int:
    """Return the number of chips on the board, which the probes do not report.

    The environment variable comes first, then `stated`. Failing both, the name of a SLURM partition tells a Kapoho
    Point, as in Intel's notebooks.
    """
    if text := os.environ.get(CHIPS_VARIABLE):
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"{CHIPS_VARIABLE} is {text}. Set it to the number of chips on the board, such as 8.")
        return int(text)
    partition = (slurm_target(host) or (None,))[0] or ""
    return stated or (BOARDS["kapoho-point"].chips if partition.startswith("kp") else 1)


def static_w_per_chip(board_w: float, chips: int) -> float:
    """Return one chip's share of the board's static power. Warn if it is far from the published range."""
    published = COEFFICIENTS["static_w"]
    if not published.low / 2 < board_w / chips < 2 * published.high:
        warnings.warn(
            f"The board's static power is {board_w:.3g} W, and it is taken to have {chips} chip(s), where Intel's "
            f"runs show {published.low} to {published.high} W a chip. If that count is wrong, so is the static "
            f"energy: set {CHIPS_VARIABLE}.",
            InputWarning,
            stacklevel=2,
        )
    return board_w / chips
