"""The emulator's counts, against programs whose instructions can be counted by hand."""

import sys
from types import SimpleNamespace

import pytest

from profiling.emulator import CORTEX_M4, LAKEMONT, build
from reference.errors import BackendError

pytestmark = pytest.mark.usefixtures("_emulator")
THUMB = "sub sp, #40; str r0, [sp]; 1: add.w r1, r1, #1000; cmp r0, #3; ite eq; moveq r2, #1; movne r2, #2; "
THUMB += "subs r0, #1; bne 1b; add sp, #40; bx lr"
X86 = "movl 4(%esp), %eax; 1: addl $1000, %ecx; decl %eax; jne 1b; ret"


def program(processor, text):
    source = f'__attribute__((naked)) void f(void) {{ __asm__("{text}"); }}\n'
    source += "const char table[1000] = {1}; char set[200] = {1}, cleared[3000], unused[5000] = {1};"
    return build(processor, {"f.c": [source]}, ["f", "table", "set", "cleared"])


@pytest.mark.long
def test_thumb_counts_wide_and_skipped_instructions_and_all_memory():
    machine = program(CORTEX_M4, THUMB)
    assert [machine.call("f", turns) for turns in (1, 10, 100_000)] == [11, 74, 700_004]
    assert (machine.stack_bytes, machine.static_ram_bytes) == (40, 3200)
    assert 1224 <= machine.flash_bytes <= 1250


@pytest.mark.long
def test_x86():
    machine = program(LAKEMONT, X86)
    assert [machine.call("f", turns) for turns in (1, 10)] == [5, 32]


@pytest.mark.long
def test_a_crash_and_a_build_that_fails_are_errors():
    with pytest.raises(BackendError, match="f failed on the emulated Cortex-M4"):
        program(CORTEX_M4, "ldr r0, [r0]; bx lr").call("f", 0x4000_0000)
    with pytest.raises(BackendError, match="could not build"):
        program(CORTEX_M4, "nonsense")


@pytest.mark.parametrize(
    "private",
    [None, SimpleNamespace(), SimpleNamespace(uclib=SimpleNamespace(uc_hook_add=lambda *_: 0))],
    ids=["no such module", "no such name", "a hook that is never called"],
)
def test_a_unicorn_whose_private_names_have_changed_gives_no_count(monkeypatch, private):
    program(CORTEX_M4, "bx lr").call("f")  # Unicorn itself imports that module on its first use
    monkeypatch.setitem(sys.modules, "unicorn.unicorn_py3.unicorn", private)
    with pytest.raises(BackendError, match="pip install unicorn=="):
        program(CORTEX_M4, "bx lr").call("f")
