"""Twelve days of one array. Six train, and each later one is decoded from its first bin and scored on its last 20%.

    python benchmarks/accuracy/days.py DATA later-days PICTURE.png
    python benchmarks/accuracy/days.py DATA drift-figure

The recipes were chosen inside the six training days, by training on the first four or the last three.
"""

import datetime
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import scipy
from matplotlib import rc_context
from spikes import FROZEN, RATE_HZ, show

import corticube
from corticube.report import plots
from reference import metrics
from reference.arrays import Floats

TRAINING = ("07-18", "07-19", "07-21", "07-27", "08-17", "08-20")
LATER, FAULTY = ("08-22", "08-29", "09-05", "09-28", "10-17"), "09-12"
MINUTE = round(60 * RATE_HZ)
Day = tuple[Floats, Floats]  # counts and the cursor's position, a row per bin


def read(data: Path, name: str) -> Day:
    (path,) = (data / "spikes/days").glob(f"*_{name}-12_*.mat")
    held = scipy.io.loadmat(path, simplify_cells=True)["binnedData"]
    return held["spikeratedata"] / RATE_HZ, held["cursorposbin"]


def recording(counts: Floats, cursor: Floats) -> corticube.Recording:
    return corticube.Recording(counts.T, RATE_HZ, tracks={"trajectory_x": cursor[:, 0], "trajectory_y": cursor[:, 1]})


def decoded(decoder: corticube.Decoder, day: Day) -> tuple[Floats, Floats]:
    decisions = decoder.compile().run(recording(*day))
    return np.array([list(each.trajectory.values()) for each in decisions]), np.array(
        [each.flagged for each in decisions]
    )


def r2(true: Floats, found: Floats) -> float:
    return float(np.mean([metrics.r2(*pair) for pair in zip(true.T, found.T, strict=True)]))


def score(decoder: corticube.Decoder, day: Day) -> float:
    end = slice(int(0.8 * len(day[1])), None)
    return r2(day[1][end], decoded(decoder, day)[0][end])


def refitted(decoder: corticube.Decoder, day: Day, past_weight: float) -> corticube.Decoder:
    labelled = recording(day[0][: 2 * MINUTE], day[1][: 2 * MINUTE])
    return corticube.fit(labelled, resume=decoder, settings={"training.past_weight": past_weight})


def later_days(data: Path, picture: Path) -> None:
    days = {name: read(data, name) for name in (*TRAINING, *LATER, FAULTY)}
    training, later = [recording(*days[name]) for name in TRAINING], [days[name] for name in LATER]
    rows = {}
    for preset in ("spikes", "rsnn"):
        decoder, frozen = (corticube.fit(training, preset=preset, settings=each) for each in ({}, FROZEN))
        rows[preset] = {
            "frozen": [score(frozen, day) for day in later],
            "without labels": [score(decoder, day) for day in later],
            "with 2 minutes of labels": [score(refitted(decoder, day, 0), day) for day in later],
        }
        mindful = {"the same, past_weight 0.02": [score(refitted(decoder, day, 0.02), day) for day in later]}
        for title, scores in (rows[preset] | mindful).items():
            show(preset, title, *scores, "mean", float(np.mean(scores)))
        show(preset, "drift", *(drift(decoder, day) for day in later))
        rests(preset, decoder, later[0])
    faults(decoder, days)
    draw(rows, picture)


def drift(decoder: corticube.Decoder, day: Day) -> float:
    return corticube.evaluate(decoder.compile(), recording(*day))["recordings"][0]["drift"]


def rests(preset: str, decoder: corticube.Decoder, day: Day) -> None:
    """Ten minutes of rest, put into the middle of a day: its own still stretches, or Poisson counts at their rates."""
    (counts, cursor), rng, cut = day, np.random.default_rng(0), 10 * MINUTE
    near = np.linalg.norm(cursor - np.median(cursor, axis=0), axis=1) < 1.5
    still = scipy.ndimage.binary_erosion(near, np.ones(31)) & ~decoded(decoder, day)[1].astype(bool)
    after = slice(cut, cut + 2 * MINUTE)
    show(preset, "the two minutes without a rest before them", r2(cursor[after], decoded(decoder, day)[0][after]))
    kinds = {"recorded": np.resize(counts[still], (cut, counts.shape[1]))}
    kinds["Poisson"] = rng.poisson(counts[still].mean(axis=0), kinds["recorded"].shape)
    for kind, rest in kinds.items():
        joined = np.concatenate([counts[:cut], rest, counts[after]])
        found = decoded(decoder, (joined, np.zeros((len(joined), 2))))[0]
        strayed = (found[cut + 20 : 2 * cut] - cursor[still].mean(axis=0)) / cursor.std(axis=0)
        first, last = (float(np.sqrt(np.mean(each**2))) for each in (strayed[:MINUTE], strayed[-MINUTE:]))
        show(
            preset,
            f"{kind} rest, rms in its first and last minute",
            first,
            last,
            "R² after",
            r2(cursor[after], found[2 * cut :]),
        )


def faults(decoder: corticube.Decoder, days: Mapping[str, Day]) -> None:
    for name, day in days.items():
        totals, flagged = day[0].sum(axis=1), decoded(decoder, day)[1].astype(bool)
        lively = totals[flagged & (totals > 0)] / np.median(totals)
        silent = f"{np.sum(flagged & (totals == 0))} of {np.sum(totals == 0)} silent"
        show(
            name,
            len(totals),
            silent,
            f"{len(lively)} others, with at least",
            lively.min(initial=np.inf),
            "x the median",
        )


def draw(rows: Mapping[str, Mapping[str, Sequence[float]]], picture: Path) -> None:
    first, *dates = (datetime.date.fromisoformat(f"2012-{name}") for name in (TRAINING[-1], *LATER))
    with rc_context(plots.STYLE | {"font.size": 11}):
        figure = plots.new_figure(3.4)
        for axes, (preset, lines) in zip(figure.subplots(1, len(rows), sharey=True), rows.items(), strict=True):
            for (title, scores), colour in zip(lines.items(), ("#8794a6", plots.BLUE, plots.ORANGE), strict=True):
                axes.plot([(date - first).days for date in dates], scores, "o-", color=colour, label=title)
            axes.set(title=f"--preset {preset}", xlabel="days since the last training day", ylabel="R²")
            axes.update_datalim([(0, 0), (0, 1)])
            axes.label_outer()
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper left", ncols=3, frameon=False)
        figure.savefig(picture, dpi=100, metadata={"Software": None})


def drift_figure(data: Path) -> None:
    """Whether it foretells the score. Training on the first day alone leaves ten days to ask."""
    first, *others = (read(data, name) for name in (*TRAINING, *LATER))
    for title, settings in (("following", {}), ("frozen", FROZEN)):
        decoder = corticube.fit(recording(*first), preset="spikes", settings=settings)
        drifts, scores = ([measure(decoder, day) for day in others] for measure in (drift, score))
        show(title, "drift", *drifts)
        show(title, "R²", *scores, "mean", float(np.mean(scores)))
        show(title, "rank correlation and its p", *map(float, scipy.stats.spearmanr(drifts, scores)))


if __name__ == "__main__":
    folder, study, *names = sys.argv[1:]
    if study == "later-days":
        later_days(Path(folder), Path(*names))
    else:
        drift_figure(Path(folder))
