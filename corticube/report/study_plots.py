"""The studies' pictures."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from corticube.decoding.backends import BACKENDS, FIXED
from corticube.report.plots import BLUE, GREY, ORANGE, new_figure
from corticube.studies.curve import GROWING, SLIDING, curve_of, power_law
from corticube.studies.summary import Result, metric_name

_PER_ROW = 4
_MOST_VIEWS = 48
_MARKERS = "sD^vPX*<>ph"


def _colour(row: Result) -> str:
    return BLUE if row["method"] in BACKENDS or row.get("operations_budget") else ORANGE


def comparison(result: Result) -> Figure:
    """Draw each method's score with its interval, its time per step and its size."""
    rows = result["methods"]
    figure = new_figure(0.9 + 0.3 * len(rows))
    scores, times, sizes = figure.subplots(1, 3, sharey=True, width_ratios=[2, 1, 1])
    for place, row in enumerate(rows):
        colour = _colour(row)
        middle, low, high, size = np.array([row[key] for key in ("score", "low", "high", "size_bytes")], float)
        scores.plot([low, high], [place, place], color=colour)
        for axes, value in ((scores, middle), (times, row["step_ms"]), (sizes, size / 1000)):
            axes.plot(value, place, "o", color=colour)
    scores.set_yticks(range(len(rows)), [row["method"][:24] for row in rows])
    scores.set(xlabel=f"{metric_name(result)}, with its 95% interval", ylim=(len(rows) - 0.5, -0.5))
    for axes, label in ((times, "time per step (ms)"), (sizes, "size as stored (kB)")):
        axes.set(xlabel=label, xlim=(0, 1.08 * axes.get_xlim()[1]))
    for axes in (scores, times, sizes):
        axes.grid(axis="y", color=GREY, linewidth=0.4)
    return figure


def workloads(result: Result) -> Figure:
    """Draw each method's footprint and effective operations."""
    rows = result["methods"]
    labels = {
        "footprint_8bit_bytes": "bytes at 8 bits",
        "effective_operations": "effective operations",
        "effective_macs": "of which MACs",
        "effective_acs": "of which ACs",
    }
    figure = new_figure(0.9 + 0.3 * len(rows))
    panels = figure.subplots(1, len(labels), sharey=True)
    for axes, (key, label) in zip(panels, labels.items(), strict=True):
        values = np.array([row[key] for row in rows], float)
        colours = [_colour(row) for row in rows]
        axes.set_xscale("symlog", linthresh=1)  # logarithmic, with a place for zero
        axes.scatter(values, range(len(rows)), color=colours, clip_on=False, zorder=3)
        axes.set_xticks([0, *np.logspace(1, 11, 6)])
        axes.set(xlabel=label, xlim=(0, 3 * np.nanmax([*values, 1])))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))  # the default one writes TeX, which is switched off
        axes.grid(axis="y", color=GREY, linewidth=0.4)
    panels[0].set_yticks(range(len(rows)), [row["method"][:24] for row in rows])
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    return figure


def score_against_operations(result: Result, rows: Sequence[Result]) -> Figure:
    """Draw each method's score against its operations. A line joins our decoder's budgets."""
    figure = new_figure(3.4)
    markers = itertools.cycle(_MARKERS)
    axes = figure.subplots()
    series = dict[str, list[Result]]()
    for row in sorted(rows, key=lambda row: row.get("operations_budget") or np.inf):
        swept = row.get("operations_budget") and row["method"] not in BACKENDS
        series.setdefault(FIXED if swept else row["method"], []).append(row)
    for name, own in series.items():
        keys = ("effective_operations", "score", "low", "high")
        colour = _colour(own[0])
        counts, scores, low, high = np.array([[row[key] for row in own] for key in keys], float)
        axes.vlines(counts, low, high, color=colour, linewidth=1)
        if name == FIXED:
            axes.plot(counts, scores, "o-", color=colour, label=name)
        elif name in BACKENDS:  # a ring, since it lies on `fixed`
            axes.plot(counts, scores, "o", color=colour, fillstyle="none", markersize=10, label=name)
        else:
            axes.plot(counts, scores, next(markers), color=colour, label=name[:24])
    for budget, row in {row.get("operations_budget"): row for row in series.get(FIXED, [])}.items():
        if budget:
            place = row["effective_operations"], row["score"]
            axes.annotate(f"{budget:,}", place, (5, -12), textcoords="offset points", color=BLUE, fontsize=8)
    counts = np.array([row["effective_operations"] for row in rows])
    axes.set(xscale="log", xlim=(counts.min() / 2, counts.max() * 2))
    axes.set(xlabel="effective operations per block", ylabel=metric_name(result))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if counts.max() < 1000 * counts.min() else (1,)))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(color=GREY, linewidth=0.4)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def curves(result: Result) -> Figure:
    """Draw the learning curves of each scheme, with their fitted power laws."""
    figure = new_figure(3.0)
    schemes = (*GROWING, SLIDING)
    panels = dict(zip(schemes, figure.subplots(1, len(schemes), sharey=True), strict=True))
    colours = {name: f"C{n}" for n, name in enumerate(dict.fromkeys(row["method"] for row in result["points"]))}
    for scheme, axes in panels.items():
        for name, colour in colours.items():
            style = "o-" if scheme == SLIDING else "o"
            axes.plot(*curve_of(result["points"], name, scheme), style, color=colour, markersize=4, label=name)
        axes.set(title=scheme, xlabel="window's start (min)" if scheme == SLIDING else "training data (min)")
    for fit in result["fits"]:
        minutes = curve_of(result["points"], fit["method"], fit["scheme"])[0]
        along = np.geomspace(minutes.min(), minutes.max())
        line = power_law(along, fit["plateau"], fit["gap"], fit["exponent"])
        panels[fit["scheme"]].plot(along, line, color=colours[fit["method"]], linewidth=1)
    panels[GROWING[0]].set_ylabel(metric_name(result))
    figure.legend(*panels[SLIDING].get_legend_handles_labels(), loc="outside upper right", ncols=5, frameon=False)
    return figure


def views(recordings: Sequence[Result]) -> Figure:
    """Draw each recording's UMAP points by state, over those of all recordings in grey."""
    shown = recordings[:_MOST_VIEWS]
    everything = np.concatenate([recording["umap"] for recording in recordings])
    rows = -(-len(shown) // _PER_ROW)
    figure = new_figure(0.4 + 2.1 * rows)
    handles = {}
    states = list(dict.fromkeys(state for recording in recordings for state in recording["umap_states"]))
    for number, recording in enumerate(shown, start=1):
        axes = figure.add_subplot(rows, _PER_ROW, number, xticks=[], yticks=[])
        axes.set_title(Path(recording["recording"]).name[-32:], fontsize=9)
        axes.plot(*everything.T, ".", color="#e6e9ee", markersize=3)
        for index, state in enumerate(states):
            points = np.array(recording["umap"])[np.array([label == state for label in recording["umap_states"]])]
            colour = "#4a5565" if state is None else f"C{index}"
            (handles[(state or "no label")[:24]],) = axes.plot(*points.T, ".", color=colour, markersize=4)
    figure.legend(handles.values(), handles, loc="outside upper right", ncols=6, frameon=False, markerscale=2)
    return figure


def search(result: Result) -> Figure:
    """Draw the objective of each trial, and the best so far."""
    figure = new_figure(2.8)
    axes = figure.subplots()
    scored = [row for row in result["trials"] if row["objective"] is not None]
    for outcome, colour in (("pruned", GREY), ("complete", BLUE)):
        chosen = [row for row in scored if row["outcome"] == outcome]
        numbers = [row["trial"] for row in chosen]
        values = [row["objective"] for row in chosen]
        axes.plot(numbers, values, "o", color=colour, markersize=4, label=outcome)
    axes.step(numbers, np.maximum.accumulate(values), color=BLUE, linewidth=1, where="post", label="best so far")
    if result["start"]["objective"] is not None:
        axes.axhline(result["start"]["objective"], color=ORANGE, linewidth=1, label="start")
    axes.set(xlabel="trial", ylabel="objective")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure


def influences(result: Result) -> Figure:
    """Draw the objective of each complete trial against each searched setting."""
    rows = [row for row in result["trials"] if row["outcome"] == "complete" and row["changes"]]
    keys = list(rows[0]["changes"])
    lines = -(-len(keys) // 3)
    figure = new_figure(0.3 + 1.9 * lines)
    for number, key in enumerate(keys, start=1):
        axes = figure.add_subplot(lines, 3, number, xlabel=key)
        values = [row["changes"][key] for row in rows]
        numeric = all(type(value) in (int, float) for value in values)
        along = values if numeric else [str(value)[:18] for value in values]
        axes.plot(along, [row["objective"] for row in rows], "o", color=BLUE, markersize=4)
        if numeric and max(values) > 30 * min(values) > 0:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
        axes.set_ylabel("objective" if number % 3 == 1 else "")
    return figure
