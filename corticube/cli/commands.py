"""The table of commands, and how their warnings and errors are shown."""

import io
import sys
import warnings
from functools import partial
from typing import Any

import typer

from corticube.cli import (
    board_check,
    checking,
    compiling,
    decoding,
    examples,
    lava_setup,
    profiling,
    streaming,
    studies,
    training,
)
from corticube.cli.overview import Overview
from corticube.cli.reading import with_reading_options
from corticube.cli.terminal import errors
from corticube.support import progress
from reference.errors import CorticubeError, InputWarning

app = typer.Typer(
    help="Train a spiking motor decoder, compile it for Loihi 2, and prove it against NEST. "
    "Research software, not a medical device.",
    cls=Overview,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("train")(with_reading_options(training.train))
app.command("compile")(compiling.compile_model)
app.command("verify")(with_reading_options(checking.verify))
app.command("evaluate")(with_reading_options(decoding.evaluate))
app.command("decode")(with_reading_options(decoding.decode))
app.command("profile")(with_reading_options(profiling.profile))
app.command("diff")(profiling.diff)
app.command("export")(compiling.export)
app.command("check-board")(board_check.check_board)
app.command("setup-lava")(lava_setup.setup_lava)
app.command("live")(streaming.live)
app.command("replay")(with_reading_options(streaming.replay))
app.command("triggers")(with_reading_options(streaming.triggers))
app.command("inspect")(with_reading_options(checking.inspect))
app.command("tables")(with_reading_options(training.tables))
app.command("compare")(with_reading_options(studies.compare))
app.command("curve")(with_reading_options(studies.curve))
app.command("tune")(with_reading_options(studies.tune))
app.command("simulate")(examples.simulate)
app.command("demo")(examples.demo)


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    # Python forgets what it has shown whenever a library touches the warning filters.
    if str(message) not in shown:
        shown.add(str(message))
        errors.print(f"Warning: {message}")


def run(arguments: list[str] | None) -> None:
    """Run a command. Print each warning once, and turn our errors into a message and exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), progress.shown_on(errors):
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = partial(_show_warning, set())
        try:
            app(arguments, prog_name="corticube")
        except MemoryError:
            errors.print("Error: This machine ran out of memory. Lower reservoir.size, or pick fewer channels.")
            sys.exit(2)
        except CorticubeError as error:
            errors.print(f"Error: {error}")
            sys.exit(2)
