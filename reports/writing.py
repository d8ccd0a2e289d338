"""The ``report`` command."""

from pathlib import Path

from fusion.support import PathLike


def write_report(folder: PathLike) -> Path:
    """Draw the figures and the report of any command anew, from its stored results.

    Parameters
    ----------
    folder : path
        That of ``run``, ``sweep``, ``solve``, ``budget``, ``receiver`` or ``paper``.

    Returns
    -------
    pathlib.Path
        Its ``report.html``.

    Raises
    ------
    InputError
        If the folder holds no results.
    """
    from reports.pages import by_folder  # matplotlib takes half a second

    return by_folder.write_report(folder)
