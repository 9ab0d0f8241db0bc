"""`compare`, `curve` and `tune`."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import corticube
from compile.kernels.threads import CORES
from corticube.cli import options
from corticube.cli.reading import PLAIN, Reading
from corticube.cli.terminal import errors, print_json, print_table, results
from corticube.data.recording import Recording
from corticube.decoding.backends import FIXED
from corticube.report.studies import REPORT, write_results
from corticube.studies import catalogue, summary
from corticube.studies.curve import data_quality, learning_curves
from corticube.studies.search import tuning
from corticube.studies.search.space import default_space, parse_space
from corticube.studies.task import make_task
from corticube.support.folders import sparing
from corticube.support.names import split_names
from corticube.support.output import check_destination, make_folder
from corticube.support.settings_files import read_settings_file
from corticube.training.planning import choose_settings
from reference.errors import InputError, import_extra

Out = Annotated[Path, typer.Option(help="The folder for the results. Studies can share one.")]
Target = Annotated[
    str | None, typer.Option(help="state or trajectory. By default state, unless --trajectory is given.")
]
Methods = Annotated[list[str] | None, typer.Option(metavar="NAME[,NAME]", help=f"Of: {', '.join(catalogue.METHODS)}.")]
Metric = Annotated[str | None, typer.Option(help="r2 scores a trajectory, and chooses settings, by R².")]
_WINNER = "best.toml"


def compare(
    recordings: options.RecordingPaths,
    out: Out,
    test_last: Annotated[
        int | None, typer.Option(help="How many of the last recordings to test on. By default 1.")
    ] = None,
    test_share: Annotated[
        float | None, typer.Option(help="Test on this share at the end of a single recording.")
    ] = None,
    method: Methods = None,
    budget: Annotated[int, typer.Option(help="Choices of settings that each method tries, from 1 to 8.")] = 4,
    operations: Annotated[
        list[str] | None,
        typer.Option(
            metavar="N[,N]", help="For an rsnn: also train it at each of these values of training.operations."
        ),
    ] = None,
    target: Target = None,
    metric: Metric = None,
    state: options.States = None,
    trajectory: options.Trajectory = None,
    preset: options.Preset = None,
    config: options.Config = None,
    assignments: options.Assignments = None,
    electrodes: options.Electrodes = None,
    as_json: options.Json = False,
    reading: Reading = PLAIN,
) -> None:
    """Compare with established decoders."""
    if test_share is not None and test_last is not None:
        raise InputError("Give --test-last or --test-share, not both.")
    if test_share is None and test_last is None and len(recordings) == 1:
        raise InputError("One recording leaves none to test on. Give more, or test on its end with --test-share 0.2.")
    whole = test_share is None
    swept = _parse_operations(operations)
    count = options.require_split(recordings, 1 if test_last is None else test_last) if whole else len(recordings)
    sources = _open(reading, recordings, out, ["compare.json", "compare.csv"], [config, electrodes])
    result = corticube.compare(
        sources[:count],
        sources[count:] or None,
        test_share=test_share,
        metric=metric,
        methods=options.parse_names(method),
        budget=budget,
        operations=swept,
        target=target,
        states=options.parse_states(state),
        trajectory=options.parse_names(trajectory),
        preset=preset,
        settings=options.gather_settings(config, assignments),
        electrodes=electrodes,
    )
    write_results(out, "compare", result, {"compare.csv": summary.flat(result["methods"], without=["tried"])})
    _show(result, as_json, out, [summary.comparison(result), summary.workloads(result)], summary.WORKLOAD_NOTE)


def curve(
    recordings: options.RecordingPaths,
    out: Out,
    test_last: options.TestLast = 1,
    method: Methods = None,
    points: Annotated[int, typer.Option(min=4, help="Sizes of the training set, and places of the window.")] = 7,
    repeats: Annotated[int, typer.Option(min=1, help="Random draws of each size.")] = 3,
    views: Annotated[bool, typer.Option(help="The UMAP view, separability and dimension of each recording.")] = True,
    target: Target = None,
    metric: Metric = None,
    state: options.States = None,
    trajectory: options.Trajectory = None,
    preset: options.Preset = None,
    config: options.Config = None,
    assignments: options.Assignments = None,
    electrodes: options.Electrodes = None,
    as_json: options.Json = False,
    reading: Reading = PLAIN,
) -> None:
    """Draw learning curves, and check the recordings."""
    count = options.require_split(recordings, test_last)
    files = ["curve.csv", "curve-fits.csv", "curve-recordings.csv"]
    settings = choose_settings(preset, options.gather_settings(config, assignments))
    sources = _open(reading, recordings, out, ["curve.json", *files], [config, electrodes])
    labels = options.parse_states(state), options.parse_names(trajectory), target
    task = make_task(sources[:count], sources[count:], settings, *labels, electrodes, metric)
    methods = catalogue.choose_methods(task, options.parse_names(method) or [FIXED])
    looks = data_quality.assess_recordings(task) if views else []
    result = task.describe() | learning_curves(task, methods, points, repeats) | {"recordings": looks}
    tables = (summary.flat(result[key], without=["umap", "umap_states"]) for key in ("points", "fits", "recordings"))
    write_results(out, "curve", result, dict(zip(files, tables, strict=True)))
    if unscored := sum(row["score"] is None for row in result["points"]):
        errors.print(f"{unscored} of {len(result['points'])} points have no score: their data lack a state.")
    _show(result, as_json, out, [summary.fits(result), summary.recordings(result)])


def tune(
    recordings: options.RecordingPaths,
    out: Out,
    trials: Annotated[int, typer.Option(min=1, help="In all, with those that the folder already holds.")] = 50,
    test_last: options.TestLast = 0,
    space: Annotated[Path | None, typer.Option(help="A TOML file of the settings to vary.")] = None,
    folds: Annotated[int, typer.Option(min=1, help="How many recordings are held out in turn, latest first.")] = 4,
    board: Annotated[str | None, typer.Option(help="Refuse settings that do not fit this board.")] = None,
    energy_weight: Annotated[float, typer.Option(min=0, help="The score that 1 mJ per block (modelled) is worth.")] = 0,
    workers: Annotated[int, typer.Option(min=1, help="Local processes.")] = CORES,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster instead.")] = None,
    target: Target = None,
    metric: Metric = None,
    state: options.States = None,
    trajectory: options.Trajectory = None,
    preset: options.Preset = None,
    config: options.Config = None,
    assignments: options.Assignments = None,
    electrodes: options.Electrodes = None,
    as_json: options.Json = False,
    reading: Reading = PLAIN,
) -> None:
    """Search for the best settings. Run it again to go on."""
    count = options.require_split(recordings, test_last, least=0)
    if not math.isfinite(energy_weight):
        raise InputError("--energy-weight must be a finite number, such as 0.05.")
    import_extra("tomli_w", "tune", "tune")
    settings = choose_settings(preset, options.gather_settings(config, assignments))
    varied = parse_space(read_settings_file(space), settings) if space else default_space(settings)
    sources = _open(reading, recordings, out, ["tune.json", "tune.csv", _WINNER], [config, electrodes, space, board])
    labels = options.parse_states(state), options.parse_names(trajectory), target
    task = make_task(sources[:count], sources[count:], settings, *labels, electrodes, metric)
    result = tuning.tune(task, out, tuning.TuneOptions(varied, trials, folds, board, energy_weight, workers, scheduler))
    with sparing(out, [_WINNER]):
        tuning.write_settings(out / _WINNER, result["best_settings"])
    write_results(out, "tune", result, {"tune.csv": summary.trials(result)})
    if not as_json:
        results.print(summary.search_outcome(result))
    _show(result, as_json, out, [summary.winner(result), *([summary.test_scores(result)] if result["test"] else [])])
    errors.print(f"To use the winner: corticube train ... --config {out / _WINNER}")


def _parse_operations(words: list[str] | None) -> list[int] | None:
    try:
        return [int(word) for word in split_names(words)] if words else None
    except ValueError:
        raise InputError("--operations takes whole numbers, such as 700,1400,2800.") from None


def _open(
    reading: Reading, paths: Sequence[Path], out: Path, names: Sequence[str], inputs: Sequence[Path | str | None]
) -> list[Recording]:
    """Create the folder `out`, check that no result would overwrite an input, and read the recordings."""
    make_folder(out)
    outputs = [out / name for name in (*names, REPORT)]
    for output in outputs:
        check_destination(output, [Path(given) for given in inputs if given])
    return reading.open(paths, outputs=outputs)


def _show(result: Mapping[str, Any], as_json: bool, out: Path, tables: Sequence[summary.Table], note: str = "") -> None:
    if as_json:
        print_json(result)
        return
    for header, rows in tables:
        if rows:
            print_table(header, rows)
    if note:
        results.print(f"\n{note}")
    results.print(f"\nMeasured on {result['data']} data. Wrote CSV, JSON and {out / REPORT}.")
