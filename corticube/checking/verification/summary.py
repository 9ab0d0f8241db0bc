"""A verdict in words and rows, for the terminal and for the report page."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from corticube.checking.verification.measures import FAILED, NOT_EXERCISED, PASSED
from corticube.decoding.backends import BACKENDS
from corticube.support.formatting import cell

NOT_RUN = "not run"  # the status of a pair that needs NEST or Lava, where that is missing
_RESULTS = {PASSED: "ok", FAILED: "FAILED", NOT_EXERCISED: "NOT EXERCISED", NOT_RUN: "NOT RUN"}
_HEADLINES = {PASSED: "Passed", FAILED: "Failed", NOT_EXERCISED: "Incomplete", NOT_RUN: "Incomplete"}


def comparison_rows(comparisons: Iterable[dict[str, Any]]) -> tuple[list[str], list[list[Any]]]:
    """Return a table's header and one row for each comparison."""
    keys = ["pair", "stage", "mode", "blocks", "measure", "value"]
    rows = [[*(row[key] for key in keys), _bound(row), _RESULTS[row["status"]]] for row in comparisons]
    return [*keys, "bound", ""], rows


def stage_rows(verdict: dict[str, Any]) -> tuple[list[str], list[list[Any]]]:
    """Return a table's header and one row for each stage and pair, which shows its worst comparison."""
    groups: dict[str, dict[str, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
    for row in verdict["comparisons"]:
        groups[_whole_stage(row["stage"])][row["pair"]].append(row)
    frozen = {_whole_stage(stage) for stage in verdict["frozen"]}
    rows = []
    for stage, pairs in groups.items():
        for pair, members in sorted(pairs.items(), key=lambda entry: list(BACKENDS).index(entry[0].split("/")[0])):
            worst = min(members, key=lambda row: (row["status"] != FAILED, row["passed"]))
            note = _fault(worst) if not worst["passed"] else "frozen: does not learn" * (stage in frozen)
            rows.append(
                [stage, pair, sum(row["status"] != NOT_RUN for row in members), _RESULTS[worst["status"]], note]
            )
    return ["stage", "pair", "comparisons", "result", ""], rows


def headline(verdict: dict[str, Any]) -> str:
    """Return the verdict in one word."""
    return _HEADLINES[verdict["status"]]


def pairs_not_run(verdict: dict[str, Any]) -> dict[str, str]:
    """Return the reason for each pair that could not be run."""
    return {row["pair"]: row["reason"] for row in verdict["comparisons"] if row["status"] == NOT_RUN}


def conclusion(verdict: dict[str, Any]) -> str:
    """Return the sentences that say what held or failed, and which pairs could not be run."""
    rows = verdict["comparisons"]
    skipped = [row for row in rows if row["status"] == NOT_RUN]
    if not skipped:
        return _outcome(verdict)
    held = f"The {len(rows) - len(skipped)} comparisons that could run hold."
    outcome = held if verdict["status"] == NOT_RUN else _outcome(verdict)
    causes = " ".join(f"{pair} was not run: {reason}." for pair, reason in pairs_not_run(verdict).items())
    return f"{outcome} {causes} Then verify again."


def _outcome(verdict: dict[str, Any]) -> str:
    failure = verdict["first_failure"]
    pairs = {row["pair"] for row in verdict["comparisons"]}
    if verdict["status"] == NOT_EXERCISED:
        return (
            f"{failure['stage']} was not exercised: {failure['reason']}. "
            "No comparison failed. Use another recording, or more --blocks."
        )
    if failure:
        where = "" if failure["first_block"] is None else f" at block {failure['first_block']}, unit {failure['unit']}"
        found = f"{failure['pair']} first differ in {failure['stage']}{where} ({failure['mode']})."
        unrun = " The compiled network is not the float one, so no backend was run. Compile the trained model again."
        return found + unrun * ("nest/float" not in pairs)
    where = "Lava ran on its CPU simulator, not on a chip." if "fixed/lava" in pairs else "The graph ran on a board."
    return f"All {len(verdict['comparisons'])} comparisons hold. {where}"


def decisions_equal(verdict: dict[str, Any]) -> str:
    """Return a sentence on how often fixed and float decide on the same state, or "" if that is not known."""
    share = verdict["decisions_equal"]
    return (
        ""
        if share is None
        else f"Running freely, fixed decides on the same state as float in {share:.1%} of the blocks."
    )


def spike_timing(verdict: dict[str, Any]) -> str:
    """Return a sentence on how many of float's spikes fixed has on the same step, or "" if that is not known."""
    share = verdict["spikes_on_same_step"]
    if share is None:
        return ""
    return f"Running freely, fixed has {share:.0%} of float's spikes on the same step. No bound rests on that."


def _whole_stage(name: str) -> str:
    """Shorten a name such as ``readout.state.weights`` to ``readout.state``. A voter's name stays in front."""
    voter, slash, stage = name.rpartition("/")
    parts = stage.split(".")
    return voter + slash + ".".join(parts[: 2 if parts[0] in ("reservoir", "readout") else 1])


def _bound(row: dict[str, Any]) -> str:
    return f"{'>=' if row['bound_is'] == 'minimum' else '<='} {row['bound']:.3g}"


def _fault(row: dict[str, Any]) -> str:
    if row["status"] in (NOT_EXERCISED, NOT_RUN):
        return str(row["reason"]).partition(", since")[0]
    return f"{row['stage']}: {row['measure']} {cell(row['value'])}, not {_bound(row)}"
