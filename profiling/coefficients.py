"""What one operation costs. Intel has published no such table for Loihi 2, so most of these are Loihi 1's."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field, ValidationError, model_validator

from compile.placement.limits import Board, describe_board
from profiling.link_records import link_costs
from reference.errors import InputError, suggest
from reference.settings import Section

_DAVIES = "Davies et al. 2018, pre-silicon, seen second-hand"
_SANA_FE = "SANA-FE 2.2.9, loihi.yaml"
_PILOTNET = "all versions of Intel's saved runs of PilotNet in lava-dl"
_LINK = "lines through Intel's saved runs in lava-dl: one of Oxford, from 2022, and three of PilotNet"
_SERVERS = "Cloud Carbon Footprint's watts per thread of server CPUs (EPYC Rome to Haswell), seen second-hand, times 2"


class Coefficient(Section):
    """A coefficient gives the low and high ends of one cost, and where they come from."""

    low: float = Field(ge=0, allow_inf_nan=False)
    high: float = Field(ge=0, allow_inf_nan=False)
    source: str
    generation: str = "not stated"
    calibrated_on: str | None = None  # the board on which check-board measured it

    @model_validator(mode="after")
    def _ordered(self) -> "Coefficient":
        if self.low > self.high:
            raise ValueError("low is above high")
        return self


def _both(davies: float, sana_fe: float) -> Coefficient:
    low, high = (_DAVIES, _SANA_FE) if davies <= sana_fe else (_SANA_FE, _DAVIES)
    source = f"low: {low}; high: {high}"
    return Coefficient(low=min(davies, sana_fe), high=max(davies, sana_fe), source=source, generation="Loihi 1")


def _one(value: float, source: str, generation: str = "Loihi 1") -> Coefficient:
    return Coefficient(low=value, high=value, source=source, generation=generation)


def _of_link(times_s: Sequence[float]) -> Coefficient:
    return Coefficient(low=min(times_s), high=max(times_s), source=_LINK, generation="Loihi 2")


def _assumed(cycles: int, most_cycles: int | None = None) -> Coefficient:
    """Return a time on the embedded cores, from an assumed number of cycles and an assumed clock.

    Neither the embedded cores' clock nor any timing of code on them has been published.
    """
    source = f"assumed: {cycles}{f' to {most_cycles}' if most_cycles else ''} cycles at 100 to 400 MHz"
    return Coefficient(low=cycles / 400e6, high=(most_cycles or cycles) / 100e6, source=source)


_EXCHANGE_S, _VALUE_S = link_costs()
COEFFICIENTS = {
    "synapse_j": _both(23.6e-12, 35.5e-12),
    "neuron_access_j": _both(52e-12, 51.2e-12),
    "neuron_update_j": _both(81e-12 - 52e-12, 21.6e-12),
    "spike_j": _one(69.3e-12, _SANA_FE),
    "message_j": _one(111e-12, _SANA_FE),
    "learning_j": _one(120e-12, _DAVIES),
    "synapse_s": _both(3.5e-9, 3.8e-9),
    "neuron_access_s": _both(5.3e-9, 6.0e-9),
    "neuron_update_s": _both(8.4e-9 - 5.3e-9, 3.7e-9),
    "spike_s": _one(30e-9, _SANA_FE),
    "learning_s": _one(6.1e-9, _DAVIES),
    "barrier_s": _both(113e-9, 1.8e-6),
    "static_w": Coefficient(low=0.168, high=0.382, source=f"{_PILOTNET}, per chip", generation="Loihi 2"),
    "host_exchange_s": _of_link(_EXCHANGE_S),
    "host_value_s": _of_link(_VALUE_S),
    "embedded_product_s": _assumed(30),
    "embedded_word_s": _assumed(30),
    "embedded_instruction_s": _assumed(1, 3),
}
# Of one core of the host. A thread is listed with 0.47 to 1.90 W when idle, and 1.64 to 5.99 W in all when busy.
HOST_COEFFICIENTS = {
    "host_idle_w": Coefficient(low=0.9, high=3.8, source=_SERVERS, generation="CPU"),
    "host_busy_w": Coefficient(low=2.3, high=8.2, source=f"{_SERVERS}; on top of idle", generation="CPU"),
}
MICROCONTROLLER = "nRF52832"
_NORDIC = f"Nordic's {MICROCONTROLLER} Product Specification v1.8"
MICROCONTROLLER_SUPPLY = "with its DC/DC converter and cache on"
_CYCLES = (
    "the frozen rsnn's executed instructions take 1.33 to 1.69 by the Cortex-M4's timings, which are partly recalled; "
    "21% of them load from flash, at an assumed 2 waits each"
)
_RUNNING = f"{_NORDIC}: 58 uA per MHz from flash, {MICROCONTROLLER_SUPPLY}; 7.4 to 8.0 mA on its linear regulator"
MICROCONTROLLER_COEFFICIENTS = {
    f"microcontroller_{name}": Coefficient(low=low, high=high, source=source, generation="Cortex-M4")
    for name, (low, high, source) in {
        "clock_hz": (64e6, 64e6, _NORDIC),
        "cycles_per_instruction": (1.75, 2.12, _CYCLES),
        "running_a": (64 * 58e-6, 64 * 58e-6, _RUNNING),
        "sleeping_a": (1.9e-6, 2.3e-6, f"{_NORDIC}: 1.9 uA to wake on its clock, and up to 0.4 to keep its RAM"),
        "supply_v": (3, 3, f"{_NORDIC}, which states its currents for that"),
        "flash_bytes": (512 << 10, 512 << 10, _NORDIC),
        "ram_bytes": (64 << 10, 64 << 10, _NORDIC),
    }.items()
}


def replace_coefficients(changes: Mapping[str, Any]) -> dict[str, Coefficient]:
    """Return the table of all coefficients, with the user's `changes` in place of ours.

    `changes` may be a whole board file, whose limits are checked and left aside.
    """
    table = COEFFICIENTS | HOST_COEFFICIENTS | MICROCONTROLLER_COEFFICIENTS
    of_board = [*Board.model_fields, "checked_on"]
    describe_board("The board", {name: value for name, value in changes.items() if name in of_board})
    for name, fields in changes.items():
        if name in of_board:
            continue
        if name not in table:
            known = [*table, *([] if isinstance(fields, Mapping) else of_board)]
            raise InputError(f"There is no coefficient {name}. {suggest(name, known)}")
        try:
            table[name] = Coefficient.model_validate(fields)
        except ValidationError as error:
            problem = error.errors()[0]
            raise InputError(
                f"The coefficient {'.'.join(map(str, (name, *problem['loc'])))} is not valid: {problem['msg']}. "
                "Each needs low, high and source, and may name a generation."
            ) from None
    if not table["microcontroller_clock_hz"].low:
        raise InputError("The coefficient microcontroller_clock_hz is 0. Give the part's clock, such as 64e6.")
    return table
