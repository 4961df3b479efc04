"""The commands that write a station's files: `gonio init`, `keys` and `units`."""

import secrets
import sys
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from dsp.errors import InputError
from tools.options import Force, require_new

_FOLDER = files("configs") / "stations"
_PRESETS = sorted(one.name.removesuffix(".toml") for one in _FOLDER.iterdir() if one.is_file())


def init(
    path: Annotated[Path, typer.Argument(help="The file to write, or - to print it.")] = Path(
        "station.toml"
    ),
    preset: Annotated[str, typer.Option(help=f"One of {', '.join(_PRESETS)}.")] = "simulator",
    settings: Annotated[
        Path | None,
        typer.Option(
            "--from",
            help="Channels to watch, such as CHIRP's CSV; or krakensdr_doa's settings.json.",
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Write a commented config."""
    if preset not in _PRESETS:
        raise InputError(f"--preset: {preset!r} is not one of {', '.join(_PRESETS)}")
    parts = [_FOLDER / f"{preset}.toml", files("configs") / "common.toml"]
    text, common = (part.read_text("utf-8") for part in parts)
    text = text if "[station]" in text else f"{text}\n{common}"
    text = text.replace("{token}", secrets.token_urlsafe(12))
    if settings:
        from receiver.files.kraken_settings import config_from_settings
        from receiver.text.decoding import read_text

        content = read_text(settings, 1 << 20)
        if content.lstrip().startswith("{") or settings.suffix.lower() == ".json":
            text = config_from_settings(settings) + common[common.index("# token =") :]
        else:
            text = _watching(text, settings, content)
    if str(path) == "-":
        print(text, end="")
        return
    require_new(path, force)

    from calib_store.atomic import write_atomically

    write_atomically(path, text.encode(errors="replace"))
    print(f"Wrote {path}. Read it through, then: gonio run {path}", file=sys.stderr)
    web = tomllib.loads(text)["web"]
    if web.get("tls"):
        print("It then prints a QR code for the phone.", file=sys.stderr)
    else:
        print(f"Its dashboard will be at http://{web['listen']}/", file=sys.stderr)


def _watching(text: str, path: Path, content: str) -> str:
    """Add a list's channels to a preset, and tune it to them if that suits its array."""
    from receiver.config import load_config
    from receiver.config.rewrite import with_changes
    from receiver.files.channel_list import read_channels
    from receiver.model.tuning import covering

    channels = read_channels(path, content)
    source = load_config(path, text := with_changes(text, {"watch": channels})).source
    rate_hz = getattr(source, "sample_rate_hz", None) or 2.4e6
    centers_hz = covering([one["frequency_hz"] for one in channels], rate_hz)
    key, other = ("scan_hz", "center_hz") if len(centers_hz) > 1 else ("center_hz", "scan_hz")
    value = centers_hz if len(centers_hz) > 1 else centers_hz[0]
    tuned = with_changes(text, {f"source.{key}": value, f"source.{other}": None})
    print(f"Watching {len(channels)} channels.", file=sys.stderr)
    try:
        load_config(path, tuned).require_plausible(path)
    except InputError as error:
        cause = str(error).removeprefix(f"{path}: ")
        print(f"Tune to them yourself, since the preset cannot: {cause}", file=sys.stderr)
        return text
    return tuned


def keys(
    name: Annotated[Path, typer.Argument(help="The files are NAME.key and NAME.key_secret.")],
) -> None:
    """Make a key pair, for a station or for a client of one."""
    from receiver.wire.curve import write_keys

    public, secret = write_keys(name)
    print(f"Wrote {public}, which you give out, and {secret}, which stays here.", file=sys.stderr)


def units(
    folder: Annotated[Path, typer.Argument(help="Usually /etc/systemd/system.")],
    force: Force = False,
) -> None:
    """Write the systemd units of a station."""
    from calib_store.atomic import write_atomically

    shipped = list((files("configs") / "systemd").iterdir())
    for unit in shipped:
        require_new(folder / unit.name, force)
    for unit in shipped:
        write_atomically(folder / unit.name, unit.read_bytes())
    print(f"Wrote {', '.join(sorted(unit.name for unit in shipped))}", file=sys.stderr)
