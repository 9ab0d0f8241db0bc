"""No command that writes a folder loses a user's work there, and no killed save leaves a file for ever."""

import os
import subprocess
import sys
import time

import pytest

import corticube
from compile.exports import firmware
from corticube.cli import checking, compiling, decoding, examples, training
from corticube.model.exporting import export
from corticube.report import studies
from corticube.support.output import replacing

RECORD = ".corticube-written.json"
EDIT = "/* mine */\n"
DECODER = ["corticube_decoder.c", "corticube_decoder.h"]
HELPERS = ["Makefile", "README.md", "example.c", "replay.c", "replay.txt", "check.c", "vectors.txt"]
STAGES = ["model.c", "model.h", "corticube.c", "corticube.h"]
EARLIER_MAKEFILE = """\
# Written by corticube. These run on your computer; firmware needs only corticube_decoder.c and its header.
CFLAGS ?= -O2 -Wall -Wextra -Wconversion
DECODER = corticube_decoder.c corticube_decoder.h

example: example.c $(DECODER)
\t$(CC) -std=c99 $(CFLAGS) example.c corticube_decoder.c -lm -o $@

replay: replay.c $(DECODER)
\t$(CC) -std=c99 $(CFLAGS) replay.c corticube_decoder.c -o $@

check: replay
\t./replay < replay.txt

clean:
\trm -f example replay

.PHONY: check clean
"""
SAVING = """import sys, pathlib
from corticube.support.output import replacing
with replacing(pathlib.Path(sys.argv[1])) as partial:
    partial.write_text("theirs")
    print(flush=True)
    sys.stdin.readline()
"""


def exported(model, folder):
    return " ".join(export(model, "c", folder, 2))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != RECORD}


def edit(path):
    with path.open("a") as file:
        file.write(EDIT)
    return path.read_bytes()


@pytest.fixture(scope="module")
def fresh(_whole, tmp_path_factory):
    """What an export of the second model writes."""
    folder = tmp_path_factory.mktemp("fresh")
    exported(_whole, folder)
    return contents(folder)


def test_an_untouched_export_is_replaced_whole_and_in_silence(_compiled, _whole, fresh, tmp_path):
    assert sorted(fresh) == sorted(DECODER + HELPERS + STAGES)
    exported(_compiled, tmp_path)
    assert "kept" not in exported(_whole, tmp_path).lower()
    assert contents(tmp_path) == fresh


def test_edited_helpers_stay_until_they_are_renamed(_compiled, _whole, fresh, tmp_path):
    exported(_compiled, tmp_path)
    edited = {name: edit(tmp_path / name) for name in HELPERS}
    for _ in range(2):
        notes = exported(_whole, tmp_path)
        assert contents(tmp_path) == fresh | edited
        assert "Kept your own Makefile, README.md, example.c, replay.c, replay.txt. To get ours" in notes
        assert "Kept your own check.c, vectors.txt." in notes
    for name in HELPERS:
        (tmp_path / name).unlink()
    exported(_whole, tmp_path)
    assert contents(tmp_path) == fresh


@pytest.mark.parametrize("name", STAGES)
def test_an_edited_stage_keeps_the_stages_of_its_own_model(_compiled, _whole, fresh, tmp_path, name):
    exported(_compiled, tmp_path)
    edit(tmp_path / name)
    before = contents(tmp_path)
    assert f"may be of another model. Kept your own {name}." in exported(_whole, tmp_path)
    assert contents(tmp_path) == fresh | {stage: before[stage] for stage in [*STAGES, "check.c", "vectors.txt"]}


@pytest.mark.parametrize("name", DECODER)
def test_an_edited_decoder_is_refused_before_anything_is_written(_compiled, _whole, tmp_path, name):
    exported(_compiled, tmp_path)
    edit(tmp_path / name)
    before = contents(tmp_path)
    with pytest.raises(corticube.InputError, match=f"your own {name} .* Rename yours"):
        exported(_whole, tmp_path)
    assert contents(tmp_path) == before


def test_a_projects_own_files_of_our_names_stay(_compiled, tmp_path):
    own = dict.fromkeys(["model.c", "model.h", "check.c", "vectors.txt", "replay.txt"], b"1 2 3\n")
    for name, text in own.items():
        (tmp_path / name).write_bytes(text)
    for _ in range(2):
        exported(_compiled, tmp_path)
        assert contents(tmp_path).items() >= own.items()
    assert (tmp_path / DECODER[0]).is_file()


@pytest.mark.parametrize("record", [None, "{", "[]"], ids=["missing", "damaged", "of another shape"])
def test_a_folder_without_a_record_gets_the_new_model_and_loses_no_edit(_compiled, _whole, fresh, tmp_path, record):
    exported(_compiled, tmp_path)
    (tmp_path / RECORD).unlink(missing_ok=True)
    if record:
        (tmp_path / RECORD).write_text(record)
    edited = {name: edit(tmp_path / name) for name in ("example.c", "corticube_decoder.c", "model.c")}
    notes = exported(_whole, tmp_path)
    expected = fresh | {"example.c": edited.pop("example.c")}
    expected |= {f"{name}.kept-1": text for name, text in edited.items()}
    assert contents(tmp_path).items() >= expected.items()
    assert "corticube_decoder.c.kept-1" in notes
    assert ".kept" not in exported(_compiled, tmp_path)


def test_a_helper_that_an_earlier_version_wrote_is_renewed(_compiled, tmp_path, monkeypatch):
    (tmp_path / "Makefile").write_text(EARLIER_MAKEFILE)
    shipped = firmware.shipped
    monkeypatch.setattr(firmware, "shipped", lambda name: shipped(name) + "\n")
    assert "kept" not in exported(_compiled, tmp_path).lower()
    assert (tmp_path / "Makefile").read_text() == shipped("decoder/Makefile") + "\n"


def test_simulating_again_keeps_an_edited_table_and_nothing_else(command, tmp_path):
    words = ["simulate", "runner", "--sessions", 1, "--minutes", 0.1, "--out", tmp_path]
    command(*words)
    edited = edit(tmp_path / "session-01_events.tsv")
    status, _, errors = command(*words, "--seed", 1)
    assert (status, "session-01_events.tsv.kept-1" in errors) == (0, True)
    assert [path.read_bytes() for path in tmp_path.glob("*.kept-*")] == [edited]


def test_the_demo_keeps_a_model_that_it_did_not_write(command, tmp_path, monkeypatch):
    for module, step in (
        (examples, "simulate"),
        (compiling, "compile_model"),
        (decoding, "decode"),
        (decoding, "evaluate"),
    ):
        monkeypatch.setattr(module, step, lambda *_, **__: None)
    monkeypatch.setattr(checking, "show_verdict", lambda *_: {"passed": True, "status": "passed"})
    monkeypatch.setattr(training, "train", lambda _, out, preset: save(out, "the demo's"))
    (tmp_path / "model.h5").write_text("mine")
    assert "model.h5.kept-1" in command("demo", "--out", tmp_path)[2]
    assert contents(tmp_path) == {"model.h5": b"the demo's", "model.h5.kept-1": b"mine"}


def test_a_study_keeps_each_edit_to_its_results(tmp_path, monkeypatch):
    monkeypatch.setattr(studies, "study_parts", lambda results: [str(results)])
    studies.write_results(tmp_path, "compare", {"run": 0}, {"compare.csv": (["run"], [[0]])})
    edited = {}
    for run in (1, 2):
        edited[f"compare.csv.kept-{run}"] = edit(tmp_path / "compare.csv")
        with pytest.warns(corticube.InputWarning, match=f"kept as compare.csv.kept-{run}. Delete"):
            studies.write_results(tmp_path, "compare", {"run": run}, {"compare.csv": (["run"], [[run]])})
    assert {path.name: path.read_bytes() for path in tmp_path.glob("*.kept-*")} == edited


def save(path, text="ours"):
    with replacing(path) as partial:
        partial.write_text(text)


def start_saving(path):
    saver = subprocess.Popen([sys.executable, "-c", SAVING, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    saver.stdout.readline()
    return saver


def test_a_later_save_clears_what_a_killed_one_left_and_spares_those_that_run(tmp_path):
    with start_saving(tmp_path / "slow.h5") as slow, replacing(tmp_path / "own.h5") as own:
        own.write_text("own")
        running = set(tmp_path.iterdir())
        for path in running:
            os.utime(path, (0, 0))
        with start_saving(tmp_path / "killed.h5") as killed:
            killed.kill()
        assert len(set(tmp_path.iterdir()) - running) == 1
        save(tmp_path / "slow.h5")
        assert set(tmp_path.iterdir()) == running | {tmp_path / "slow.h5"}
    assert slow.returncode == 0
    assert contents(tmp_path) == {"slow.h5": b"theirs", "own.h5": b"own"}


def test_a_partial_file_whose_writer_cannot_be_asked_is_cleared_after_a_day(tmp_path, monkeypatch):
    ours = {".model.h5.0123abcd.partial", ".other.h5.corticube-00000000-999999999-0123abcd.partial"}
    others = {".notes.0123abcd.partial", ".model.h5.partial", "model.h5"}
    for name in ours | others:
        (tmp_path / name).touch()
    now = time.time()
    for hours, left in (23, ours | others), (25, others):
        monkeypatch.setattr(time, "time", lambda hours=hours: now + 3600 * hours)
        save(tmp_path / "model.h5")
        assert contents(tmp_path).keys() == left
