"""What ``run`` and ``fuse`` check before they start on an L1 file."""

from collections.abc import Iterable
from pathlib import Path

from fusion import FusionSettings, GroundData, InputError
from fusion.data import Grid, tcb_grid
from fusion.l1 import L1_BYTES
from fusion.support import Provenance
from lisaranging.store.folders import guard_file, require_space

_NEEDS = "An L1 file needs"


def check_ground(ground: GroundData | None, grid: Grid) -> None:
    """Refuse data that cannot be put on TCB."""
    if ground is None:
        raise InputError(
            f"{_NEEDS} ground data, to put the beatnotes on TCB: MOC time correlations in the measurement file, and an "
            "orbit determination, which --orbits gives. Without them, fusion.to_pytdi gives TDI on the on-board clocks."
        )
    if ground.tcb_epoch is None:
        raise InputError(
            f"{_NEEDS} the data's epoch in TCB since the start of 2035, and this file does not state it. Give it with "
            "--set input.tcb_epoch=TIME, or as the ground data's tcb_epoch. On Keplerian orbits, it is a run's 'start'."
        )
    if tcb_grid(grid.fs, grid.first_sample, grid.first_sample + grid.size).size < 2:
        raise InputError(f"{_NEEDS} at least a minute of data.")


def check_l1(
    path: Path, settings: FusionSettings, size: int, others: Iterable[Path], provenance: Provenance, force: bool
) -> None:
    """Refuse a file that cannot be made, or would overwrite one of the ``others`` or a different result."""
    if not settings.tcb:
        raise InputError(f"{_NEEDS} light travel times and clocks in TCB, which fusion.tcb=false leaves out.")
    if path.resolve() in {each.resolve() for each in others}:
        raise InputError(f"The L1 file {path} would overwrite an input or another output. Choose another name.")
    guard_file(path, provenance, force)
    require_space(path.parent, L1_BYTES * size, "Write the L1 file to a larger disk.")
