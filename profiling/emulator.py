"""Builds C for a 32-bit processor, runs its functions in an emulator, and counts their instructions."""

import ctypes
import functools
import importlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numba
import numpy as np

from reference.arrays import Array
from reference.errors import BackendError, import_extra

EXTRA = "firmware"
_FLAGS = ("-std=c99", "-O2", "-ffreestanding", "-fno-pic", "-fno-stack-protector", "-fno-unwind-tables")
_LINKING = ("-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections")
_PAGE = 0x1000
_RETURN = 0x1000
_BUFFERS = 0x2000_0000
_STACK_TOP = 0x3000_0000
_STACK_BYTES = 1 << 20
_UNTOUCHED = 0xA5
_FIRST_OF_TWO = 0xE800  # a Thumb instruction that starts with this or more has two halfwords
_WRITABLE, _ALLOCATED = 1, 2  # flags of an ELF section


@dataclass(frozen=True)
class Processor:
    """This names a processor, and the target and CPU that zig builds for."""

    name: str
    target: str
    cpu: str

    @property
    def is_arm(self) -> bool:
        return self.target.startswith("thumb")


CORTEX_M4 = Processor("Cortex-M4", "thumb-freestanding-eabi", "cortex_m4")
LAKEMONT = Processor("32-bit x86", "x86-freestanding", "lakemont")


def require_tools() -> None:
    for module in ("ziglang", "unicorn", "elftools"):
        import_extra(module, EXTRA, "The microcontroller")


def has_tools() -> bool:
    try:
        require_tools()
    except BackendError:
        return False
    return True


def tools() -> str:
    """Return the versions of the compiler and the emulator, in words for a report."""
    return f"zig {metadata.version('ziglang')} at -O2, in Unicorn {metadata.version('unicorn')}"


def build(processor: Processor, files: Mapping[str, Iterable[str]], kept: Iterable[str]) -> "Emulator":
    """Build the C files for a processor, and return an emulator that holds the program.

    Of all that `files` define, only the symbols in `kept` and what they need are linked.
    """
    require_tools()
    first, *others = kept
    with tempfile.TemporaryDirectory() as folder:
        for name, pieces in files.items():
            with Path(folder, name).open("w") as file:
                file.writelines(pieces)
        command = [
            sys.executable,
            "-m",
            "ziglang",
            "cc",
            "-target",
            processor.target,
            f"-mcpu={processor.cpu}",
            *_FLAGS,
        ]
        command += [*_LINKING, "-fomit-frame-pointer", f"-Wl,-e,{first}", *(f"-Wl,-u,{name}" for name in others)]
        command += [*(name for name in files if name.endswith(".c")), "-o", "program.elf"]
        private = os.environ | {"ZIG_LOCAL_CACHE_DIR": folder}  # or every model would stay in the user's cache
        built = subprocess.run(command, cwd=folder, env=private, capture_output=True, text=True, errors="replace")
        if built.returncode:
            raise BackendError(f"zig could not build for the {processor.name}: {built.stderr.strip()[-500:]}")
        return Emulator(processor, Path(folder, "program.elf"))


@functools.cache
def _counters() -> tuple[Any, Any]:
    """Return the counting hooks in machine code, since Python's would take a hundred times as long.

    Their `words` are the count, the program's first address, and for each halfword from there the length of the Thumb
    instruction that would start at it.
    """
    hook = numba.cfunc("void(voidptr, int64, uint32, CPointer(int64))")

    def count_one(engine: Any, address: int, size: int, words: Any) -> None:
        words[0] += 1

    def count_thumb_block(engine: Any, address: int, size: int, words: Any) -> None:
        """Count the Thumb instructions in a block of code.

        Unicorn calls no hook for a conditional instruction that is skipped, though it takes its cycle.
        """
        at, end = (address - words[1]) // 2, (address + size - words[1]) // 2
        while at < end:
            words[0] += 1
            at += words[2 + at]

    return hook(count_one), hook(count_thumb_block)


class Emulator:
    """An emulator runs one linked program, with memory of its own for the caller's buffers and for the stack."""

    def __init__(self, processor: Processor, elf: Path) -> None:
        import unicorn
        from elftools.elf.elffile import ELFFile
        from unicorn import arm_const, x86_const

        self.processor = processor
        self._is_arm = processor.is_arm
        self._free = _BUFFERS
        if self._is_arm:
            self._uc = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
            self._uc.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
        else:
            self._uc = unicorn.Uc(unicorn.UC_ARCH_X86, unicorn.UC_MODE_32)
        self._failure = unicorn.UcError
        self._stack_pointer = arm_const.UC_ARM_REG_SP if self._is_arm else x86_const.UC_X86_REG_ESP
        self._passing = [getattr(arm_const, f"UC_ARM_REG_{name}") for name in ("LR", "R0", "R1", "R2", "R3")]
        with elf.open("rb") as file:
            self._load(ELFFile(file))
        self._uc.mem_map(_RETURN, _PAGE)
        self._uc.mem_map(_STACK_TOP - _STACK_BYTES, _STACK_BYTES)
        self.write(_STACK_TOP - _STACK_BYTES, np.full(_STACK_BYTES, _UNTOUCHED, np.uint8))
        hook = ctypes.c_void_p(_counters()[self._is_arm].address)
        counted = ctypes.c_void_p(self._words.ctypes.data)
        kind = unicorn.UC_HOOK_BLOCK if self._is_arm else unicorn.UC_HOOK_CODE
        everywhere = ctypes.c_uint64(1), ctypes.c_uint64(0)
        handle = ctypes.byref(ctypes.c_size_t())
        try:
            # Its public hooks take only Python functions.
            library = importlib.import_module("unicorn.unicorn_py3.unicorn").uclib
            refused = library.uc_hook_add(self._uc._uch, handle, kind, hook, counted, *everywhere)  # noqa: SLF001
        except (ImportError, AttributeError, TypeError, ctypes.ArgumentError) as error:
            raise _cannot_count() from error
        if refused:
            raise _cannot_count()

    def _load(self, elf: Any) -> None:
        sections = [section for section in elf.iter_sections() if section["sh_flags"] & _ALLOCATED]
        self.flash_bytes = sum(section["sh_size"] for section in sections if section["sh_type"] != "SHT_NOBITS")
        self.static_ram_bytes = sum(section["sh_size"] for section in sections if section["sh_flags"] & _WRITABLE)
        self._symbols = {symbol.name: symbol.entry for symbol in elf.get_section_by_name(".symtab").iter_symbols()}
        first = min(section["sh_addr"] for section in sections) // _PAGE * _PAGE
        size = _in_pages(max(section["sh_addr"] + section["sh_size"] for section in sections) - first)
        self._uc.mem_map(first, size)
        for section in sections:
            self._uc.mem_write(section["sh_addr"], section.data())
        self._words = np.concatenate([[0, first], 1 + (self.read(first, size // 2, "<u2") >= _FIRST_OF_TWO)])

    def address_of(self, symbol: str) -> int:
        return int(self._symbols[symbol]["st_value"])

    def reserve(self, size: int) -> int:
        """Map a buffer of `size` bytes, and return its address.

        A page is left out after it, so that an overrun fails.
        """
        address, self._free = self._free, self._free + _in_pages(size) + _PAGE
        self._uc.mem_map(address, _in_pages(size))
        return address

    def write(self, address: int, values: Array) -> None:
        self._uc.mem_write(address, values.tobytes())

    def read(self, address: int, count: int, kind: str = "<i4") -> Array:
        return np.frombuffer(self._uc.mem_read(address, count * np.dtype(kind).itemsize), kind)

    def call(self, function: str, *arguments: int) -> int:
        """Call a function with up to four words as arguments, and return how many instructions it took."""
        words = np.array([_RETURN | self._is_arm, *arguments]).astype("<u4")
        top = _STACK_TOP
        if self._is_arm:
            for register, word in zip(self._passing, words.tolist(), strict=False):
                self._uc.reg_write(register, word)
        else:
            self.write(top := _STACK_TOP - 20, words)
        self._uc.reg_write(self._stack_pointer, top)
        self._words[0] = 0
        try:
            self._uc.emu_start(self.address_of(function), _RETURN)
        except self._failure as error:
            raise BackendError(f"{function} failed on the emulated {self.processor.name}: {error}") from error
        if not self._words[0]:  # even a return is an instruction
            raise _cannot_count()
        return int(self._words[0])

    @property
    def stack_bytes(self) -> int:
        """Return the deepest that any call has written into the stack, in bytes."""
        touched = np.flatnonzero(self.read(_STACK_TOP - _STACK_BYTES, _STACK_BYTES, "u1") != _UNTOUCHED)
        return int(-(-(_STACK_BYTES - touched.min(initial=_STACK_BYTES)) // 8) * 8)


def _cannot_count() -> BackendError:
    return BackendError(
        f"Unicorn {metadata.version('unicorn')} does not let corticube count instructions. "
        "Run pip install unicorn==2.1.4."
    )


def _in_pages(size: int) -> int:
    return -(-max(size, 1) // _PAGE) * _PAGE
