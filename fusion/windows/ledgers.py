"""What is kept of each finished window. A window may be fused in up to three turns, as others' findings arrive."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from fusion.data import Crosschecks
from fusion.support import PathLike, Provenance, create_hdf5, join_windows, open_hdf5
from fusion.windows.tasks import Border, Findings


class Ledger:
    """Keeps findings and products in memory."""

    def __init__(self) -> None:
        self._findings: dict[tuple[int, str], Findings] = {}
        self.products: dict[int, Any] = {}

    def get(self, number: int, turn: str) -> Findings | None:
        """A window's findings, if it has had this turn."""
        return self._findings.get((number, turn))

    def put(self, number: int, turn: str, findings: Findings, product: Any) -> None:
        """Record a turn. Its product replaces that of an earlier one."""
        self._findings[number, turn], self.products[number] = findings, product


class FolderLedger(Ledger):
    """Keeps them as files, from which an interrupted job resumes. The product is the window's ranges."""

    def __init__(self, folder: Path, provenance: Provenance) -> None:
        self.folder, self.provenance = folder, provenance

    def part(self, number: int, kind: str) -> Path:
        """One of a window's files."""
        return self.folder / f"{number:05d}-{kind}.h5"

    def get(self, number: int, turn: str) -> Findings | None:
        if not self.part(number, turn).exists():
            return None
        with open_hdf5(self.part(number, turn), "window") as file:
            return Findings(Crosschecks.load(file), Border.load(file["border"]))

    def put(self, number: int, turn: str, findings: Findings, product: Any) -> None:
        self.write_product(number, product)
        with create_hdf5(self.part(number, turn), "window", self.provenance) as file:
            findings.checks.store(file)
            findings.border.store(file.create_group("border"))

    def write_product(self, number: int, product: Any) -> None:
        """Store what the recipe has concluded."""
        replace(product, crosschecks=Crosschecks()).write(self.part(number, "ranges"), self.provenance)

    def join(self, kind: str, count: int, path: PathLike, checks: Crosschecks | None = None) -> None:
        """Put ``count`` windows' files of one kind end to end. Ranges need the checks of the whole record."""
        parts = [self.part(number, kind) for number in range(count)]
        with create_hdf5(path, kind, self.provenance, copy_of=parts[0] if count == 1 else None) as file:
            if count > 1:
                join_windows(parts, file, copy_rest=checks is None)
            elif checks:
                Crosschecks.remove(file)
            if checks:
                checks.store(file)
