"""The section `system` of a profile: is the chip worth it, beside the CPU and a microcontroller?"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from corticube.checking.profile.summary import MODES, deadline_sentence, ranking_sentences
from corticube.checking.profile.timing import LEARNING, STEP, Timings
from profiling import pilotnet, system
from profiling.capacity import Capacity
from profiling.chip_model import Range, Table
from profiling.figures import Figure, ends, measured, modelled
from profiling.system import CHIP, CPU, MICROCONTROLLER, MISSED, Comparison, HostWork, System, verdict

_PLACED = "placement's estimate from published limits"
_SHARING = f"{_PLACED}, and from our assumptions that gateways can share an embedded core, and of its memory"
_SHARED = "the static power of the cores used, and the host's idle power only while it works"
_ADDS = "with the chip less the CPU alone, for the same host on both sides"


def compare(
    sections: Mapping[str, Any], on_fixed: Mapping[str, Timings], capacity: Capacity, table: Table, processor: str
) -> dict[str, Any]:
    """Compare the time and energy of a block with the chip and on the CPU alone.

    `sections` is the rest of the profile. `on_fixed` has `inference`, `beside_chip`, and perhaps `learning`.
    """
    whole = _system(sections, on_fixed, table)
    time = system.compare_time(whole)
    energy = system.compare_energy(whole)
    shared = system.compare_shared_energy(whole)
    work = _block_work(whole, sections["latency"])
    deadline = system.deadline(ends(work), sections["block_ms"])
    on_deadline = deadline_sentence(deadline, work, sections["block_ms"])
    return {
        "verdict": f"{verdict(time, energy, shared, capacity.broken_rules)} {on_deadline}",
        "deadline": deadline,
        "block_work": work,
        "winner": {"time": time.winner, "energy": energy.winner, "energy_if_shared": shared.winner},
        "time": _time_figures(whole, time, sections["latency"], table, processor),
        "energy": _energy_figures(whole, energy, shared, sections["energy"], table),
        "cores": modelled(capacity.cores, capacity.cores, "cores", f"{_PLACED}; a chip has {capacity.cores_per_chip}"),
        "chips": modelled(capacity.chips, capacity.chips, "chips", _PLACED),
        "decoders_per_chip": modelled(capacity.decoders_per_chip, capacity.decoders_per_chip, "decoders", _SHARING),
        "limited_by": capacity.limited_by,
        "pilotnet_step": {
            "on_chip": measured(1e6 * pilotnet.STEP_S, "us", f"by Intel, on {pilotnet.CORES} cores of a Loihi 2"),
            "in_our_model": modelled(
                *system.scaled(pilotnet.modelled_step_s(table), 1e6),
                "us",
                "the largest of a step's costs, with activity inferred from that run's power",
            ),
        },
    }


def with_microcontroller(compared: Mapping[str, Any], third: Mapping[str, Any], capacity: Capacity) -> dict[str, Any]:
    """Add the microcontroller's figures, `third`, to a comparison, and rank the systems.

    Chip and microcontroller are ranked only if the model fits them, and they may meet its deadline.
    """
    sides = {CPU: "host_alone"}
    if not capacity.broken_rules and compared["deadline"] != MISSED:
        sides[CHIP] = "with_chip"
    ranking = {}
    for name, winner in compared["winner"].items():
        quantity, _, shared = name.partition("_")
        totals = {
            side: ends(compared[quantity][key]["total" + f"_{shared}" * bool(shared)]) for side, key in sides.items()
        }
        if third.get("fits") and third["deadline"] != MISSED:
            totals[MICROCONTROLLER] = ends(third[quantity])
        ranking[name] = system.ranking(totals, winner)
    words = compared["verdict"]
    if "unavailable" not in third:
        words = f"{ranking_sentences(ranking, third)} Between chip and CPU: {words[0].lower()}{words[1:]}"
    return {**compared, "verdict": words, "ranking": ranking, MICROCONTROLLER: third}


def _system(sections: Mapping[str, Any], on_fixed: Mapping[str, Timings], table: Table) -> System:
    def whole_units(section: str, name: str) -> Range:
        return system.scaled(ends(sections[section][name]), 1e-3)

    beside = _work(on_fixed["beside_chip"], STEP)
    latency = sections["latency"]
    if _on_board(latency):
        # The probes' time includes waiting for the host, so only the host's own clock can part the two.
        medians_ms = {mode: step["median"]["value"] for mode, step in _steps(latency).items()}
        waiting_s = max(medians_ms["inference"] / 1000 - beside.wall_s, 0)
        link_s = (0.0, 0.0)
        embedded_s = (0.0, 0.0)
        chip_s = (waiting_s, waiting_s)
        added_s = max((medians_ms.get("learning", 0) - medians_ms["inference"]) / 1000, 0)
        updating_s = added_s, added_s
    else:
        link_s = whole_units("latency", "chip_host_exchange")
        fastest_s, slowest_s = whole_units("latency", "chip")
        waiting_s = link_s[1]
        chip_s = (fastest_s / pilotnet.overshoot(table), slowest_s)
        embedded_s = whole_units("latency", "chip_embedded")
        updating_s = whole_units("latency", "chip_embedded_learning")
    learns_on_chip = sections["operations"]["embedded_learning_products"]["high"] > 0
    return System(
        block_s=sections["block_ms"] / 1000,
        alone=_work(on_fixed["inference"], STEP),
        beside_chip=beside,
        learning=_work(on_fixed["learning"], LEARNING) if "learning" in on_fixed else None,
        idle_w=(table["host_idle_w"].low, table["host_idle_w"].high),
        busy_w=(table["host_busy_w"].low, table["host_busy_w"].high),
        link_s=link_s,
        embedded_s=embedded_s,
        chip_s=chip_s,
        dynamic_j=whole_units("energy", "chip_dynamic"),
        static_j=whole_units("energy", "chip_static"),
        static_share_j=whole_units("energy", "chip_static_share"),
        waiting_s=waiting_s,
        embedded_learning_s=updating_s if learns_on_chip else None,
    )


def _on_board(latency: Mapping[str, Any]) -> bool:
    return bool(latency["chip"]["kind"] == "measured")


def _work(timings: Timings, stage: str) -> HostWork:
    median_s, slow_s = np.percentile(timings.times_s[stage], [50, 99]).tolist()
    return HostWork(median_s, timings.cpu_s[stage], slow_s - median_s)


def _steps(latency: Mapping[str, Any]) -> dict[str, Any]:
    return {mode: latency[mode][STEP] for mode in MODES if mode in latency}


def _block_work(whole: System, latency: Mapping[str, Any]) -> Figure:
    learning = ", with learning in every block" if whole.learning else ""
    if _on_board(latency):
        slow_ms = max(step["p99"]["value"] for step in _steps(latency).values())
        return measured(slow_ms, "ms", f"the 99th percentile of whole blocks on the board{learning}")
    basis = f"host (median to 99th percentile), link, embedded cores and neuron cores{learning}"
    return _milli(system.block_work_s(whole), "ms", basis)


def _time_figures(
    whole: System, time: Comparison, latency: Mapping[str, Any], table: Table, processor: str
) -> dict[str, Any]:
    def timed(seconds: float, basis: str) -> Figure:
        return measured(1000 * seconds, "ms", basis)

    stays = "front end, decision rules" + (" and readouts" if whole.learning and not whole.embedded_learning_s else "")
    basis = f"median in the fixed backend on {processor}; beside the chip, only {stays}"
    with_chip = {"host": timed(whole.beside_chip.wall_s, basis)}
    alone = {"host": timed(whole.alone.wall_s, basis)}
    alone["total"] = timed(whole.alone.wall_s, f"median in the fixed backend on {processor}")
    if _on_board(latency):
        with_chip["chip"] = timed(whole.chip_s[0], "the link too: a block on the board, less the host's part")
        with_chip["total"] = latency["inference"][STEP]["median"]
    else:
        overshoot = pilotnet.overshoot(table)
        faster = f"; low end divided by {overshoot:.1f}, our overshoot on Intel's PilotNet run" * (overshoot > 1)
        with_chip["link"] = latency["chip_host_exchange"]
        with_chip["embedded"] = latency["chip_embedded"]
        with_chip["chip"] = latency["chip"] | _milli(whole.chip_s, "ms", latency["chip"]["basis"] + faster)
        with_chip["total"] = _milli(
            system.total(time.with_chip.values()),
            "ms",
            "host, link, embedded cores and neuron cores, one after another",
        )
    if whole.learning:
        with_chip["learning"] = alone["learning"] = timed(
            whole.learning.wall_s, "median of RLS on the host, after the decision"
        )
    if whole.embedded_learning_s:
        if _on_board(latency):
            update = timed(whole.embedded_learning_s[0], "a median block that learns, less one that does not")
        else:
            update = latency["chip_embedded_learning"]
        with_chip["learning"] = update | {"basis": f"before the next decision: {update['basis']}"}
    return {"with_chip": with_chip, "host_alone": alone, "chip_adds": _milli(time.chip_adds, "ms", _ADDS)}


def _energy_figures(
    whole: System, energy: Comparison, shared: Comparison, of_chip: Mapping[str, Figure], table: Table
) -> dict[str, Any]:
    def watts(name: str) -> str:
        return f"{' to '.join(dict.fromkeys(f'{end:.3g}' for end in (table[name].low, table[name].high)))} W ({name})"

    def side(parts: Mapping[str, Range], shared_parts: Mapping[str, Range], work: HostWork) -> dict[str, Figure]:
        bases = {
            "host": f"{1000 * work.cpu_s:.3g} ms of measured CPU time at {watts('host_busy_w')}",
            "host_idle": f"one core for the whole block at {watts('host_idle_w')}",
            "link": "from nothing to a core of the host that is busy for the link's time",
        }
        found = {
            name: _milli(span, "mJ", bases[name]) if name in bases else of_chip[name] for name, span in parts.items()
        }
        found["total"] = _milli(system.total(parts.values()), "mJ", "all that stays switched on")
        found["total_if_shared"] = _milli(system.total(shared_parts.values()), "mJ", _SHARED)
        if whole.learning:
            basis = f"RLS on the host: {1000 * whole.learning.cpu_s:.3g} ms of measured CPU time"
            found["learning"] = _milli(system.scaled(whole.busy_w, whole.learning.cpu_s), "mJ", basis)
        return found

    with_chip = side(energy.with_chip, shared.with_chip, whole.beside_chip)
    if whole.embedded_learning_s:
        basis = "from nothing to a core of the host that is busy while it waits; the embedded cores' own is not known"
        with_chip["learning"] = _milli((0, whole.embedded_learning_s[1] * whole.busy_w[1]), "mJ", basis)
    return {
        "with_chip": with_chip,
        "host_alone": side(energy.host_alone, shared.host_alone, whole.alone),
        "chip_adds": _milli(energy.chip_adds, "mJ", _ADDS),
        "chip_adds_if_shared": _milli(shared.chip_adds, "mJ", _ADDS),
    }


def _milli(span: Range, unit: str, basis: str) -> Figure:
    return modelled(1000 * span[0], 1000 * span[1], unit, basis)
