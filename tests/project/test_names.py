import ast
from collections import Counter
from typing import get_args

from helpers import TESTS

from reference.frontend.kinds import KINDS
from reference.settings import FrontEndKind

PACKAGES = ("corticube", "profiling", "lava_processes", "compile", "reference")


def test_no_name_stands_for_two_classes():
    trees = (ast.parse(path.read_text()) for package in PACKAGES for path in (TESTS.parent / package).rglob("*.py"))
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []


def test_every_kind_of_front_end_has_its_class():
    assert set(get_args(FrontEndKind)) == set(KINDS)
