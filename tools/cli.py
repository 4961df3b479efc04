"""The entry point: the list of commands, and how errors leave."""

import os
import sys
from collections.abc import Callable
from itertools import chain
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from dsp.errors import InputError
from receiver.text.environment import one_line, prepare
from tools.commands import (
    auto,
    beam,
    calibrate,
    check,
    demo,
    drive,
    estimate,
    history,
    init,
    listen,
    locate,
    measure,
    monitor,
    noise,
    pattern,
    record,
    simulate,
    spurs,
    station,
    store,
    survey,
    traffic,
    weights,
)

_GROUPS: dict[str, list[Callable[..., None]]] = {
    "Get started": [demo.demo, station.setup, init.init, check.doctor],
    "Run a station": [station.run, station.tune, station.address, monitor.monitor, listen.listen],
    "Find and look back": [survey.survey, locate.locate, history.history, history.collect],
    "Calibrate and check": [spurs.spurs, check.verify],
    "Work with recordings": [record.record, estimate.estimate, beam.beam, simulate.simulate],
    "Design beams": [weights.weights, pattern.pattern],
    "Deploy": [station.stage, init.units, init.keys, check.compile_],
}
_NAMES = {title: [one.__name__.rstrip("_") for one in some] for title, some in _GROUPS.items()}


class _Grouped(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, names in _NAMES.items():
            with formatter.section(title):
                formatter.write_dl(
                    [
                        (name.ljust(width), self.commands[name].get_short_help_str(200))
                        for name in ["calibrate"] * title.startswith("Calibrate") + names
                    ]
                )


app = typer.Typer(
    cls=_Grouped,
    help="A calibrated bearing, with an error bar, for every signal in the band.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in chain(*_GROUPS.values()):
    app.command(command.__name__.rstrip("_"))(command)
for subcommand in (
    auto.auto,
    traffic.traffic,
    drive.drive,
    measure.measure,
    noise.noise,
    store.show,
    store.use,
    store.rollback,
    store.export,
):
    calibrate.app.command()(subcommand)
calibrate.app.command("list")(store.list_calibrations)
calibrate.app.command("import")(store.import_calibration)
app.add_typer(calibrate.app, name="calibrate")


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        from importlib import metadata

        print(f"gonio {metadata.version('gonio')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def _fail(message: object, status: int) -> NoReturn:
    print(f"gonio: {one_line(message)}", file=sys.stderr)
    sys.exit(status)


def main() -> None:
    """Exit with 0 on success, 2 and one line on bad input, and 1 otherwise."""
    prepare()
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        status = app(prog_name="gonio", standalone_mode=False)
        sys.stdout.flush()
    except (InputError, PermissionError) as error:
        _fail(error, 2)
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(130)
    except BrokenPipeError:  # The reader, such as `head`, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    except OSError as error:
        _fail(error, 1)
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer's usage errors have no public class.
            raise
        _fail(error.format_message(), 2)
    sys.exit(status)
