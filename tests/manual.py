"""Writes the reference of commands from the code."""

import inspect
import typing
from enum import EnumType

from typer.main import get_command

from tests.support import ROOT
from tools.cli import app

PAGE = ROOT / "docs/reference/commands.md"
_START = """# Commands

`python -m tests.manual` writes this page from the code. Data goes to standard output, and progress
to standard error. A command exits with 0 on success, 2 on bad input, and 1 otherwise.
"""


def _commands(group, prefix):
    for name, command in sorted(group.commands.items()):
        if hasattr(command, "commands"):
            yield from _commands(command, f"{prefix} {name}")
        else:
            yield f"{prefix} {name}", command


def _row(command, parameter):
    name = ", ".join(parameter.opts + parameter.secondary_opts)
    hint = typing.get_type_hints(inspect.unwrap(command.callback))[parameter.name]
    kinds = (one for one in (hint, *typing.get_args(hint)) if isinstance(one, EnumType))
    choices = ", ".join(one.value for one in next(kinds, ()))
    default = getattr(parameter.default, "value", parameter.default)
    default = (
        "needed"
        if parameter.required
        else ""
        if default in (None, "") or default is False
        else default
    )
    meaning = " ".join(filter(None, [parameter.help, choices and f"One of {choices}."]))
    return f"| `{name if name.startswith('-') else name.upper()}` | {default} | {meaning} |"


def commands_page():
    lines = [_START]
    for name, command in _commands(get_command(app), "gonio"):
        lines += f"## `{name}`", "", inspect.cleandoc(command.help), ""
        if rows := [_row(command, one) for one in command.params]:
            lines += "| Argument | Default | Meaning |", "|---|---|---|", *rows, ""
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(commands_page())
