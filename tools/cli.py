"""The entry point: the list of commands, and how errors leave."""

import os
import sys
from typing import Annotated, NoReturn

import typer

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
    weights,
)

app = typer.Typer(
    help="A calibrated bearing, with an error bar, for every signal in the band.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    station.setup,
    init.init,
    station.run,
    station.stage,
    station.tune,
    station.address,
    monitor.monitor,
    listen.listen,
    history.history,
    history.collect,
    locate.locate,
    record.record,
    estimate.estimate,
    beam.beam,
    weights.weights,
    pattern.pattern,
    simulate.simulate,
    spurs.spurs,
    check.doctor,
    check.verify,
    init.keys,
    init.units,
):
    app.command()(command)
app.command("compile")(check.compile_)
for subcommand in (
    auto.auto,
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
