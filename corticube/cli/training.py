"""`train` and `tables`."""

import math
from pathlib import Path
from typing import Annotated

import typer

import corticube
from corticube.cli import options
from corticube.cli.reading import PLAIN, Reading
from corticube.cli.terminal import print_json, print_table, results
from corticube.data.channels import some
from corticube.data.recording import Recording, contents_of
from corticube.decoding.decoder import snapshot_of
from corticube.model import Model
from corticube.studies.paper_tables import TITLES, paper_tables
from corticube.support.output import check_destination
from corticube.training.planning import choose_settings
from corticube.training.validation import HELD_OUT_SHARE, METRIC_NAMES
from reference.frontend.kinds import transform_of

_CLEAR_LEAD = 0.03  # a minute or two of signal gives no finer score
_SCORED = {
    "gradient": "by gradient",
    "before": "before",
    "after": "after",
    "linear": "with a linear filter",
    "random": "with a random reservoir",
}


def train(
    recordings: options.RecordingPaths,
    out: options.ModelOut,
    state: options.States = None,
    trajectory: options.Trajectory = None,
    preset: options.Preset = None,
    config: options.Config = None,
    assignments: options.Assignments = None,
    approach: Annotated[str | None, typer.Option(help="How actor and critic are trained: ta1 to ta4.")] = None,
    electrodes: options.Electrodes = None,
    template: Annotated[Path | None, typer.Option(help="A table of points x, y, z to fill with more neurons.")] = None,
    resume: Annotated[Path | None, typer.Option(help="A model to go on training.")] = None,
    reading: Reading = PLAIN,
) -> None:
    """Train a float decoder on labelled recordings."""
    given = [Path(path) for path in (config, electrodes, template, resume) if path]
    check_destination(out, [*recordings, *given])
    earlier = corticube.load(resume) if resume else None
    sources = reading.open(recordings, earlier.channels if earlier else (), outputs=[out])
    decoder = corticube.fit(
        sources,
        states=options.parse_states(state),
        trajectory=options.parse_names(trajectory),
        preset=preset,
        settings=options.gather_settings(config, assignments)
        | ({"critic.approach": approach.lower()} if approach else {}),
        electrodes=electrodes,
        template=template,
        resume=earlier,
    )
    decoder.save(out)
    model = snapshot_of(decoder)
    minutes = sum(source.duration_s for source in sources) / 60
    results.print(f"Trained on {minutes:.1f} min of {len(decoder.channels)} channels at {decoder.rate_hz:g} Hz.")
    _print_left_out(sources[0], model)
    found = model.findings
    results.print(
        f"Of {found.blocks:,} blocks, {found.labelled_blocks / found.blocks:.0%} are labelled, and "
        f"{found.used_blocks / found.blocks:.0%} were learned from."
    )
    for title, names in (("States", decoder.states), ("Trajectory", decoder.trajectory)):
        if names:
            results.print(f"{title}: {', '.join(names)}.")
    if model.has_critic:
        results.print(f"With a critic, trained by {model.settings.critic.approach}.")
    if transform_of(model.settings.frontend).votes and len(model.settings.frontend.frequencies_hz) > 1:
        results.print(f"Voting: {model.votes_needed} of {', '.join(model.members)}.")
    _print_scores(model)
    if not resume:
        _print_thresholds(model)
    if not resume and model.has_linear_filter:
        results.print("The network did not beat a linear filter on held-out data, and so is set up to be one.")
    at_electrodes = transform_of(model.settings.frontend).at_electrodes and not model.settings.training.by_gradient
    if sources[0].positions is None and not (electrodes or resume) and at_electrodes:
        results.print("No electrode positions were given, so the cube is a square grid in channel order.")
    results.print(f"Wrote {out}.")


def _print_left_out(source: Recording, model: Model) -> None:
    by_reason: dict[str, list[str]] = {}
    for name, reason in (contents_of(source).left_out or {}).items():
        by_reason.setdefault("trajectory" if name in model.trajectory else reason, []).append(name)
    if by_reason:
        listing = "; ".join(f"{some(names)} ({reason})" for reason, names in by_reason.items())
        results.print(f"Left out: {listing}. --channels picks others.")


def _print_scores(model: Model) -> None:
    scores = model.findings.held_out_scores
    held_s = HELD_OUT_SHARE * model.findings.used_blocks * model.timing.block_s
    for metric in next(iter(scores.values()), {}):
        found = {name: scores[name][metric] for name in _SCORED if metric in scores.get(name, {})}
        results.print(
            f"Held-out {METRIC_NAMES[metric]}, on the last {HELD_OUT_SHARE:.0%} ({held_s:,.0f} s) of the training "
            f"data: {', '.join(f'{score:.3f} {_SCORED[name]}' for name, score in found.items())}."
        )
        if found.get("linear", -math.inf) > found.get("after", math.inf) + _CLEAR_LEAD:
            results.print(
                "Training afresh, without --resume, is likely to be better: a linear filter that has seen nothing "
                "but these recordings is ahead of the refitted model."
            )


def _print_thresholds(model: Model) -> None:
    found = model.findings
    if found.false_per_min is not None:
        results.print(
            f"A hysteresis of {model.thresholds.hysteresis:.2f} gives {found.false_per_min:.1f} false activations a "
            f"minute on held-out data, and changes the balanced accuracy there by {-(found.hysteresis_cost or 0):+.3f}."
        )
    if found.feedback_gain:
        results.print(
            f"On held-out data, feedback gained {found.feedback_gain:.3f} in balanced accuracy, overturning where "
            f"dissatisfaction leads by {model.thresholds.overturn_margin:.2f}."
        )
    elif found.feedback_gain is not None:
        results.print("On held-out data, feedback gained nothing beyond chance, so --feedback will never overturn.")


def tables(
    recordings: options.RecordingPaths,
    test_last: options.TestLast = 2,
    state: options.States = None,
    preset: options.Preset = "paper",
    config: options.Config = None,
    assignments: options.Assignments = None,
    reading: Reading = PLAIN,
    as_json: options.Json = False,
) -> None:
    """Print the actor-critic paper's Tables 2-6 for your recordings."""
    options.require_split(recordings, test_last)
    sources = reading.open(recordings)
    settings = choose_settings(preset, options.gather_settings(config, assignments))
    rows = paper_tables(sources[:-test_last], sources[-test_last:], settings, options.parse_states(state))
    names = [path.stem for path in recordings[-test_last:]]
    if as_json:
        print_json({"test_recordings": names, "rows": rows})
        return
    for number, title in TITLES.items():
        results.print(f"\nTable {number}. {title}")
        print_table(
            ["approach", "feedback", "metric", *names],
            (
                [
                    row["approach"].upper(),
                    {True: "yes", False: "no"}.get(row["feedback"]),
                    row["metric"],
                    *row["values"],
                ]
                for row in rows
                if row["table"] == number
            ),
        )
