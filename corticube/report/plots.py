"""The report's pictures. Each draws numbers that were worked out elsewhere."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from compile.placement import Placement
from compile.words import WordUse
from corticube.decoding.decision import Decision
from corticube.decoding.drift import MOVED, Drift
from corticube.model import Model
from reference.arrays import Array, Bools, Floats
from reference.cube import CubeModel
from reference.session import Truth

# The report sets this, so that a dollar sign in a user's label is not read as mathematics.
STYLE = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "font.size": 9}
BLUE, ORANGE, GREY, INK = "#0b5cad", "#d9730d", "#b9c1cc", "#1c2430"
_LEAST_COST = 1e-6  # on a logarithmic axis
_MOST_TRAJECTORIES = 3
_MOST_SYNAPSES = 3000
_MOST_UNITS = 25


def new_figure(height: float) -> Figure:
    return Figure((10, height), layout="constrained")


def decisions(model: Model, decided: Sequence[Decision], truths: Sequence[Truth]) -> Figure:
    """Draw the decisions over their labels, against time."""
    rows: list[tuple[str, list[Any], list[Any], Sequence[str]]] = []
    if states := list(model.states):
        rows.append(("state", [t.state for t in truths], [states.index(str(d.state)) for d in decided], states))
    if model.has_critic:
        rows.append(("satisfied", [t.satisfied for t in truths], [d.satisfied for d in decided], ["no", "yes"]))
    for index, name in enumerate(model.trajectory[:_MOST_TRAJECTORIES]):
        true = [None if t.trajectory is None else t.trajectory[index] for t in truths]
        rows.append((name.removeprefix("trajectory_"), true, [d.trajectory[name] for d in decided], ()))
    figure = new_figure(0.9 + 1.1 * len(rows))
    time_s = [decision.time_s for decision in decided]
    for axes, (name, true, outputs, ticks) in zip(
        figure.subplots(len(rows), sharex=True, squeeze=False)[:, 0], rows, strict=True
    ):
        axes.step(time_s, np.array(true, float), color=GREY, linewidth=5, label="label")
        axes.step(time_s, np.array(outputs, float), color=BLUE, linewidth=0.9, label="decision")
        axes.set_ylabel(name)
        if ticks:
            axes.set_yticks(range(len(ticks)), [tick[:24] for tick in ticks])
    axes.set_xlabel("time (s)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper left", ncols=2, frameon=False)
    return figure


def drift(course: Floats, flagged: Bools, block_s: float, last: Drift) -> Figure:
    """Draw how far the signal has moved from training over time, and which units had moved furthest by the end."""
    figure = new_figure(2.6)
    time_s = block_s * np.arange(1, len(course) + 1)
    over_time, by_unit = figure.subplots(1, 2)
    over_time.plot(time_s, course, color=BLUE, label="all units")
    over_time.plot(time_s[flagged], 0 * course[flagged], "|", color=ORANGE, markersize=12, label="flagged block")
    over_time.set(xlabel="time (s)", ylabel="spreads from training", ylim=(0, max(2 * MOVED, 1.3 * course.max())))
    over_time.legend(loc="upper left", ncols=2, frameon=False)
    furthest = np.argsort(-last.distances, kind="stable")[:_MOST_UNITS]
    distances = last.distances[furthest]
    by_unit.bar(range(len(furthest)), distances, color=[BLUE if distance > MOVED else GREY for distance in distances])
    by_unit.set_xticks(range(len(furthest)), [last.units[row][:12] for row in furthest], rotation=90)
    by_unit.set(xlabel="the units that had moved furthest by the end", ylim=(0, max(2 * MOVED, 1.1 * distances[0])))
    return figure


def steadiness(curve: Sequence[Mapping[str, Any]], own: Mapping[str, Any]) -> Figure:
    """Draw accuracy and latency against false activations, for each hysteresis and for the decoder's `own`."""
    figure = new_figure(2.6)
    along = "false_activations_per_min"
    titles = {"balanced_accuracy": "balanced accuracy", "switch_latency_s": "switch latency (s)"}
    for axes, (key, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        points = np.array([[point[along], point[key]] for point in curve], float).reshape(-1, 2)
        axes.plot(*points.T, ".-", color=BLUE, linewidth=0.9, markersize=4, label="with another hysteresis")
        axes.plot(own[along], np.array(own[key], float), "o", color=ORANGE, label="this decoder")
        axes.set(xlabel="false activations per minute of rest", ylabel=title)
        # From chance and from no delay, so that a small difference looks small.
        axes.update_datalim([(0, 1 / len(own["states"])), (0, 1)] if key == "balanced_accuracy" else [(0, 0)])
        axes.autoscale_view()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper left", ncols=2, frameon=False)
    return figure


def cube(model: CubeModel, weights_pa: Mapping[str, Floats]) -> Figure:
    """Draw the cube's neurons and its strongest synapses in space, with one panel for each set of weights."""
    figure = new_figure(2.8)
    limit = max(float(np.abs(values).max(initial=1e-9)) for values in weights_pa.values())
    shown = np.argsort(np.abs(model.ceilings_pa))[-_MOST_SYNAPSES:]
    segments = np.stack([model.positions[model.sources[shown]], model.positions[model.targets[shown]]], axis=1)
    extent = np.ptp(model.positions, axis=0)
    for column, (title, weights) in enumerate(weights_pa.items(), start=1):
        axes: Any = figure.add_subplot(1, len(weights_pa), column, projection="3d", title=title)
        widths = 0.2 + 2 * np.abs(weights[shown]) / limit
        lines = Line3DCollection(
            segments, array=weights[shown], cmap=colormaps["coolwarm"], clim=(-limit, limit), linewidths=widths
        )
        axes.add_collection(lines)
        dots = axes.scatter(*model.positions.T, color=INK, s=np.where(np.arange(model.size) < model.inputs, 8, 1))
        lines.set_clip_on(False)
        dots.set_clip_on(False)
        axes.set_box_aspect(np.maximum(extent, 0.2 * extent.max() + 1e-9), zoom=1.05)
        axes.view_init(45, -75)
        axes.set_axis_off()
    figure.colorbar(lines, ax=figure.axes, label="weight (pA)", shrink=0.7)
    return figure


def weight_matrices(model: CubeModel, weights_pa: Mapping[str, Floats]) -> Figure:
    """Draw each set of the cube's weights as a matrix."""
    figure = new_figure(3.2)
    limit = max(float(np.abs(values).max(initial=1e-9)) for values in weights_pa.values())
    for column, (title, weights) in enumerate(weights_pa.items(), start=1):
        matrix = np.zeros((model.size, model.size))
        matrix[model.targets, model.sources] = weights
        axes = figure.add_subplot(1, len(weights_pa), column, title=title, xlabel="from neuron", ylabel="to neuron")
        image = axes.imshow(matrix, cmap="coolwarm", vmin=-limit, vmax=limit, interpolation="nearest")
    figure.colorbar(image, ax=figure.axes, label="weight (pA)", shrink=0.7)
    return figure


def raster(spikes: Bools, step_s: float) -> Figure:
    """Draw the spikes (steps, neurons) against time."""
    figure = new_figure(2.8)
    steps, neurons = np.nonzero(spikes)
    axes = figure.subplots()
    axes.plot(steps * step_s, neurons, "|", color=BLUE, markersize=2, markeredgewidth=0.6)
    axes.set(xlabel="time (s)", ylabel="neuron")
    return figure


def float_against_fixed(stages: Mapping[str, tuple[Array, Array]]) -> Figure:
    """Draw each stage's values in fixed against those in float."""
    columns = min(len(stages), 5)
    rows = -(-len(stages) // columns)
    figure = new_figure(2.5 * rows)
    for index, (stage, (floating, fixed)) in enumerate(stages.items(), start=1):
        axes = figure.add_subplot(rows, columns, index)
        every = max(1, floating.size // 4000)
        axes.axline((0, 0), slope=1, color=GREY, zorder=0)
        axes.plot(floating.ravel()[::every], fixed.ravel()[::every], ".", color=BLUE, markersize=3, alpha=0.4)
        axes.set(xlabel="float", ylabel="fixed" if index % columns == 1 else "")
        axes.set_title("\n".join(stage.rsplit(".", 1)), fontsize=9)
    return figure


def word_ranges(uses: Sequence[WordUse]) -> Figure:
    """Draw the bits that each integer uses beside those that it has."""
    figure = new_figure(0.9 + 0.17 * len(uses))
    axes = figure.subplots()
    names = [f"{use.stage}: {use.quantity}" for use in uses]
    axes.barh(names, [use.available.bit_length() for use in uses], color=GREY, label="available")
    axes.barh(names, [use.used.bit_length() for use in uses], height=0.45, color=BLUE, label="used")
    axes.set(xlabel="bits, without the sign", ylim=(len(uses) - 0.4, -0.6))
    axes.legend(frameon=False, loc="upper right")
    return figure


def core_use(placement: Placement) -> Figure:
    """Draw the share of each core's memory that is used."""
    figure = new_figure(2.4)
    cores = placement.cores
    axes = figure.subplots()
    stages = np.array([core.population.rpartition("/")[0] for core in cores])
    shares = np.array([100 * core.share_of(placement.board) for core in cores])
    for stage in dict.fromkeys(stages):
        axes.bar(np.flatnonzero(stages == stage), shares[stages == stage], label=stage)
    axes.set(xlabel="core", ylabel="memory used (%)", ylim=(0, 100))
    axes.locator_params("x", integer=True)
    if len(set(stages)) <= 8:
        figure.legend(loc="outside upper left", ncols=4, frameon=False)
    return figure


def latency(times_s: Mapping[str, Floats], deadline_s: float) -> Figure:
    """Draw a histogram of the time per block in each mode, with the deadline."""
    figure = new_figure(2.3)
    every = 1000 * np.concatenate([*times_s.values(), [deadline_s]])
    axes = figure.subplots()
    edges = np.geomspace(0.7 * every.min(), 1.4 * every.max(), 140)
    for (mode, times), colour in zip(times_s.items(), (BLUE, ORANGE), strict=False):
        axes.hist(1000 * times, edges.tolist(), color=colour, alpha=0.75, label=mode)
    axes.axvline(1000 * deadline_s, color="#c62f2f", label="deadline")
    axes.set(xscale="log", xlabel="time per block (ms)", ylabel="blocks")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    figure.legend(loc="outside upper left", ncols=3, frameon=False)
    return figure


def cost_totals(panels: Mapping[str, Sequence[tuple[str, float, float, str]]]) -> Figure:
    """Draw each system's total cost on a logarithmic axis, since they lie decades apart.

    Each system has its name, its low end, its high end and its label.
    """
    figure = new_figure(1.6)
    for axes, (title, systems) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for row, ((_, low, high, label), colour) in enumerate(zip(systems, (BLUE, ORANGE, INK), strict=False)):
            axes.plot(np.maximum([low, high], _LEAST_COST), [row, row], "o-", color=colour, linewidth=4, markersize=4)
            axes.annotate(label, (max(high, _LEAST_COST), row), (8, 0), textcoords="offset points", va="center")
        axes.set(xscale="log", xlabel=f"{title}, in all", ylim=(len(systems) - 0.5, -0.5))
        axes.set_yticks(range(len(systems)), [name for name, *_ in systems])
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", bottom=False, labelbottom=False)
        left, right = axes.get_xlim()
        axes.set_xlim(left, right * max(right / left, 10) ** 0.5)
    return figure


def cost_parts(panels: Mapping[str, Sequence[tuple[str, str, float, float, str]]]) -> Figure:
    """Draw the parts of each cost as bars. Each bar has its side, its name, its low end, its high end and its label."""
    figure = new_figure(1.0 + 0.28 * max(map(len, panels.values())))
    for axes, (title, bars) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        sides, names, lows, highs, labels = zip(*bars, strict=True)
        colour_of = dict(zip(dict.fromkeys(sides), (BLUE, ORANGE), strict=True))
        rows = range(len(bars))
        colours = [colour_of[side] for side in sides]
        axes.bar_label(axes.barh(rows, highs, color=colours, alpha=0.3), labels, padding=4)
        axes.barh(rows, lows, color=colours, tick_label=names)
        axes.set(xlabel=title, xlim=(0, 1.45 * max(highs) or 1))
        axes.invert_yaxis()
    keys = [Patch(color=colour, label=side) for side, colour in colour_of.items()]
    figure.legend(handles=keys, loc="outside upper left", ncols=2, frameon=False)
    return figure
