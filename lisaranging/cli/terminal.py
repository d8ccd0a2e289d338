"""Tables and progress bars."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import rich.box
import rich.progress
import rich.table
from rich.console import Console
from rich.text import Text

from fusion.support import Progress, on_compiling

if TYPE_CHECKING:
    from validation.results.display import Table

_STYLES = {
    "pass": "green",
    "better": "green",
    "reproduced": "green",
    "FAIL": "bold red",
    "worse": "bold red",
    "missing": "bold red",
}
#: At most so many warnings are printed, and so many notes.
_LISTED_REMARKS = 20
#: The width of a table that goes to a file or a pipe [characters].
_PIPED_WIDTH = 160
#: The exit status after Ctrl-C, as shells have it.
_INTERRUPTED = 130
_COMPILING = "Compiling the numerical loops. This takes up to a minute, once after an install or an edit."


def say(text: str, style: str = "", *, error: bool = False) -> None:
    """Print text as it is: nothing in it is markup, and no control character reaches the terminal."""
    printable = "".join(char if char.isprintable() or char == "\n" else " " for char in text)
    Console(stderr=error, highlight=False).print(Text(printable, style), soft_wrap=True)


def print_table(table: "Table") -> None:
    """Print a table, unless it is empty."""
    if not table.rows:
        return
    title = Text(table.title, "bold")
    shown = rich.table.Table(title=title, title_justify="left", box=rich.box.SIMPLE_HEAD, pad_edge=False)
    for column in table.columns:
        shown.add_column(Text(column), overflow="fold")
    for row in table.rows:
        shown.add_row(*(Text(cell, _STYLES.get(cell, "")) for cell in row))
    console = Console(highlight=False)
    if not console.is_terminal:
        console = Console(highlight=False, width=_PIPED_WIDTH)
    console.print(shown)


def print_remarks(warnings: list[str], notes: Iterable[str]) -> None:
    """Print the first of the warnings, and the notes."""
    for label, style, remarks in (("Warning", "yellow", warnings), ("Note", "", list(notes))):
        for remark in remarks[:_LISTED_REMARKS]:
            say(f"{label}: {remark}", style)
        if len(remarks) > _LISTED_REMARKS:
            say(f"{label}: {len(remarks) - _LISTED_REMARKS} more are stored with the results.", style)


@contextlib.contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show progress on the error stream: a bar on a terminal, else a line for each step and each tenth of it."""
    console = Console(stderr=True, highlight=False)
    last_step = ""
    last_tenth = 0
    columns = (*rich.progress.Progress.get_default_columns(), rich.progress.TimeElapsedColumn())
    with rich.progress.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Starting", total=1.0)

        def report(step: str, done: float) -> None:
            nonlocal last_step, last_tenth
            tenth = int(done * 10)
            if step != last_step:
                bar.reset(task, description=step)
            bar.update(task, completed=done)
            if not console.is_terminal and (step != last_step or tenth != last_tenth):
                say(f"{step}: {done:.0%}" if done else step, error=True)
            last_step = step
            last_tenth = tenth

        try:
            with on_compiling(lambda: say(_COMPILING, error=True)):
                yield report
        except KeyboardInterrupt:
            say("Stopped. The same command resumes.", error=True)
            raise SystemExit(_INTERRUPTED) from None
