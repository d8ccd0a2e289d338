"""The ``report`` command."""

from pathlib import Path

from fusion.support import PathLike


def write_report(folder: PathLike) -> Path:
    """Draw the figures and the report of a run, a sweep or the paper's experiments from their stored results."""
    from reports import pages  # matplotlib takes half a second, which a command without a report is spared

    return pages.write_report(folder)
