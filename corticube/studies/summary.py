"""The studies' results as tables, for the terminal, CSV and the report page."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

WORKLOAD_NOTE = (
    "Counted on the test data by NeuroBench's rule. Operations are per block, and the rate is blocks a second. "
    "No method pays for its front end, or for inputs at their median; an rsnn on counts skips zeros instead. "
    "Each score was measured at the footprint as scored. "
    "At 8 bits, every number would take one byte; no score was measured at that width."
)
_WORKLOAD_COLUMNS = {
    "footprint_bytes": "bytes, as scored",
    "footprint_8bit_bytes": "at 8 bits",
    "effective_operations": "effective operations",
    "effective_macs": "MACs",
    "effective_acs": "ACs",
    "dense_synaptic_operations": "dense",
}
Table = tuple[list[str], list[list[Any]]]
Result = Mapping[str, Any]


def flat(rows: Sequence[Result], without: Sequence[str] = ()) -> Table:
    """Return a table that has every key as a column, at full precision."""
    keys = [key for key in dict.fromkeys(key for row in rows for key in row) if key not in without]
    cells = ([row.get(key) for key in keys] for row in rows)
    return keys, [[json.dumps(value) if isinstance(value, dict | list) else value for value in row] for row in cells]


def metric_name(result: Result) -> str:
    return result["metric"].replace("_", " ")


def _with_interval(row: Result, value: str, low: str, high: str, form: str) -> str:
    middle, lowest, highest = ("-" if row[key] is None else format(row[key], form) for key in (value, low, high))
    return f"{middle} ({lowest} to {highest})"


def _scores(result: Result, rows: Sequence[Result], name: str) -> Table:
    header = [name, f"{metric_name(result)} (95% interval)", f"against {rows[0][name]}"]
    beside = ["r2"] if "r2" in rows[0] and result["metric"] != "r2" else []
    return [*header, *beside], [
        [
            row[name],
            _with_interval(row, "score", "low", "high", ".3f"),
            _with_interval(row, "difference", "difference_low", "difference_high", "+.3f") if number else "",
            *(_three_places(row[key]) for key in beside),
        ]
        for number, row in enumerate(rows)
    ]


def _three_places(value: float | None) -> str | None:
    return None if value is None else f"{value:.3f}"


def workloads(result: Result) -> Table:
    """Return the table of each method's footprint and operations.

    It has no rows for results that were stored without these figures, or counted by another rule.
    """
    return ["method", metric_name(result), *_WORKLOAD_COLUMNS.values(), "rate (Hz)"], [
        [
            row["method"],
            _three_places(row["score"]),
            *(None if row[key] is None else round(row[key]) for key in _WORKLOAD_COLUMNS),
            f"{row['execution_rate_hz']:.4g}",
        ]
        for row in result["methods"]
        if _WORKLOAD_COLUMNS.keys() <= row.keys()
    ]


def comparison(result: Result) -> Table:
    """Return the table of each method's score, time per step and size."""
    header, rows = _scores(result, result["methods"], "method")
    costs = [
        [f"{row['step_ms']:.2f}", row["size_bytes"] and max(1, round(row["size_bytes"] / 1000))]
        for row in result["methods"]
    ]
    return [*header, "step (ms)", "size as stored (kB)"], [row + more for row, more in zip(rows, costs, strict=True)]


def fits(result: Result) -> Table:
    """Return the table of the learning curves that were fitted."""

    def needed(fit: Result) -> str:
        minutes = fit["minutes_for_95_percent"]
        if minutes is not None and minutes < fit["fewest_minutes_tried"]:
            return f"under {fit['fewest_minutes_tried']:.2g}"
        return "no plateau in sight" if minutes is None else f"{minutes:.3g}" + " (extrapolated)" * fit["extrapolated"]

    header = ["method", "increase", "plateau", "exponent", "rms error", "minutes for 95% of the plateau"]
    return header, [
        [
            fit["method"],
            fit["scheme"],
            *(f"{fit[key]:.3f}" for key in ("plateau", "exponent", "rms_error")),
            needed(fit),
        ]
        for fit in result["fits"]
    ]


def recordings(result: Result) -> Table:
    """Return the table of each recording's separability and intrinsic dimension."""
    header = ["recording", "separability", "dimension (TwoNN)", "dimension (ESS)"]
    keys = ("separability", "dimension_twonn", "dimension_ess")
    return header, [[Path(row["recording"]).name, *(row[key] for key in keys)] for row in result["recordings"]]


def trials(result: Result) -> Table:
    """Return the table of a search's trials, with a column for each setting that was changed."""
    return flat([{**row, **row["changes"]} for row in result["trials"]], without=["changes"])


def winner(result: Result) -> Table:
    """Return the table of the settings that the best trial changed."""
    return ["setting", "best"], [[key, json.dumps(value)] for key, value in result["best"]["changes"].items()]


def test_scores(result: Result) -> Table:
    """Return the table of a search's scores on the test recordings."""
    return _scores(result, result["test"], "settings")


def search_outcome(result: Result) -> str:
    """Say how the trials of a search ended, and how the best one compares with the start."""
    outcomes = [row["outcome"] for row in result["trials"]]
    counts = ", ".join(
        f"{outcomes.count(outcome)} {outcome}" for outcome in ("complete", "pruned", "refused") if outcome in outcomes
    )
    start = "was refused" if result["start"]["score"] is None else f"had {result['start']['score']:.3f}"
    return (
        f"{len(outcomes)} trials: {counts}. The best has a {metric_name(result)} of {result['best']['score']:.3f} in "
        f"validation, which flatters a winner; the start {start}."
    )
