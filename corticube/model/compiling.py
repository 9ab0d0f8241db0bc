"""Compiling a whole model, and placing it on a board."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from compile.network import CHIP, HOST, FixedNetwork, quantise
from compile.placement import Placement, place_networks, require_fit
from compile.placement.limits import BOARDS, SINGLE_CHIP, Board, describe_board
from compile.report import CompileReport, probe_saturations
from compile.schedule import make_schedule
from corticube.model import Compiled, Model, integer_network
from corticube.support.names import split_names
from corticube.support.settings_files import read_settings_file
from profiling.coefficients import replace_coefficients
from reference.errors import InputError, suggest
from reference.settings import make_settings
from reference.timing import Timing

BoardChoice: TypeAlias = str | os.PathLike[str] | None
FREEZABLE = ("stdp", "readouts")


def compile_model(
    model: Model, freeze: str | Sequence[str] = (), readouts: str | None = None, for_board: bool = False
) -> Model:
    """Return a copy of the model at rest, in which each member also has an integer network.

    `freeze` and `readouts` are as in `Decoder.compile`. With `for_board`, the timing is the one that a board needs.
    """
    frozen = split_names(freeze)
    for part in frozen:
        if part not in FREEZABLE:
            raise InputError(f"{part} cannot be frozen. {suggest(part, FREEZABLE)}")
    if readouts not in (None, CHIP, HOST):
        raise InputError(f"Readouts run on the {CHIP} or on the {HOST}, not on {readouts!r}.")
    if readouts == HOST and "readouts" in frozen:
        raise InputError("Frozen readouts run on the chip's neuron cores. Leave out --readouts host, or do not freeze.")
    model = model.at_rest()
    members = {}
    timing = _with_room_to_decide(model, "readouts" in frozen)
    for name, member in model.members.items():
        network = member.network
        if "stdp" in frozen:
            network = replace(network, cube=network.cube.frozen())
        integer, uses = quantise(network, model.settings, timing, "readouts" in frozen)
        if readouts == CHIP and integer.readouts:
            integer = replace(integer, readout_site=CHIP)
        if for_board:
            timing = integer.board_timing(timing)
        report = CompileReport(uses, probe_saturations(integer, timing, model.settings.frontend.current_max_pa))
        members[name] = replace(member, network=network, compiled=Compiled(integer, report))
    settings = model.settings
    if "stdp" in frozen and settings.cube.stdp == "always":
        settings = make_settings(settings.model_dump(), {"cube.stdp": "training"})
    return replace(model, settings=settings, timing=timing, members=members)


def _with_room_to_decide(model: Model, frozen_readouts: bool) -> Timing:
    """Return the model's timing, with enough handover steps for the chip to decide within a block.

    Frozen readouts lengthen the chip's pipeline, so counting may have to stop a step or two sooner.
    """
    timing = model.timing
    reservoirs = list(next(iter(model.members.values())).network.reservoirs)
    late = make_schedule(timing, reservoirs, frozen_readouts).overrun
    if late >= timing.counted_steps:
        raise InputError(f"A block of {timing.block_steps} steps is too short for frozen readouts. Raise block_ms.")
    return replace(timing, handover_steps=timing.handover_steps + late)


def find_board(board: BoardChoice) -> Board:
    """Return the board that a name or a TOML file describes. None stands for a single chip."""
    if board is None or str(board) in BOARDS:
        return BOARDS.get(str(board), SINGLE_CHIP)
    if not Path(board).is_file():
        raise InputError(f"{board} is neither a known board nor a TOML file. {suggest(str(board), BOARDS)}")
    entries = read_settings_file(Path(board))
    described = describe_board(Path(board).stem, entries)
    replace_coefficients(entries)  # they play no part here, but a misspelt table is refused
    return described


def networks_of(model: Model) -> dict[str, FixedNetwork]:
    """Return each member's integer network, keyed by the prefix of its stages' names."""
    return {model.stage_name(name, ""): integer_network(member, "Placement") for name, member in model.members.items()}


def place_model(model: Model, board: Board) -> Placement:
    return place_networks(networks_of(model), model.timing, board)


def require_board_fit(model: Model, board: Board) -> Placement:
    """Return the model's placement on a board, and refuse a model that does not fit."""
    placement = place_model(model, board)
    require_fit(placement, networks_of(model), model.timing)
    return placement
