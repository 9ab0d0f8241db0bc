import contextlib
import json
import sqlite3
import subprocess
import sys
import time

import psutil
import pytest
import tomli
from helpers import SMALL, rich_recording, toy_signal, write_edf

import corticube
from compile.placement.limits import SINGLE_CHIP
from corticube.studies.search.folds import Scorer, portable
from corticube.studies.search.space import parse_space
from corticube.studies.task import make_task
from reference.settings import make_settings

SPACE = """
smoothing_ms = [0, 1000]

[reservoir]
size = {low = 5, high = 40}
leak = [0.02, [0.5, 1.0]]

[readout]
ridge = {low = 0.1, high = 10000, log = true}
"""
POOR_START = ["--set", "reservoir.size=10", "--set", "smoothing_ms=3000"]


@pytest.fixture
def search(tmp_path):
    """The words of a search on three days, with a fourth to test on."""
    days = [write_edf(tmp_path / f"day{seed}.edf", *toy_signal(seed, 30, 4)) for seed in range(4)]
    (tmp_path / "space.toml").write_text(SPACE)
    words = ["tune", *days, "--test-last", 1, "--space", tmp_path / "space.toml", "--out", tmp_path / "s", *POOR_START]
    return [str(word) for word in words]


@pytest.fixture
def spawn():
    with contextlib.ExitStack() as stack:

        def run(*words):
            process = stack.enter_context(subprocess.Popen([sys.executable, "-m", *map(str, words)]))
            stack.callback(process.kill)
            return process

        yield run


def stored_rows(folder):
    """Read from the database itself, past Optuna."""
    query = (
        "select number, value_json from trials join trial_user_attributes using (trial_id) "
        "where state in ('COMPLETE', 'PRUNED')"
    )
    try:
        with contextlib.closing(sqlite3.connect(f"file:{folder}/tune.db?mode=rw", uri=True)) as connection:
            return {number: {"trial": number, **json.loads(row)} for number, row in connection.execute(query)}
    except sqlite3.OperationalError:
        return {}


def wait_for(condition, alive=None):
    while not (found := condition()):  # the test's timeout ends this
        assert alive is None or alive.poll() is None
        time.sleep(0.05)
    return found


@pytest.mark.parametrize("frontend", [{}, {"frontend.kind": "morlet", "frontend.frequencies_hz": [20, 30, 40]}])
def test_a_fold_scores_as_the_compiled_model_does_with_or_without_the_cache(frontend):
    days, start = [rich_recording(seed, seconds=20) for seed in range(3)], SMALL | frontend
    scorer = Scorer(portable(make_task(days, [], make_settings(start)))[0], None, with_energy=False)
    for changes, cached in (({}, False), ({"reservoir.size": 25, "readout.ridge": 50}, True), ({"seed": 1}, False)):
        result = scorer.score(make_settings(start, changes), fold=1)
        decoder = corticube.fit([days[0], days[2]], settings=start | changes).compile()
        assert result.score == corticube.evaluate(decoder, days[1])["balanced_accuracy"]
        assert result.cached == cached or frontend  # other voters may be elected


def test_energy_and_the_board_tell_sizes_apart():
    task = portable(make_task([rich_recording(seed, seconds=20) for seed in range(2)], [], make_settings(SMALL)))[0]
    small, large = (make_settings(SMALL, {"reservoir.size": size}) for size in (20, 600))
    scorer = Scorer(task, None, with_energy=True)
    assert 0 < scorer.score(small, 0).energy_mj < scorer.score(large, 0).energy_mj
    scorer = Scorer(task, SINGLE_CHIP.model_copy(update={"cores_per_chip": 20}), with_energy=False)
    assert scorer.score(small, 0).refusal is None
    assert "cores" in scorer.score(large, 0).refusal


@pytest.mark.long
def test_a_search_prunes_improves_resumes_and_writes_a_winner_that_trains(command, search, tmp_path):
    status, out, _ = command(*search, "--trials", 20, "--workers", 1, "--json")
    result = json.loads(out)
    assert status == 0
    assert {row["outcome"] for row in result["trials"]} == {"complete", "pruned"}
    assert all(row["folds"] < 3 for row in result["trials"] if row["outcome"] == "pruned")
    assert all(row["cached_folds"] == row["folds"] for row in result["trials"][1:])
    assert result["test"][1]["score"] > result["test"][0]["score"] + 0.1
    assert result["testing"] == search[4:5]

    assert tomli.loads((tmp_path / "s/best.toml").read_text())["smoothing_ms"] == 0
    assert command("train", *search[1:4], "--config", tmp_path / "s/best.toml", "--out", tmp_path / "m.h5")[0] == 0
    tested = corticube.evaluate(corticube.load(tmp_path / "m.h5").compile(), search[4])
    assert tested["balanced_accuracy"] == result["test"][1]["score"]

    (tmp_path / "s/best.toml").write_text("seed = 5")
    again = json.loads(command(*search, "--trials", 20, "--json")[1])
    assert [path.read_text() for path in (tmp_path / "s").glob("*.kept-*")] == ["seed = 5"]
    assert (again["trials"], again["trials_per_hour"]) == (result["trials"], None)
    status, _, err = command(*search, "--set", "seed=3")
    assert (status, "differs in: settings" in err) == (2, True)
    write_edf(search[1], *toy_signal(9, 30, 4))
    status, _, err = command(*search)
    assert (status, "differs in: recordings" in err) == (2, True)


@pytest.mark.long
def test_a_search_from_before_drift_was_followed_goes_on_as_it_began(command, search, tmp_path):
    words = [*search, "--folds", 1, "--workers", 1, "--json", "--trials"]
    assert command(*words, 1)[0] == 0
    status, _, err = command(*words, 1, "--set", "frontend.follow_s=120")
    assert (status, "differs in: settings for drift" in err) == (2, True)
    with contextlib.closing(sqlite3.connect(tmp_path / "s/tune.db")) as connection, connection:
        connection.execute(
            """update study_user_attributes set value_json = json_remove(value_json, '$."settings for drift"')"""
        )
    result = json.loads(command(*words, 2, "--set", "frontend.follow_s=120")[1])
    assert len(result["trials"]) == 2 and "frontend.follow_s" not in result["best_settings"]


def test_the_energy_weight_moves_the_winner_and_unfit_settings_are_refused(command, search, tmp_path):
    (tmp_path / "space.toml").write_text('"reservoir.size" = [2, 900]\n')
    (tmp_path / "board.toml").write_text("cores_per_chip = 12\n")
    limits = ["--energy-weight", 1000, "--board", tmp_path / "board.toml"]
    result = json.loads(command(*search, *limits, "--trials", 9, "--folds", 1, "--workers", 1, "--json")[1])
    outcomes = {row["changes"]["reservoir.size"]: row["outcome"] for row in result["trials"][1:]}
    assert outcomes == {2: "complete", 900: "refused"}
    best = result["best"]
    assert best["changes"] == {"reservoir.size": 2}
    assert best["objective"] == pytest.approx(best["score"] - 1000 * best["modelled_energy_mj"])


@pytest.mark.timeout(240)
@pytest.mark.long
def test_killing_a_local_worker_or_the_command_loses_no_finished_trial(command, search, spawn, tmp_path):
    process, folder = spawn("corticube", *search, "--trials", 500, "--workers", 2), tmp_path / "s"
    wait_for(lambda: len(stored_rows(folder)) >= 2, process)
    status, _, err = command(*search)
    assert (status, "Another search is running" in err) == (2, True)
    workers = [child for child in psutil.Process(process.pid).children() if "LokyProcess" in " ".join(child.cmdline())]
    workers[0].kill()
    count = len(stored_rows(folder))
    wait_for(lambda: len(stored_rows(folder)) >= count + 3, process)
    children = psutil.Process(process.pid).children()
    process.kill()
    process.wait()
    wait_for(lambda: not any(map(is_alive, children)))
    kept = stored_rows(folder)
    rows = json.loads(command(*search, "--trials", len(kept) + 2, "--workers", 1, "--json")[1])["trials"]
    assert len(rows) == len(kept) + 2 and all(row in rows for row in kept.values())
    assert "refused" not in [row["outcome"] for row in rows]


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.long
@pytest.mark.timeout(300)
def test_on_a_real_dask_cluster_that_loses_a_worker_and_the_command(search, spawn, tmp_path):
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    contact, folder = tmp_path / "scheduler.json", tmp_path / "s"
    scheduler = spawn("distributed.cli.dask_scheduler", *loopback, "--port", 0, "--scheduler-file", contact)
    wait_for(lambda: contact.exists() and contact.read_text().endswith("}"), scheduler)
    address, alone = json.loads(contact.read_text())["address"], ["--no-nanny", "--nthreads", 1]
    local = ["--local-directory", tmp_path / "scratch"]
    workers = [spawn("distributed.cli.dask_worker", address, *loopback, *alone, *local) for _ in range(2)]
    words = ["corticube", *search, "--scheduler", address]
    process = spawn(*words, "--trials", 500)
    wait_for(lambda: len(stored_rows(folder)) >= 4, process)
    for each in (scheduler, *workers, process):
        assert {link.laddr.ip for link in psutil.Process(each.pid).net_connections()} == {"127.0.0.1"}
    before = stored_rows(folder)
    workers[0].kill()
    wait_for(lambda: len(stored_rows(folder)) >= len(before) + 4, process)
    process.kill()
    process.wait()
    kept = stored_rows(folder)
    assert spawn(*words, "--trials", len(kept) + 3).wait() == 0
    rows = json.loads((folder / "tune.json").read_text())["trials"]
    assert len(rows) == len(kept) + 3 and all(row in rows for row in [*before.values(), *kept.values()])
    assert "refused" not in [row["outcome"] for row in rows]

    process = spawn(*words, "--trials", 500)
    wait_for(lambda: len(stored_rows(folder)) > len(rows), process)
    scheduler.kill()
    assert process.wait() == 2


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({}, "empty"),
        ({"reservoir": {"sise": [1]}}, "Did you mean reservoir.size"),
        ({"reservoir.size": 5}, "list of values"),
        ({"reservoir.size": [0, 5]}, "not valid"),
        ({"readout.ridge": {"low": 5, "high": 1}}, "low below high"),
        ({"readout.ridge": {"low": 5}}, "two numbers"),
        ({"smoothing_ms": {"low": 0, "high": 5, "log": True}}, "above 0"),
        ({"block_ms": [50, 100]}, "cannot be searched"),
    ],
)
def test_a_bad_space_is_refused_before_any_trial(space, message):
    with pytest.raises(corticube.InputError, match=message):
        parse_space(space, make_settings())


def test_a_foreign_file_is_not_taken_for_a_study(command, search, tmp_path):
    (tmp_path / "s").mkdir()
    (tmp_path / "s/tune.db").write_text("my notes, and not a database" * 10)
    status, _, err = command(*search)
    assert (status, "cannot be opened as a study" in err) == (2, True)
    assert (tmp_path / "s/tune.db").read_text().startswith("my notes")


def test_a_malformed_scheduler_address_is_refused(command, search):
    status, _, err = command(*search, "--scheduler", "tpc://127.0.0.1")
    assert (status, "check the address" in err) == (2, True)
