"""A microcontroller's time and energy, from counted instructions. It runs at full clock, and then sleeps."""

from profiling.chip_model import Range, Table


def time_s(instructions: Range, table: Table) -> Range:
    """Return the low and high ends of the time that the instructions take, in seconds."""
    cycles = table["microcontroller_cycles_per_instruction"]
    clock = table["microcontroller_clock_hz"]
    return instructions[0] * cycles.low / clock.high, instructions[1] * cycles.high / clock.low


def running_j(busy_s: Range, table: Table) -> Range:
    """Return the low and high ends of the energy that running for `busy_s` takes, in joules."""
    current = table["microcontroller_running_a"]
    supply = table["microcontroller_supply_v"]
    return busy_s[0] * current.low * supply.low, busy_s[1] * current.high * supply.high


def sleeping_j(block_s: float, table: Table) -> Range:
    """Return the low and high ends of the energy of sleep, in joules.

    It is counted for the whole block, as the host pays for its idle core.
    """
    current = table["microcontroller_sleeping_a"]
    supply = table["microcontroller_supply_v"]
    return block_s * current.low * supply.low, block_s * current.high * supply.high
