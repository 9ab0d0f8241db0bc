import errno
import json
import subprocess
import sys
from dataclasses import replace

import h5py
import pytest
from helpers import TESTS, assert_same, counts_in, member, reaching, toy_signal
from hypothesis import given, settings
from hypothesis import strategies as st

import corticube
from corticube.decoding.decision import as_row
from corticube.model import file as model_file
from reference.network_kind import NetworkKind

KEPT = TESTS / "models"


def test_a_file_holds_the_whole_model(compiled, tmp_path):
    compiled.save(tmp_path / "model.h5")
    assert_same(corticube.load(tmp_path / "model.h5")._model, compiled._model)


def test_a_failed_save_leaves_the_old_file_and_no_litter(trained, compiled, tmp_path, monkeypatch):
    path = tmp_path / "model.h5"
    trained.save(path)
    before = path.read_bytes()

    def disk_full(*_):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(model_file, "write_record", disk_full)
    with pytest.raises(corticube.InputError, match="No space left"):
        compiled.save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_a_write_that_the_system_refuses_midway_leaves_the_old_file(compiled, tmp_path):
    compiled.save(tmp_path / "model.h5")
    before = (tmp_path / "model.h5").read_bytes()
    limit = "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN); "
    limit += "resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))"
    run = save_in_another_process(tmp_path, limit)
    assert "InputError: model.h5 could not be written" in run.stderr
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_a_kill_during_a_save_leaves_the_old_file(compiled, tmp_path):
    compiled.save(tmp_path / "model.h5")
    before = (tmp_path / "model.h5").read_bytes()
    run = save_in_another_process(tmp_path, "import os; corticube.model.file.seal = lambda _: os.kill(os.getpid(), 9)")
    assert (run.returncode, (tmp_path / "model.h5").read_bytes()) == (-9, before)


def save_in_another_process(folder, preparation):
    script = f"import corticube; decoder = corticube.load('model.h5'); {preparation}; decoder.save('model.h5')"
    return subprocess.run([sys.executable, "-B", "-c", script], cwd=folder, capture_output=True, text=True)


def test_newer_and_foreign_files_are_refused(trained, tmp_path):
    path = tmp_path / "model.h5"
    trained.save(path)
    model_file.seal(path, version=99)
    with pytest.raises(corticube.InputError, match=r"version 99.*Upgrade"):
        corticube.load(path)
    h5py.File(path, "w").close()
    with pytest.raises(corticube.InputError, match="not a corticube model"):
        corticube.load(path)


@pytest.fixture(scope="module")
def saved(_whole, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "model.h5"
    corticube.Decoder(_whole).save(path)
    return path


@settings(max_examples=200)
@given(st.floats(0, 1, exclude_max=True) | st.floats(0, 0.003), st.integers(0, 255))
def test_a_cut_or_a_changed_byte_anywhere_is_refused(saved, share, flip):
    data = bytearray(saved.read_bytes())
    position = int(share * len(data))
    data[position] ^= flip
    saved.with_name("broken.h5").write_bytes(data if flip else data[:position])
    with pytest.raises(corticube.InputError, match=r"damaged|version"):
        corticube.load(saved.with_name("broken.h5"))


@pytest.mark.parametrize("trick", ["link", "external storage", "unwritten"])
def test_a_sealed_file_still_cannot_point_outside_itself_or_claim_memory(trained, tmp_path, trick):
    path, name = tmp_path / "model.h5", "members/main/frontend/centre"
    trained.save(path)
    trained.save(tmp_path / "other.h5")
    with h5py.File(path, "r+") as file:
        del file[name]
        if trick == "link":
            file[name] = h5py.ExternalLink("other.h5", name)
        elif trick == "external storage":
            file.create_dataset(name, (8,), float, external=[(tmp_path / "other.h5", 0, 64)])
        else:
            file.create_dataset(name, (10**12,), float, chunks=(10,))
    model_file.seal(path)
    with pytest.raises(corticube.InputError, match=r"centre is (a link|not a plain array)"):
        corticube.load(path)


def test_mapped_arrays_hold_the_same_values(saved, _whole, monkeypatch):
    monkeypatch.setattr("corticube.model.file._MAPPED_BYTES", 100)
    assert_same(corticube.load(saved)._model, _whole)


@pytest.mark.filterwarnings("ignore:At least 11 of the 24 units fell silent")
@pytest.mark.parametrize("path", sorted(KEPT.glob("*.h5")), ids=lambda path: path.stem)
def test_files_of_every_released_format_still_open_and_go_on_as_they_did(path):
    """These files are never made anew: they stand for what users have stored."""
    expected = json.loads(path.with_suffix(".json").read_text())
    samples = 2 * counts_in(reaching(5, 8)) if "following" in path.stem else toy_signal(5, 1)[0]
    found = [as_row(each) for each in corticube.load(path).feed(samples)]
    assert found == [pytest.approx(row, abs=1e-9) for row in expected]


@pytest.mark.parametrize("path", sorted(KEPT.glob("*.h5")), ids=lambda path: path.stem)
def test_an_older_file_opens_as_its_kind_and_keeps_it_when_saved_again(path, tmp_path):
    model = model_file.load_model(path)
    with h5py.File(path) as file:
        pulsed = file["timing"].attrs.get("pulsed_input") == "true"
    networks = [voter.network for voter in model.members.values()]
    networks += [voter.compiled.network for voter in model.members.values() if voter.compiled]
    assert pulsed or "rsnn" not in path.stem
    assert {model.kind, *(network.kind for network in networks)} == {
        NetworkKind.RSNN if pulsed else NetworkKind.RESERVOIR
    }
    model_file.save_model(model, tmp_path / "again.h5")
    assert_same(model_file.load_model(tmp_path / "again.h5"), model)


@pytest.mark.parametrize(("ridge_share", "is_linear"), [(1.0, False), (0.02, True)])
def test_only_in_an_older_file_does_the_ridge_tell_of_a_linear_filter(tmp_path, ridge_share, is_linear):
    model = corticube.load(KEPT / "format-2-gradient.h5")._model
    network = member(model).network
    ridge = ridge_share * model.settings.readout.ridge
    readouts = {name: replace(readout, ridge=ridge) for name, readout in network.readouts.items()}
    stated = replace(network, readouts=readouts, is_linear_filter=not is_linear)
    path = tmp_path / "model.h5"
    model_file.save_model(replace(model, members={"main": replace(member(model), network=stated)}), path)
    assert model_file.load_model(path).has_linear_filter != is_linear

    with h5py.File(path, "r+") as file:
        del file["timing"].attrs["kind"]
        del file["members/main/network"].attrs["is_linear_filter"]
    model_file.seal(path, version=3)
    assert model_file.load_model(path).has_linear_filter == is_linear


def test_a_kind_of_network_that_is_not_known_is_refused(trained, tmp_path):
    path = tmp_path / "model.h5"
    trained.save(path)
    with h5py.File(path, "r+") as file:
        file["timing"].attrs["kind"] = '"other"'
    model_file.seal(path)
    with pytest.raises(corticube.InputError, match="not a sound corticube model"):
        corticube.load(path)
