"""The `corticube` command. Exit status: 0 done, 1 a check failed, 2 bad input or something missing, 130 Ctrl-C."""

import importlib
import signal
import sys
from typing import Any


def main(arguments: list[str] | None = None) -> None:
    try:
        _commands().run(arguments)
    except KeyboardInterrupt:
        sys.exit(130)


def _commands() -> Any:
    """Import the commands. Ctrl-C waits meanwhile, since the libraries would turn it into errors of their own."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows cannot hold a signal back
        return importlib.import_module("corticube.cli.commands")
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return importlib.import_module("corticube.cli.commands")
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
