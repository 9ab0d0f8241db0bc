"""A study's results as a page, and as the files beside it."""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

from corticube.report import page, study_plots
from corticube.studies import summary
from corticube.studies.summary import Result, Table
from corticube.support.folders import sparing
from corticube.support.formatting import cell
from corticube.support.output import replacing, write_csv
from reference.errors import InputWarning

STUDIES = ("compare", "curve", "tune")
REPORT = "studies.html"


def study_parts(results: Mapping[str, Result]) -> Iterator[str]:
    """Yield the HTML of the studies' page: a card for each study, and then their sections."""
    yield page.paragraph("Research software, not a medical device.")
    yield page.cards(_CARDS[name](result) for name, result in results.items())
    for name, result in results.items():
        yield from _SECTIONS[name](result)


def _origin(result: Result) -> str:
    def names(key: str) -> str:
        return ", ".join(Path(name).name for name in result[key]) or "none"

    kind = "simulated data, which says nothing about patients" if result["data"] == "simulated" else "recorded data"
    return f"Measured on {kind}. Training: {names('training')}. Testing: {names('testing')}."


def _compare_card(result: Result) -> str:
    best = max(result["methods"], key=lambda row: -math.inf if row["score"] is None else row["score"])
    return page.card("Highest score", best["method"], f"Its {summary.metric_name(result)} is {cell(best['score'])}.")


def _curve_card(result: Result) -> str:
    rows = [row for row in summary.fits(result)[1] if row[1] == "random"]
    value, note = (rows[0][-1], f"For {rows[0][0]}, by random increase.") if rows else ("No fit", "Too few points.")
    return page.card("Minutes for 95% of the plateau", value, note)


def _tune_card(result: Result) -> str:
    if result["test"] and len(result["test"]) == 2:
        return page.card("Gain from tuning", summary.test_scores(result)[1][1][2], "On the test recordings.")
    return page.card("Best in validation", f"{result['best']['score']:.3f}", "No gain was tested on other recordings.")


def _compare(result: Result) -> Iterator[str]:
    caption = f"{_origin(result)} Each method tried up to {result['budget']} settings. Timed on {result['processor']}."
    tried = [{"method": row["method"], **trial} for row in result["methods"] for trial in row["tried"]]
    yield page.section("Comparison", caption, study_plots.comparison(result), page.table(*summary.comparison(result)))
    if (workloads := summary.workloads(result))[1]:
        yield page.section(
            "Footprint and operations", summary.WORKLOAD_NOTE, study_plots.workloads(result), page.table(*workloads)
        )
    if counted := [row for row in result["methods"] if row.get("effective_operations") and row["score"] is not None]:
        caption = (
            "Up and to the left is better. All are counted by the rule above, and a bar is the score's 95% interval. "
            "A method without a count is not shown."
        )
        if any(row.get("operations_budget") for row in counted):
            caption += " The number at a point of ours is the budget that it was trained for."
        yield page.section("Score against operations", caption, study_plots.score_against_operations(result, counted))
    yield page.folded_table("Settings tried, and their scores in validation", *summary.flat(tried))


def _curve(result: Result) -> Iterator[str]:
    caption = f"{_origin(result)} A line is the fitted power law."
    yield page.section("Learning curves", caption, study_plots.curves(result), page.table(*summary.fits(result)))
    yield page.folded_table("Every point", *summary.flat(result["points"]))
    if result["recordings"]:
        caption = "One UMAP of all Morlet tensors, each recording in colour on the rest in grey. Look into any island."
        views = study_plots.views(result["recordings"])
        yield page.section("The recordings", caption, views, page.table(*summary.recordings(result)))


def _tune(result: Result) -> Iterator[str]:
    tables = [summary.winner(result), *([summary.test_scores(result)] if result["test"] else [])]
    caption = f"{_origin(result)} {summary.search_outcome(result)} A pruned trial stands at its first folds' mean."
    yield page.section(
        "Search", caption, study_plots.search(result), *(page.table(*table) for table in tables if table[1])
    )
    if any(row["outcome"] == "complete" and row["changes"] for row in result["trials"]):
        yield page.section("Settings", "Each complete trial, against each setting.", study_plots.influences(result))
    yield page.folded_table("Every trial", *summary.trials(result))


_CARDS = {"compare": _compare_card, "curve": _curve_card, "tune": _tune_card}
_SECTIONS = {"compare": _compare, "curve": _curve, "tune": _tune}


def write_results(folder: Path, study: str, result: Result, tables: Mapping[str, Table]) -> None:
    """Write a study's JSON and CSV files, and a page that also shows the other studies in `folder`."""
    with sparing(folder, [f"{study}.json", *tables, REPORT]):
        with replacing(folder / f"{study}.json") as partial:
            partial.write_text(json.dumps(result, indent=2, allow_nan=False), encoding="utf-8")
        for name, table in tables.items():
            write_csv(folder / name, *table)
        _write_report(folder, study, result)


def _write_report(folder: Path, study: str, result: Result) -> None:
    found = {name: result if name == study else _earlier(folder / f"{name}.json") for name in STUDIES}
    try:
        page.write(folder / REPORT, study_parts({name: stored for name, stored in found.items() if stored}))
    except (LookupError, TypeError, ValueError, AttributeError):
        warnings.warn(f"The other studies in {folder} cannot be read, and are not shown.", InputWarning, stacklevel=3)
        page.write(folder / REPORT, study_parts({study: result}))


def _earlier(path: Path) -> Result | None:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except FileNotFoundError:
        return None
    except (OSError, ValueError) as error:
        warnings.warn(f"{path} is not shown in the report: {error}.", InputWarning, stacklevel=3)
        return None
