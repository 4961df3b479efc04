"""Lists every name that outside programs may rely on.

`python -m tests.released.surface` prints the list, to be kept beside a release's files.
"""

import inspect
import re
import sys
import typing
from enum import EnumType
from pathlib import Path

import msgspec
import typer

import calib_store
import gonio
from receiver import client
from receiver.acquire.scene import Scene
from receiver.check.verify import Plan
from receiver.config import Config
from receiver.files.nec.model import Model
from receiver.model.fix import Fix
from receiver.testing.rig import Rig
from tools.cli import app


def _commands(command, path="gonio"):
    yield f"command {path}"
    for place, one in enumerate(p for p in command.params if p.param_type_name == "argument"):
        yield f"argument {path} {place}{'...' * (one.nargs < 0)}"
    for one in command.params:
        for name in one.opts if one.param_type_name == "option" else ["argument"]:
            if name != "argument":
                yield f"option {path} {name}"
            kind = typing.get_type_hints(inspect.unwrap(command.callback)).get(one.name)
            for choice in kind if isinstance(kind, EnumType) else ():
                yield f"choice {path} {name} {choice.value}"
    for name, child in getattr(command, "commands", {}).items():
        yield from _commands(child, f"{path} {name}")


def _keys(kind, path):
    """Yield the keys of a msgspec type, and the words that each of them takes."""
    if isinstance(kind, msgspec.inspect.StructType):
        path += f"({kind.tag})" if kind.tag else ""
        for field in kind.fields:
            yield f"{path}.{field.encode_name}"
            yield from _keys(field.type, f"{path}.{field.encode_name}")
    elif isinstance(kind, msgspec.inspect.LiteralType):
        yield from (f"{path} = {value}" for value in kind.values)
    inner = [getattr(kind, name, None) for name in ("item_type", "type")]
    for one in filter(None, [*inner, *getattr(kind, "types", ())]):
        yield from _keys(one, path)


def _signature(name, function):
    yield f"python {name}"
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        yield f"python {name} {one.name}" + f" at {place}" * (one.kind != one.KEYWORD_ONLY)


def _python():
    for module in (client, calib_store, gonio):
        yield from (f"python {module.__name__}.{name}" for name in module.__all__)
    for function in (calib_store.load, calib_store.save, client.Client):
        yield from _signature(function.__name__, function)
    for name in gonio.__all__:
        if inspect.isfunction(function := getattr(gonio, name)) or function is gonio.Stream:
            yield from _signature(f"gonio.{name}", function)
    for owner in (client.Client, Rig, gonio.Stream):
        for name, method in inspect.getmembers(owner, inspect.isfunction):
            if not name.startswith("_"):
                yield from _signature(f"{owner.__name__}.{name}", method)


def _routes():
    package = Path(client.__file__).parent
    for path in package.rglob("web/*.py"):
        for verb, route in re.findall(r'web\.(get|post)\("(/[^"]*)"', path.read_text()):
            if not route.startswith(("/page", "/static")):
                start, choices = re.fullmatch(r"([^{]*)(?:\{\w+:?(.*)\})?", route).groups()
                yield from (f"route {verb} {start}{one}" for one in (choices or "").split("|"))


def surface():
    """Return the names, one on each line."""
    tables = {"config": Config, "scene": Scene, "plan": Plan, "model": Model, "fix": Fix}
    messages = client.Bearing, client.Status, client.Spectrum, client.Transmission, client.Alert
    tables |= {one.__name__.lower(): one for one in messages}
    keys = [
        f"key {key}"
        for name, kind in tables.items()
        for key in _keys(msgspec.inspect.type_info(kind), name)
    ]
    return sorted({*_commands(typer.main.get_command(app)), *keys, *_python(), *_routes()})


if __name__ == "__main__":
    sys.stdout.write("".join(f"{line}\n" for line in surface()))
