"""`setup-lava`."""

from typing import Annotated

import typer

from corticube.cli.terminal import errors, results
from lava_processes.runtime.environment import set_up


def setup_lava(
    python: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="A Python 3.10. By default one is looked for on PATH, in pyenv and in uv."),
    ] = None,
) -> None:
    """Install Lava in a Python 3.10 environment of its own."""
    with errors.status("Setting up Lava, which takes about a minute"):
        found, is_new = set_up(python)
    results.print(f"{'Installed Lava' if is_new else 'Nothing to install'}. Lava runs in {found.executable}.")
