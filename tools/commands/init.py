"""`gonio init`."""

import sys
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from dsp.errors import InputError

_FOLDER = files("configs") / "stations"
_PRESETS = sorted(one.name.removesuffix(".toml") for one in _FOLDER.iterdir() if one.is_file())


def init(
    path: Annotated[Path, typer.Argument(help="The file to write, or - to print it.")] = Path(
        "station.toml"
    ),
    preset: Annotated[str, typer.Option(help=f"One of {', '.join(_PRESETS)}.")] = "simulator",
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write a commented config."""
    if preset not in _PRESETS:
        raise InputError(f"--preset: {preset!r} is not one of {', '.join(_PRESETS)}")
    parts = [_FOLDER / f"{preset}.toml", files("configs") / "common.toml"]
    text = "\n".join(part.read_text("utf-8") for part in parts)
    if str(path) == "-":
        print(text, end="")
        return
    if path.exists() and not force:
        raise InputError(f"{path}: exists already; give another name, or --force to replace it")

    from calib_store.atomic import write_atomically

    write_atomically(path, text.encode())
    print(f"Wrote {path}. Read it through, then: gonio run {path}", file=sys.stderr)
