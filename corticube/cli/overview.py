"""`corticube --help`: one screen, with the main job first."""

from typing import Any

from typer.core import TyperGroup

MAIN_JOB = ("demo", "train", "compile", "verify", "evaluate", "decode", "profile")
TOPICS = {
    "Recordings": ("inspect", "simulate"),
    "Deployment": ("setup-lava", "check-board", "export", "diff"),
    "Live": ("live", "replay", "triggers"),
    "Studies": ("compare", "curve", "tune", "tables"),
}


class Overview(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("The main job"):
            formatter.write_dl([(name, self.commands[name].get_short_help_str(66)) for name in MAIN_JOB])
        with formatter.section("More commands"):
            formatter.write_dl([(topic, ", ".join(names)) for topic, names in TOPICS.items()])
        formatter.write("\nFor a command's options: corticube COMMAND --help\n")
