"""The command line. Each command is one Python call, and then prints its result.

The commands import what they need themselves, so that ``--help`` and ``check`` answer at once.
"""

import gc
import signal
import sys
import threading
import traceback
from typing import Annotated

import typer

import lisaranging
from lisaranging.cli import single, studies

#: Python's 700 would have it search the libraries' million objects again and again while they are imported. Only the
#: command line's own process is tuned so.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000

app = typer.Typer(
    help="A testbed for LISA's ranging sensor fusion.",
    epilog="Exit status: 0 fine; 1 an expectation failed or a regression was found; 2 bad input; 3 internal error.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    single.run,
    single.simulate,
    single.fuse,
    studies.sweep,
    studies.solve,
    studies.budget,
    single.receiver,
    studies.compare,
    studies.paper,
    single.report,
    single.check,
    single.scenarios,
):
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"lisaranging {lisaranging.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def _repeat_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that lands in a finaliser, of which h5py has many. Deliver it again just after."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt):
        threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()
    else:
        sys.__unraisablehook__(unraisable)


def main() -> None:
    """Run a command, and turn what goes wrong into a message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.unraisablehook = _repeat_interrupt
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        app(prog_name="lisaranging")
    except Exception as error:
        if isinstance(error, lisaranging.InputError | OSError):
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
        traceback.print_exc()
        sys.exit(3)
    finally:
        gc.freeze()  # spares the half second that collecting the libraries' objects would take at exit
