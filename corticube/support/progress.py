"""Progress of long work. The library stays silent; the commands switch the bars on."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

_console: ContextVar[Console | None] = ContextVar("console", default=None)


@contextlib.contextmanager
def shown_on(console: Console) -> Iterator[None]:
    """Show the progress bars of the body on this console."""
    token = _console.set(console)
    try:
        yield
    finally:
        _console.reset(token)


@contextlib.contextmanager
def progress(description: str, total: int) -> Iterator[Callable[..., None]]:
    """Yield a function to call for each finished unit of work, or with their number."""
    console = _console.get()
    if console is None or not console.is_terminal:
        yield lambda units=1: None
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda units=1: bar.advance(task, units)
