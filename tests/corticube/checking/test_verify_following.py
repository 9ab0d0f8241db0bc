"""`verify` holds the kernel that follows the units' rates against the plain rule."""

import importlib.util
from pathlib import Path

import pytest
from helpers import reaching, toy_recording

import corticube
from corticube.checking import verification
from reference.frontend import rates


@pytest.fixture(autouse=True)
def _only_following(monkeypatch):
    monkeypatch.setattr(verification, "_compare_stages", lambda *_: ([], (0, 0)))
    monkeypatch.setattr(verification, "_compare_decisions", lambda *_: ([], None))
    for name in ("_compare_cubes", "_compare_traffic", "_compare_in_bulk"):
        monkeypatch.setattr(verification, name, lambda *_: [])


def following_rows(model, recording):
    rows = corticube.verify(corticube.Decoder(model), recording, blocks=10)["comparisons"]
    return [row for row in rows if row["stage"].startswith("frontend")]


def test_a_sound_kernel_passes_and_a_model_of_voltages_has_no_such_row(_rsnn, _compiled):
    assert [row["passed"] for row in following_rows(_rsnn, reaching(2, 10))] == [True] * 4
    assert following_rows(_compiled, toy_recording(2, 4)) == []


@pytest.mark.filterwarnings("ignore:overflow encountered")  # the fingerprint wraps around
@pytest.mark.parametrize(
    ("sound", "faulty", "mode"),
    [
        ("min(gain, wanted) if resting else wanted", "wanted", "made-up faults"),
        pytest.param("fault = SILENT", "fault = SILENT", None, marks=pytest.mark.long),  # the method itself passes
        pytest.param("fault = SILENT", "fault = SOUND", "made-up faults", marks=pytest.mark.long),
        pytest.param("and large_share and others_go_on", "and large_share", "made-up faults", marks=pytest.mark.long),
        pytest.param("+= away * rate >>", "-= away * rate >>", "equal inputs", marks=pytest.mark.long),
    ],
)
def test_a_fault_in_the_kernel_fails(_rsnn, tmp_path, monkeypatch, sound, faulty, mode):
    source = Path(rates.kernel.__file__).read_text()
    assert source.count(sound) == 1
    # It runs as plain Python, which is quicker than compiling it.
    lines = [line for line in source.replace(sound, faulty).splitlines() if not line.startswith("@numba")]
    (tmp_path / "kernel.py").write_text("\n".join(lines))
    spec = importlib.util.spec_from_file_location("faulty_kernel", tmp_path / "kernel.py")
    spec.loader.exec_module(kernel := importlib.util.module_from_spec(spec))
    kernel.to_words = rates.kernel.to_words
    monkeypatch.setattr(rates, "kernel", kernel)
    failed = [row for row in following_rows(_rsnn, reaching(2, 10)) if not row["passed"]]
    assert [(row["pair"], row["mode"]) for row in failed[:1]] == ([("nest/float", mode)] if mode else [])
