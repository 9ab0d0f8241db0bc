"""What Lava this machine has, and a fixture under which child processes find the stand-in for Intel's extension."""

from pathlib import Path

import pytest

from lava_processes.runtime.environment import LavaMissingError, find_lava, has_own_lava

try:
    HAS_EXTENSION = find_lava().has_extension
except LavaMissingError:
    HAS_EXTENSION = False
imports_lava = pytest.mark.skipif(not has_own_lava(), reason="it imports Lava, which needs Python 3.10")

_SINFO = """#!/bin/sh
echo HEADER
if [ "$1" = -N ]; then
  printf 'og-1 1 oheogulch idle\\nkp-1 1 kp idle'
else
  printf 'oheogulch up infinite 1 idle og-1\\nkp up infinite 1 idle kp-1'
fi
"""


def show_to_lava(monkeypatch, folder):
    """Lava's child has this Python's path if it is this Python, and otherwise PYTHONPATH."""
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=":")


@pytest.fixture
def rehearsal(tmp_path, monkeypatch):
    """SLURM's sinfo is a stand-in too. Gives the file that gets a line whenever the board is stopped."""
    if HAS_EXTENSION:
        pytest.skip("Intel's extension is installed, and would be used")
    (tmp_path / "sinfo").write_text(_SINFO)
    (tmp_path / "sinfo").chmod(0o755)
    for name in ("LOIHI_GEN", "PARTITION", "BOARD", "HOST_BINARY", "CORTICUBE_CHIPS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.setenv("REHEARSAL", "1")
    monkeypatch.setenv("CORTICUBE_RUN_BLOCKS", "2")  # the CPU is slow to take a run to its end
    monkeypatch.setenv("REHEARSAL_LOG", str(tmp_path / "stops"))
    show_to_lava(monkeypatch, Path(__file__).with_name("fake_extension"))
    return tmp_path / "stops"
