"""The manual lists every table of kinds of network, and each has a row for every kind."""

import re
from typing import get_args

from helpers import TESTS

from corticube.training.methods import TRAINING_METHODS
from reference.network_kind import NetworkKind
from reference.settings import METHOD_DEFAULTS, TrainingSettings

ROOT = TESTS.parent
PACKAGES = ("corticube", "profiling", "lava_processes", "compile", "reference")


def kinds_by_file():
    """Return the kinds that are keys of a table, for each file that has one. Some cannot be imported without Lava."""
    paths = (path for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
    sources = {path: path.read_text() for path in paths}
    rows = {path: set(re.findall(r"NetworkKind\.(\w+): \S", text)) for path, text in sources.items()}
    return {path.relative_to(ROOT).as_posix(): kinds for path, kinds in rows.items() if kinds}


def test_every_table_has_every_kind_and_is_in_the_manual():
    section = (ROOT / "docs/development.md").read_text().split("## Adding a kind of network")[1].split("\n## ")[0]
    tables = kinds_by_file()
    assert len(tables) > 10
    assert [path for path, kinds in tables.items() if kinds != set(NetworkKind.__members__)] == []
    assert [path for path in tables if f"`{path}`" not in section] == []
    assert [path for path in re.findall(r"`(\S+\.py)`", section) if not (ROOT / path).is_file()] == []


def test_every_training_method_has_its_row_and_a_kind():
    methods = get_args(TrainingSettings.model_fields["method"].annotation)
    assert set(methods) == set(TRAINING_METHODS) == set(METHOD_DEFAULTS)
    assert {TrainingSettings(method=method).kind for method in methods} == set(NetworkKind)
