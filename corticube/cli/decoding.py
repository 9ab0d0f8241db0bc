"""`decode` and `evaluate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import corticube
from corticube.checking import evaluation
from corticube.cli import options
from corticube.cli.reading import PLAIN, Reading
from corticube.cli.terminal import print_json, print_table, results
from corticube.decoding.counters import describe_learning
from corticube.decoding.decision import on_own_clock, write_decisions
from corticube.decoding.decoder import runtime_of, snapshot_of
from corticube.decoding.drift import describe_drift
from corticube.decoding.modes import make_mode
from corticube.model.file import save_model
from corticube.support.names import split_names
from corticube.support.output import check_destination


def decode(
    model: options.ModelPath,
    recording: options.RecordingPath,
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    backend: options.Backend = None,
    feedback: options.Feedback = False,
    adapt: options.Adapt = None,
    save: Annotated[Path | None, typer.Option(help="Write the model, as it is after the recording, here.")] = None,
    reading: Reading = PLAIN,
    host: options.Host = None,
    loihi_gen: options.LoihiGen = None,
    hold_dead_channels: options.HoldDead = False,
) -> None:
    """Write one decision per block to a CSV file."""
    inputs = [model, recording]
    check_destination(out, inputs)
    if save:
        check_destination(save, [*inputs, out])
    with corticube.load(model, backend=backend) as decoder:
        (source,) = reading.open([recording], decoder.channels, outputs=[out, save])
        mode = make_mode(snapshot_of(decoder), adapt or (), feedback, hold_dead_channels=hold_dead_channels)
        write_decisions(out, on_own_clock(runtime_of(decoder).stream(source, mode), source))
        if save:
            save_model(snapshot_of(decoder).for_later(), save)
    results.print(f"Decoded {source.sample_count // decoder.block_samples} blocks in {decoder.backend}. Wrote {out}.")
    results.print(runtime_of(decoder).block_counts.describe())
    if drift := runtime_of(decoder).drift():
        results.print(describe_drift(drift.as_json()))


def evaluate(
    model: options.ModelPath,
    recordings: options.RecordingPaths,
    backend: options.Backend = None,
    feedback: options.Feedback = False,
    adapt: options.Adapt = None,
    test: Annotated[str, typer.Option(help="te1 shows the critic the cued action; te2 and te3 the actor's.")] = "te2",
    shuffle_cues: Annotated[
        bool,
        typer.Option("--shuffle-cues", help="A control: play the cues in random order, which breaks their rhythm."),
    ] = False,
    trajectory: Annotated[
        str | None, typer.Option(help="The tracks to score against, if they have other names than in training.")
    ] = None,
    reading: Reading = PLAIN,
    report: options.Report = None,
    host: options.Host = None,
    loihi_gen: options.LoihiGen = None,
    hold_dead_channels: options.HoldDead = False,
    as_json: options.Json = False,
) -> None:
    """Score a model against labelled recordings."""
    page = options.start_report(report, [model, *recordings])
    decoder = corticube.load(model, backend=backend)
    sources = reading.open(recordings, decoder.channels, outputs=[report])
    sources = evaluation.with_own_names(decoder, sources, split_names(trajectory or ()))
    mode = make_mode(snapshot_of(decoder), adapt or (), feedback, test.lower(), hold_dead_channels)
    scores, runs = evaluation.score_runs(decoder, sources, mode, shuffle_cues)
    if as_json:
        print_json(scores)
    else:
        _print_scores(scores)
    page(decoder, sources[0], evaluated=(scores, runs))


def _print_scores(scores: dict[str, Any]) -> None:
    results.print(f"{scores['blocks']} labelled blocks, decoded in {scores['backend']}.")
    results.print(f"That is {scores['labelled_share']:.0%} of all blocks. {describe_learning(scores)}")
    for recording in scores["recordings"]:
        if "drift" in recording:
            prefix = f"{recording['name']}: " if len(scores["recordings"]) > 1 else ""
            results.print(prefix + describe_drift(recording))
    if "balanced_accuracy" in scores:
        _print_classes("States", scores)
        print_table(
            ["switches", "missed", "median latency (s)", "false activations per idle minute"],
            [[scores[key] for key in ("switches", "missed_switches", "switch_latency_s", "false_activations_per_min")]],
        )
    if "satisfaction" in scores:
        _print_classes("Satisfaction", scores["satisfaction"])
    for measure, values in scores.get("trajectory", {}).items():
        if values:
            print_table(["trajectory", measure.replace("_", " ")], values.items())
    if len(scores["recordings"]) > 1 and "balanced_accuracy" in scores:
        rows = ([scored["name"], scored["blocks"], scored.get("balanced_accuracy")] for scored in scores["recordings"])
        print_table(["recording", "blocks", "balanced accuracy"], rows)


def _print_classes(title: str, scores: dict[str, Any]) -> None:
    results.print(f"\n{title}: balanced accuracy {scores['balanced_accuracy']:.3f}")
    rows = zip(scores["f_scores"].items(), scores["confusion"], strict=True)
    print_table(["true \\ decided", *scores["f_scores"], "F-score"], ([name, *row, f] for (name, f), row in rows))
