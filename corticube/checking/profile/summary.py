"""A profile as tables, for the terminal and for the report page."""

from collections.abc import Mapping, Sequence
from typing import Any

from profiling.figures import figures
from profiling.system import CHIP, CPU, MET, MICROCONTROLLER, MISSED, OPEN

Rows = tuple[list[str], list[list[Any]]]
MODES = ("inference", "learning")
# The JSON keeps it for the programs that read it. Tables show only chip_state_holding_events, which is the same.
FORMER_NAME = "effective_macs_holding_state"
PARTS = {
    "host": "host, working",
    "host_idle": "host, idle",
    "link": "link",
    "embedded": "embedded cores",
    "chip": "chip's steps",
    "chip_dynamic": "chip, dynamic",
    "chip_static": "chip, static",
}
_SUMS = {"total": "total", "total_if_shared": "total, if shared", "learning": "learning adds"}
_DIFFERENCES = {"total": "chip_adds", "total_if_shared": "chip_adds_if_shared"}
SIDES = {"with_chip": "with the chip", "host_alone": "CPU alone"}
_DEADLINES = {MET: "is met", MISSED: "is missed", OPEN: "is open, and may be met or missed"}
SYSTEMS = {CPU: "CPU", CHIP: "chip", MICROCONTROLLER: "microcontroller"}
_OF_MICROCONTROLLER = {
    "instructions": "instructions",
    "worst_instructions": "instructions, worst block",
    "flash_bytes": "flash",
    "ram_bytes": "RAM",
    "time": "last input to decision",
    "energy": "energy per block",
    "learning_instructions": "learning adds, instructions",
    "learning_time": "learning adds, time",
    "learning_energy": "learning adds, energy",
    "block_work": "a block's whole work",
}
QUANTITIES = {"time": "last sample to decision", "energy": "energy per block"}


def latency_rows(profile: dict[str, Any]) -> Rows:
    """Return the table of measured times, with a row for each mode and stage."""
    rows = [
        [mode, stage, *(figure["value"] for figure in statistics.values())]
        for mode in MODES
        for stage, statistics in profile["latency"].get(mode, {}).items()
    ]
    return ["mode", "stage", "median (ms)", "99th percentile", "maximum", "missed deadlines"], rows


def cost_rows(profile: dict[str, Any]) -> Rows:
    """Return the table of all figures except the timed stages and the comparison of systems."""
    rows = [
        [name.replace(".", ": ").replace("_", " "), amount(figure), figure["kind"], figure["basis"]]
        for name, figure in figures(profile)
        if name.split(".")[1] not in (*MODES, FORMER_NAME) and not name.startswith("system.")
    ]
    return ["figure", "value", "kind", "basis"], rows


def comparison_rows(profile: dict[str, Any], quantity: str) -> Rows:
    """Return the table of time or energy, with the chip and on the CPU alone. The basis is the last column."""
    section = profile["system"][quantity]
    rows = []
    for name, title in (PARTS | _SUMS).items():
        pair = [section[side].get(name) for side in SIDES]
        if present := [figure for figure in pair if figure]:
            kinds, bases = (" / ".join(dict.fromkeys(part[key] for part in present)) for key in ("kind", "basis"))
            rows.append([title, *(figure and amount(figure) for figure in pair), kinds, bases])
        if adds := section.get(_DIFFERENCES.get(name)):
            rows.append([title.replace("total", "difference"), amount(adds), None, adds["kind"], adds["basis"]])
    if quantity == "time":
        work = profile["system"]["block_work"]
        rows.append(["a block's whole work", amount(work), None, work["kind"], work["basis"]])
    return [QUANTITIES[quantity], *SIDES.values(), "kind", "basis"], rows


def deadline_sentence(deadline: str, work: Mapping[str, Any], block_ms: float) -> str:
    return (
        f"With the chip, the deadline of {block_ms:.4g} ms {_DEADLINES[deadline]}: "
        f"a block's whole work takes {amount(work)} ({work['kind']})."
    )


def microcontroller_rows(third: Mapping[str, Any]) -> Rows:
    """Return the table of the microcontroller's figures. The basis is the last column."""
    present = ((title, third[name]) for name, title in _OF_MICROCONTROLLER.items() if name in third)
    rows = [[title, amount(figure), figure["kind"], figure["basis"]] for title, figure in present]
    return ["microcontroller", "value", "kind", "basis"], rows


def microcontroller_note(third: Mapping[str, Any]) -> str:
    """Say how the C export was checked, or why no microcontroller is compared."""
    if "unavailable" in third:
        return f"No microcontroller is compared. {third['unavailable']}"
    return (
        f"In an emulated Cortex-M4, the C export equalled fixed in all {third['blocks_equal_to_fixed']:,} blocks, "
        f"from the {third['starts_at']} on. It has not run on a real part."
    )


def order(places: Sequence[Sequence[str]]) -> str:
    """Put a ranking into words, such as "CPU, then chip or microcontroller"."""
    return ", then ".join(" or ".join(SYSTEMS[name] for name in place) for place in places)


def ranking_sentences(ranking: Mapping[str, Sequence[Sequence[str]]], third: Mapping[str, Any]) -> str:
    """Say which system is fastest and which takes least energy, or why the microcontroller is not ranked."""
    part = f"The microcontroller ({third['part']})"
    if not third["fits"]:
        taken = f"{amount(third['flash_bytes'])} of flash and {amount(third['ram_bytes'])} of RAM"
        frozen = " Frozen readouts take less." * ("learning_time" in third)
        return f"{part} cannot hold this model, which takes {taken}.{frozen}"
    if third["deadline"] == MISSED:
        return f"{part} would miss the deadline: a block's whole work takes {amount(third['block_work'])} (modelled)."
    lacking = ", without the front end, which the other two include" * (third["starts_at"] != "counts")
    return (
        f"Fastest: {order(ranking['time'])}. Least energy: {order(ranking['energy'])}. {part} takes "
        f"{amount(third['time'])} and {amount(third['energy'])} a block (modelled){lacking}, and its deadline "
        f"{_DEADLINES[third['deadline']]}."
    )


def _traffic_note(system: Mapping[str, Any]) -> str:
    exchanges = int(system["exchanges_per_block"]["low"])
    to_chip, to_host = (amount(system["values_per_block"][way]) for way in ("to_chip", "to_host"))
    return (
        f"A block takes {exchanges} exchange{'s' * (exchanges != 1)} of {amount(system['messages_per_block'])}"
        f"{' in all' * (exchanges != 1)}: {to_chip} to the chip, and {to_host} back."
    )


def chip_notes(profile: dict[str, Any]) -> list[str]:
    """Return notes on the link, on sharing the chip, and on how far its modelled time can be trusted."""
    system = profile["system"]
    energy = profile["energy"]
    copies = int(system["decoders_per_chip"]["low"])
    chips = int(system["chips"]["low"])
    room = f"one chip holds {copies} such decoder{'s' * (copies != 1)}" if copies else "does not fit one chip"
    real, ours = system["pilotnet_step"].values()
    return [
        _traffic_note(system),
        f"By placement's estimate the model takes {amount(system['cores'])}, and {room} "
        f"(limited by {', '.join(system['limited_by'])}).",
        f"Static energy per block, {energy['chip_static']['kind']}: {amount(energy['chip_static'])} for {chips} whole "
        f"chip{'s' * (chips > 1)}, or {amount(energy['chip_static_share'])} for the cores used.",
        f"Our time model takes the largest of a step's costs. For Intel's PilotNet run it gives {amount(ours)} a step, "
        f"where Intel measured {amount(real)}.",
    ]


def amount(figure: Mapping[str, Any]) -> str:
    """Format a figure's value or range, with its unit."""
    values = [figure["value"]] if figure["kind"] == "measured" else [figure["low"], figure["high"]]
    if values == [None]:
        return "unavailable"
    numbers = dict.fromkeys(f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}" for value in values)
    return f"{' to '.join(numbers)} {figure['unit']}"
