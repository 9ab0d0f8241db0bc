"""The section `system.microcontroller` of a profile."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from compile.exports.firmware import Firmware
from corticube.checking.profile.firmware import Counted, emulate
from corticube.model import Model
from corticube.model.exporting import firmware_of
from profiling import emulator, microcontroller, system
from profiling.chip_model import Range, Table
from profiling.coefficients import MICROCONTROLLER, MICROCONTROLLER_COEFFICIENTS, MICROCONTROLLER_SUPPLY
from profiling.emulator import CORTEX_M4
from profiling.figures import Figure, measured, modelled
from reference.arrays import Floats
from reference.errors import CorticubeError, InputError, InputWarning
from reference.session import UNKNOWN, Truth

# Of each run, unless the number of blocks was given. The emulator takes a few seconds for so many.
_MOST_INSTRUCTIONS = 1e8
_MOST_CONSTANT_BYTES = 16 << 20  # more than any Cortex-M4 has


def profile_microcontroller(
    model: Model, blocks: Sequence[Floats], truths: Sequence[Truth], table: Table, all_blocks: bool
) -> dict[str, Any]:
    """Run the model's C export in an emulated Cortex-M4, and return its instructions, memory and costs.

    `truths` are for a second run, if the readouts learn. Whatever stands in the way is given as `unavailable`.
    """
    try:
        emulator.require_tools()
        return _emulated(firmware_of(model, "The C export"), blocks, truths, table, all_blocks)
    except CorticubeError as error:
        return {"unavailable": str(error), "instructions": measured(None, "per block", f"unavailable: {error}")}


def _emulated(
    firmware: Firmware, blocks: Sequence[Floats], truths: Sequence[Truth], table: Table, all_blocks: bool
) -> dict[str, Any]:
    if firmware.constant_bytes > _MOST_CONSTANT_BYTES:
        raise InputError(f"Its constants take {firmware.constant_bytes / 1e6:,.0f} MB, which fits no microcontroller.")
    emulated = emulate(firmware, CORTEX_M4)
    budget = np.inf if all_blocks else _MOST_INSTRUCTIONS
    counted = emulated.run([(block, UNKNOWN) for block in blocks], budget)
    if firmware.parts.learns:
        counted.learning = emulated.run(list(zip(blocks, truths, strict=True)), budget).learning
    if counted.altered_blocks:
        warnings.warn(
            f"{counted.altered_blocks} blocks hold counts that the C export cannot take as they are, so it and fixed "
            f"were both given the nearest. {firmware.input.description}",
            InputWarning,
            stacklevel=2,
        )
    machine = emulated.machine
    built = f"the C export for a Cortex-M4, built by {emulator.tools()}"
    ram = f"{machine.static_ram_bytes:,} bytes of state and {machine.stack_bytes:,} of stack, in {built}"
    memory = {
        "flash_bytes": measured(machine.flash_bytes, "bytes", f"code and constants of {built}"),
        "ram_bytes": measured(machine.static_ram_bytes + machine.stack_bytes, "bytes", ram),
    }
    own = any(table[name] != default for name, default in MICROCONTROLLER_COEFFICIENTS.items())
    part = "your own part" if own else f"an {MICROCONTROLLER} {MICROCONTROLLER_SUPPLY}"
    return {
        "part": "your own" if own else MICROCONTROLLER,
        "starts_at": "counts" if firmware.input.counts else "features",
        "blocks_equal_to_fixed": len(counted.deciding),
        "fits": all(figure["value"] <= table[f"microcontroller_{name}"].low for name, figure in memory.items()),
        **_instructions(counted, built),
        **memory,
        **_costs(counted, firmware.parts.timing.block_s, table, part),
    }


def _instructions(counted: Counted, built: str) -> dict[str, Figure]:
    def figure(statistic: str, value: float, blocks: list[int]) -> Figure:
        return measured(value, "per block", f"the {statistic} of {len(blocks):,} blocks in {built}")

    found = {
        "instructions": figure("mean", float(np.mean(counted.deciding)), counted.deciding),
        "worst_instructions": figure("worst", max(counted.deciding), counted.deciding),
    }
    if counted.learning:
        found["learning_instructions"] = figure("mean", float(np.mean(counted.learning)), counted.learning)
    return found


def _costs(counted: Counted, block_s: float, table: Table, part: str) -> dict[str, Any]:
    def busy_s(instructions: list[int]) -> Range:
        return microcontroller.time_s((float(np.mean(instructions)),) * 2, table)

    def milli(span: Range, unit: str, basis: str) -> Figure:
        return modelled(*system.scaled(span, 1000), unit, basis)

    timed = f"instructions times their cycles, at the clock of {part}"
    powered = f"that time at the current of {part}"
    parts = [instructions for instructions in (counted.deciding, counted.learning) if instructions]
    work_s = microcontroller.time_s((sum(map(np.mean, parts)), sum(map(max, parts))), table)
    spent = microcontroller.running_j(busy_s(counted.deciding), table), microcontroller.sleeping_j(block_s, table)
    found = {
        "time": milli(busy_s(counted.deciding), "ms", timed),
        "energy": milli(system.total(spent), "mJ", f"{powered}, and its sleep for the whole block"),
        "block_work": milli(work_s, "ms", f"the mean block to the worst, with any learning: {timed}"),
        "deadline": system.deadline(work_s, block_s),
    }
    if counted.learning:
        found["learning_time"] = milli(busy_s(counted.learning), "ms", timed)
        found["learning_energy"] = milli(microcontroller.running_j(busy_s(counted.learning), table), "mJ", powered)
    return found
