"""One self-contained page on a decoder and a recording: verdicts first, then what they rest on."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from compile.placement import Placement
from compile.placement.limits import SINGLE_CHIP
from corticube.checking.evaluation import Run, score_runs, state_scores
from corticube.checking.profile import profile_with_timings, summary
from corticube.checking.profile.timing import STEP, Timings
from corticube.checking.verification import traces
from corticube.checking.verification.summary import comparison_rows, conclusion, headline, stage_rows
from corticube.data.recording import Recording
from corticube.decoding.as_trained import truths_of
from corticube.decoding.backends import FLOAT
from corticube.decoding.decoder import Decoder, snapshot_of
from corticube.decoding.drift import Drift, describe_drift
from corticube.decoding.runtime import blocks_of, run_frontend
from corticube.model import Model
from corticube.model.compiling import place_model
from corticube.report import page, plots
from corticube.training.building import random_stream
from profiling.figures import ends
from profiling.system import CHIP, CPU, MET, MICROCONTROLLER, MISSED
from reference.cube import build_cube
from reference.decisions import HYSTERESES, states_under_each
from reference.frontend.stage import FrontEnd
from reference.rules import Mode
from reference.session import Truth, state_labels

_SHOWN_BLOCKS = 1200
_TRACED_BLOCKS = 100
_RASTER_BLOCKS = 20
Profiled = tuple[dict[str, Any], dict[str, Timings]]
_WINNERS = {CPU: "the CPU wins", CHIP: "the chip wins", None: "no clear winner"}


def write_report(
    path: Path,
    decoder: Decoder,
    recording: Recording,
    verdict: dict[str, Any] | None = None,
    profiled: Profiled | None = None,
    evaluated: tuple[dict[str, Any], list[Run]] | None = None,
) -> None:
    """Write the page on a decoder and a recording to `path`.

    Scores and a profile that are not given are worked out here, on the fast backends. Verification is shown only if it
    is given.
    """
    model = snapshot_of(decoder).at_rest()
    fast = Decoder(model)
    truths = truths_of(model, recording)
    if evaluated is None:
        labelled = any(truth.state is not None or truth.trajectory is not None for truth in truths)
        evaluated = score_runs(fast, recording, Mode()) if labelled else ({}, [(truths, Decoder(model).run(recording))])
    if model.is_compiled and len(truths) > 1:
        profiled = profiled or profile_with_timings(fast, recording, None, None)
    placement = place_model(model, SINGLE_CHIP) if model.is_compiled else None
    origin = "simulated data, which says nothing about patients" if recording.simulated else "as recorded"
    opening = [
        page.paragraph(f"{Path(recording.name).name}: {origin}. Research software, not a medical device."),
        page.cards(_verdicts(verdict, evaluated[0], profiled and profiled[0], placement)),
        page.folded_table("Verification by stage", *stage_rows(verdict)) if verdict else "",
        page.folded_table("Every comparison", *comparison_rows(verdict["comparisons"])) if verdict else "",
    ]

    def sections() -> Iterator[str]:
        if profiled:
            yield comparison(profiled[0])
        yield from _behaviour(model, fast.backend, recording, truths, evaluated[1])
        if placement and profiled:
            yield from details(placement, profiled)

    page.write(path, itertools.chain(opening, sections()))


def _verdicts(
    verdict: dict[str, Any] | None, scores: dict[str, Any], profile: Any, placement: Placement | None
) -> Iterator[str]:
    if verdict:
        yield page.card("Verification", headline(verdict), conclusion(verdict), verdict["passed"])
    else:
        yield page.card("Verification", "Not run", "The verify command adds it.")
    if "balanced_accuracy" in scores:
        yield page.card(
            "Balanced accuracy",
            f"{scores['balanced_accuracy']:.3f}",
            f"Measured on {scores['blocks']:,} blocks, in {scores['backend']}.",
        )
    elif r2 := [value for value in scores.get("trajectory", {}).get("r2", {}).values() if value is not None]:
        note = f"Mean of {len(r2)} output(s). Measured on {scores['blocks']:,} blocks, in {scores['backend']}."
        yield page.card("R²", f"{np.mean(r2):.3f}", note)
    if placement:
        cores = f"{len(placement.cores)} of {placement.board.cores} cores"
        broken = ", ".join(check.rule for check in placement.checks if not check.passed)
        note = f"Breaks: {broken}." if broken else "Estimated; untested on hardware."
        yield page.card("Fits one chip" if placement.fits else "Fits no single chip", cores, note, placement.fits)
    if profile:
        yield from cards(profile)


def _behaviour(model: Model, backend: str, recording: Recording, truths: list[Truth], runs: list[Run]) -> Iterator[str]:
    run = runs[0]
    shown = plots.decisions(model, run[1][:_SHOWN_BLOCKS], run[0][:_SHOWN_BLOCKS])
    yield page.section("Decisions against labels", f"The first {min(len(run[1]), _SHOWN_BLOCKS):,} blocks.", shown)
    yield from _steadiness(model, runs)
    yield from _drift(model, recording)
    name, member = next(iter(model.members.items()))
    which = f" Of the voter {name}." if len(model.members) > 1 else ""
    stimulus = list(itertools.islice(zip(run_frontend(model, member, recording), truths, strict=True), _TRACED_BLOCKS))
    trace = traces.run_free(model, member, backend, stimulus)
    cube = member.network.cube
    weights = {"After training": cube.weights_pa}
    if cube.projection is None:
        initial = build_cube(model.settings.cube, cube.positions, cube.inputs, random_stream(model.settings, "cube"))
        weights = {"Before training": initial.weights_pa} | weights
    weights[f"After {len(stimulus)} blocks in {backend}"] = trace.stages[traces.CUBE_WEIGHTS][-1]
    if cube.projection is None:
        caption = "Neurons at their positions, and their synapses."
        picture = plots.cube(cube, weights)
    else:
        caption = "A trained cube has no positions, so its synapses are a matrix."
        picture = plots.weight_matrices(cube, weights)
    yield page.section("The cube", caption + which, picture)
    spikes = np.concatenate(trace.stages[traces.SPIKES][:_RASTER_BLOCKS], axis=1).T
    yield page.section(
        "Spikes",
        f"The cube's first blocks, in {backend}.{which}",
        plots.raster(spikes, model.timing.block_s / model.timing.block_steps),
    )
    if member.compiled:
        led = traces.run_forced(model, member, FLOAT, stimulus, trace)
        stages = {
            stage: (np.array(values), np.array(trace.stages[stage]))
            for stage, values in led.stages.items()
            if stage.endswith((".counts", ".state", ".outputs"))
        }
        in_float, in_fixed = stages[traces.COUNTS]
        stages[traces.COUNTS] = cube.counts_in(in_float), cube.counts_in(in_fixed)
        baseline = " Spike counts have their baseline subtracted." if member.network.count_baseline.any() else ""
        caption = (
            f"Each stage gets equal inputs in both backends, for {len(stimulus)} blocks. A point on the grey line "
            f"agrees exactly.{baseline}{which}"
        )
        yield page.section("Float against fixed", caption, plots.float_against_fixed(stages))
        caption = (
            f"The bits that each integer needs and has. For a signal, that is the worst case over all inputs.{which}"
        )
        yield page.section("Word ranges", caption, plots.word_ranges(member.compiled.report.words))


def _drift(model: Model, recording: Recording) -> Iterator[str]:
    frontend = FrontEnd(model.settings.frontend, model.timing, next(iter(model.members.values())).frontend)
    if not (follower := frontend.follower):
        return
    course = []
    flagged = []
    for block in blocks_of(model, recording):
        flagged.append(frontend.step(block)[1])
        course.append((drift := Drift.of(model.channels, follower)).overall)
    caption = (
        f"{describe_drift(drift.as_json())} This needs no labels. It tells what has changed, and is a poor guide to "
        "how much accuracy that costs."
    )
    picture = plots.drift(np.array(course), np.array(flagged), model.timing.block_s, drift)
    yield page.section("How far the signal has moved", caption, picture)


def _steadiness(model: Model, runs: list[Run]) -> Iterator[str]:
    """Yield the section that shows the same scores decided under every hysteresis, if the labels allow it."""
    labels = [state_labels(truths) for truths, _ in runs]
    if len(np.setdiff1d(np.concatenate(labels), [-1])) < 2 or not any(0 in run_labels for run_labels in labels):
        return
    states = list(model.states)
    block_s = model.timing.block_s
    tried = [
        states_under_each(np.array([list(decision.scores.values()) for decision in decided])) for _, decided in runs
    ]
    own = [np.array([states.index(str(decision.state)) for decision in decided]) for _, decided in runs]
    curve = [
        state_scores(
            states, block_s, [(true, by_hysteresis[row]) for true, by_hysteresis in zip(labels, tried, strict=True)]
        )
        for row in range(len(HYSTERESES))
    ]
    # A decoder that is stuck in one state meets every switch to that state at once, and so would look the fastest.
    followed = [point["switches"] - point["missed_switches"] for point in curve]
    curve = curve[: next((row for row, count in enumerate(followed) if count < 0.75 * followed[0]), None)]
    caption = (
        "Hysteresis is the lead that another state's score needs before the decision changes. It grows from right to "
        "left, until the decoder has lost a quarter of the switches that it followed. The latency is the median of "
        "those that it follows. Set decision.max_false_per_min to have training choose a point; choosing one here "
        "would tune on these recordings."
    )
    marked = state_scores(states, block_s, list(zip(labels, own, strict=True)))
    yield page.section("Accuracy and latency against false activations", caption, plots.steadiness(curve, marked))


def cards(profile: dict[str, Any]) -> Iterator[str]:
    """Yield a profile's cards: the time per block, the deadline with the chip, and which system wins."""
    step = profile["latency"]["inference"][STEP]
    system = profile["system"]
    missed = step["missed_deadlines"]["value"]
    note = f"Measured median in {profile['backend']}; {missed} missed deadlines."
    yield page.card("Time per block", summary.amount(step["median"]), note, not missed)
    work = system["block_work"]
    deadline = system["deadline"]
    note = f"{work['kind'].capitalize()}: {summary.amount(work)} of work in a block of {profile['block_ms']:.4g} ms."
    yield page.card("Deadline with the chip", deadline.capitalize(), note, {MET: True, MISSED: False}.get(deadline))
    time, energy = (_WINNERS[system["winner"][quantity]] for quantity in summary.QUANTITIES)
    if any(MICROCONTROLLER in place for place in system["ranking"]["energy"]):
        fastest, thriftiest = (summary.order(system["ranking"][quantity][:1]) for quantity in summary.QUANTITIES)
        lacking = " The microcontroller has no front end." * (system[MICROCONTROLLER]["starts_at"] != "counts")
        yield page.card(
            "Least energy", thriftiest[0].upper() + thriftiest[1:], f"Fastest: {fastest}. Partly modelled.{lacking}"
        )
    elif time == energy:
        yield page.card("Chip or CPU", time[0].upper() + time[1:], "On time and on energy; partly modelled.")
    else:
        yield page.card("Chip or CPU", "It depends", f"On time, {time}; on energy, {energy}. Partly modelled.")


def comparison(profile: dict[str, Any]) -> str:
    """Return the section that compares the chip with the CPU and a microcontroller."""
    system = profile["system"]
    bars = {
        f"{title} ({system[quantity]['chip_adds']['unit']})": [
            (side_title, summary.PARTS[name], *ends(figure), summary.amount(figure))
            for side, side_title in summary.SIDES.items()
            for name, figure in system[quantity][side].items()
            if name in summary.PARTS and name != "host_idle"
        ]
        for quantity, title in summary.QUANTITIES.items()
    }
    tables = [summary.comparison_rows(profile, quantity) for quantity in summary.QUANTITIES]
    bases = [
        [f"{header[0]}: {row[0]}", row[-1]]
        for header, rows in [*tables, summary.microcontroller_rows(system[MICROCONTROLLER])]
        for row in rows
    ]
    total = profile["energy"]["chip_total"]
    if total["kind"] == "measured":
        source = "The chip's figures are from its probes."
    elif "calibrated_on" in total:
        source = f"The chip's figures are modelled, and calibrated on {total['calibrated_on']}."
    else:
        source = "The chip's figures are modelled, mostly from Loihi 1's coefficients unless the basis says otherwise."
    return page.section(
        "Is the chip worth it?",
        system["verdict"],
        plots.cost_totals({title: _totals(system, quantity) for quantity, title in summary.QUANTITIES.items()}),
        page.image("Where the time and the energy go", plots.cost_parts(bars)),
        page.paragraph(
            "A bar runs dark to its low end and light to its high end. The idle host is the same on both sides, "
            f"and only in the table. If shared, each side pays only for the cores and the time that it uses. {source}"
        ),
        page.side_by_side(page.table(header[:-1], [row[:-1] for row in rows]) for header, rows in tables),
        *map(page.paragraph, summary.chip_notes(profile)),
        *_microcontroller(system),
        page.folded_table("The basis of each row", ["row", "basis"], bases),
        page.folded_table("Every other figure and its basis", *summary.cost_rows(profile)),
        answer=True,
    )


def _microcontroller(system: dict[str, Any]) -> Iterator[str]:
    yield page.paragraph(summary.microcontroller_note(third := system[MICROCONTROLLER]))
    if "unavailable" not in third:
        header, rows = summary.microcontroller_rows(third)
        yield page.table(header[:-1], [row[:-1] for row in rows])


def _totals(system: dict[str, Any], quantity: str) -> list[tuple[str, float, float, str]]:
    figures = {title: system[quantity][side]["total"] for side, title in summary.SIDES.items()}
    if quantity in (third := system[MICROCONTROLLER]):
        remark = ", too small" if not third["fits"] else "" if third["starts_at"] == "counts" else ", no front end"
        figures[MICROCONTROLLER + remark] = third[quantity]
    return [(title, *ends(figure), summary.amount(figure)) for title, figure in figures.items()]


def details(placement: Placement, profiled: Profiled) -> Iterator[str]:
    """Yield the sections on core use and on latency."""
    profile, timings = profiled
    caption = "Estimated from published limits, and untested on hardware."
    yield page.section("Core use", caption, plots.core_use(placement))
    yield page.section(
        "Latency",
        f"Measured from raw block to decision, in {profile['latency']['startup']['basis']}.",
        plots.latency({mode: timed.times_s[STEP] for mode, timed in timings.items()}, profile["block_ms"] / 1000),
        page.folded_table("Per stage", *summary.latency_rows(profile)),
    )
