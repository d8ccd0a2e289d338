"""The command line. Each command is one Python call, and then prints its result.

The commands import what they need themselves, so that ``--help`` and ``check`` answer at once.
"""

import gc
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import Annotated

import typer

import lisaranging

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


def _count(text: str) -> int:
    from fusion.support import whole_number

    try:
        return whole_number(text)
    except lisaranging.InputError as error:
        raise typer.BadParameter(str(error)) from None


ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A path, or the name of a shipped scenario.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted key to a YAML value; repeatable."),
]
Folder = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write; by default runs/<scenario>.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite the results of a different run.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Draw no report; 'report DIR' can do so later.")]
Plugins = Annotated[
    list[str] | None, typer.Option("--plugin", metavar="MODULE:NAME", help="Score your own estimator too; repeatable.")
]
Stages = Annotated[
    list[str] | None,
    typer.Option(
        "--stage",
        metavar="NAME=MODULE:FUNCTION",
        help="Replace unwrapping, prn_integers, noise_reduction or offsets; repeatable.",
    ),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", parser=_count, help="Local worker processes; by default one per core.")
]
WindowWorkers = Annotated[
    int | None,
    typer.Option(
        metavar="N", parser=_count, help="Local worker processes for the windows of long data; by default none."
    ),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this dask scheduler's workers.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"lisaranging {lisaranging.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def _finish(headline: str, passed: bool, folder: Path | None = None) -> None:
    from lisaranging.terminal import say

    say(headline, "bold green" if passed else "bold red")
    if folder:
        report = folder / "report.html"
        say(f"Report: {report}" if report.exists() else f"Results: {folder}")
    raise typer.Exit(0 if passed else 1)


@app.command()
def run(
    scenario: ScenarioName,
    out: Folder = None,
    set_: Settings = None,
    plugin: Plugins = None,
    stage: Stages = None,
    workers: WindowWorkers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    no_report: NoReport = False,
) -> None:
    """Simulate, fuse, validate and report."""
    from lisaranging import terminal
    from lisaranging.folders import output_folder
    from reports import tables
    from validation.results import run_headline, run_ranking, verdict_table

    with terminal.progress_bar() as progress:
        results = lisaranging.run(
            scenario,
            out,
            overrides=set_ or (),
            plugins=plugin or (),
            stages=stage or (),
            workers=workers,
            scheduler=scheduler,
            force=force,
            report=not no_report,
            progress=progress,
        )
    for table in (tables.residuals(results), tables.trust(results), *run_ranking(results), verdict_table(results)):
        terminal.print_table(table)
    terminal.print_remarks(results.warnings, results.notes)
    _finish(run_headline(results), results.passed, output_folder(out, results.name))


@app.command()
def simulate(scenario: ScenarioName, out: Folder = None, set_: Settings = None, force: Force = False) -> None:
    """Write telemetry and truth only."""
    from lisaranging import terminal

    with terminal.progress_bar() as progress:
        folder = lisaranging.simulate(scenario, out, overrides=set_ or (), force=force, progress=progress)
    terminal.say(f"Wrote {folder / 'telemetry.h5'} and {folder / 'truth.h5'}")


@app.command()
def fuse(
    file: Annotated[Path, typer.Argument(help="A measurement file, ours or lisainstrument's.")],
    out: Annotated[Path, typer.Option(metavar="RANGES.h5", help="The file to write.")],
    orbits: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="For GOR: a lisaorbits file, or three times an OEM file, or 'NAME.oem*'."),
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="On-board delays, in place of the file's own.")
    ] = None,
    code_length: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Such as '400 km'; 0 if the PRNR is not wrapped.")
    ] = None,
    set_: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a fusion.*, input.* or streaming.* key; repeatable."),
    ] = None,
    stage: Stages = None,
    report: Annotated[Path | None, typer.Option(metavar="REPORT.html", help="Also write a report.")] = None,
    workers: WindowWorkers = None,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Fuse one measurement file of any length."""
    from lisaranging import terminal
    from reports import tables
    from validation.diagnostics import diagnose

    overrides = [*(set_ or ()), *([f"input.code_length={code_length}"] if code_length else [])]
    with terminal.progress_bar() as progress:
        ranges = lisaranging.fuse_file(
            file,
            out,
            orbits=orbits or None,
            calibration=calibration,
            overrides=overrides,
            stages=stage or (),
            report=report,
            workers=workers,
            scheduler=scheduler,
            force=force,
            progress=progress,
        )
    found = diagnose(ranges)
    for table in (tables.diagnostics(found), tables.trust_of_fusion(found)):
        terminal.print_table(table)
    terminal.print_remarks(ranges.crosschecks.warnings, ranges.crosschecks.notes)
    terminal.say(f"Wrote {out}" + (f" and {report}" if report else ""))


@app.command()
def sweep(
    scenario: ScenarioName,
    out: Folder = None,
    set_: Settings = None,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="One axis of the grid; repeatable.")
    ] = None,
    trials: Annotated[
        int | None, typer.Option(metavar="N", parser=_count, help="Monte Carlo trials at each point.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    plugin: Plugins = None,
    stage: Stages = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Tell the size and likely cost, and stop.")] = False,
    recompute: Annotated[bool, typer.Option("--recompute", help="Run the stored trials again too.")] = False,
    force: Force = False,
    no_report: NoReport = False,
) -> None:
    """Run a grid of scenarios, each with several seeds."""
    from fusion.support import usable_cores
    from lisaranging import terminal
    from lisaranging.folders import output_folder
    from reports import tables
    from validation.summary import points_table, sweep_headline, sweep_ranking

    if dry_run:
        plan = lisaranging.plan_sweep(scenario, overrides=set_ or (), vary=vary or (), trials=trials)
        points, cores = len(plan.scenarios), max(workers or usable_cores(), 1)
        terminal.say(
            f"{points} points × {plan.trials} trials = {points * plan.trials} rows, from "
            f"{len(plan.groups) * plan.trials} simulations.\nRoughly {tables.duration(plan.core_seconds)} on one core, "
            f"or {tables.duration(10 + plan.core_seconds / cores)} on {cores}."
        )
        return
    with terminal.progress_bar() as progress:
        results = lisaranging.sweep(
            scenario,
            out,
            overrides=set_ or (),
            vary=vary or (),
            trials=trials,
            plugins=plugin or (),
            stages=stage or (),
            workers=workers,
            scheduler=scheduler,
            recompute=recompute,
            force=force,
            report=not no_report,
            progress=progress,
        )
    for table in (points_table(results), *sweep_ranking(results)):
        terminal.print_table(table)
    _finish(sweep_headline(results), results.passed, output_folder(out, results.name))


@app.command()
def compare(
    baseline_dir: Path,
    new_dir: Path,
    tolerance: Annotated[str, typer.Option(metavar="LOSS", help="The relative loss that does not count.")] = "2%",
    require: Annotated[
        str | None, typer.Option(metavar="LOSS", help="Fail unless such a loss, such as 10%, is ruled out.")
    ] = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the verdict as JUnit XML.")] = None,
) -> None:
    """Tell what got better or worse between two runs, or two sweeps."""
    from lisaranging import terminal
    from validation.regression.verdict import comparison_headline, comparison_tables

    comparison = lisaranging.compare(baseline_dir, new_dir, tolerance=tolerance, require=require)
    if junit:
        comparison.write_junit(junit)
    for table in comparison_tables(comparison):
        terminal.print_table(table)
    terminal.say(comparison.method)
    _finish(comparison_headline(comparison), comparison.passed)


@app.command()
def paper(
    quick: Annotated[bool, typer.Option("--quick", help="Reduced experiments, in a few minutes.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default runs/paper, or runs/paper-quick.")] = None,
    set_: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    no_report: NoReport = False,
) -> None:
    """Run the paper's experiments, draw its figures and test its claims."""
    from lisaranging import terminal
    from lisaranging.experiments import paper_folder
    from validation.study import claims_headline, claims_tables

    with terminal.progress_bar() as progress:
        claims = lisaranging.paper(
            out,
            quick=quick,
            overrides=set_ or (),
            workers=workers,
            scheduler=scheduler,
            force=force,
            report=not no_report,
            progress=progress,
        )
    for table in claims_tables(claims, brief=True):
        terminal.print_table(table)
    _finish(claims_headline(claims), True, paper_folder(out, quick))


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Redraw the figures and the report from stored results."""
    print(f"Report: {lisaranging.report(folder)}")


@app.command()
def check(scenario: ScenarioName, set_: Settings = None) -> None:
    """Validate a scenario, and print it with every default filled in."""
    print(lisaranging.check(scenario, overrides=set_ or ()).to_yaml(), end="")


@app.command()
def scenarios() -> None:
    """List the shipped scenarios."""
    for name, description in lisaranging.shipped_scenarios().items():
        print(f"{name:24} {' '.join(description.split())}")


def _repeat_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that lands in a finaliser, of which h5py has many. Deliver it again just after."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt):
        threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()
    else:
        sys.__unraisablehook__(unraisable)


def main() -> None:
    """Run a command, and turn what goes wrong into a message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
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
