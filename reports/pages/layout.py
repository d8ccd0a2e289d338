"""One report as a single HTML file that works offline."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from fusion.support import Provenance, package_versions, write_text
from reports.style.settings import save_figure
from validation.results.display import Table

#: A page shows each inch of a figure as so many pixels.
_PIXELS_PER_INCH = 135
#: The first screen quotes at most so many characters of a remark.
_LONGEST_ANSWER = 170
#: A list of more warnings than this is folded away.
_MOST_OPEN_WARNINGS = 6


@dataclass(frozen=True)
class Picture:
    """A figure as a page shows it: ``width`` in pixels, and the PNG in base 64."""

    title: str
    caption: str
    width: int
    png: str


def picture(folder: Path, name: str, title: str, caption: str, figure: Figure) -> Picture:
    """Save a figure among the folder's figures, for a page to show."""
    stem = folder / "figures" / re.sub(r"[^\w-]+", "-", name)
    save_figure(figure, stem)
    image = base64.b64encode(stem.with_suffix(".png").read_bytes()).decode()
    return Picture(title, caption, round(figure.get_figwidth() * _PIXELS_PER_INCH), image)


@dataclass(frozen=True)
class Section:
    """Texts, tables and pictures under one heading. They are folded away unless it is ``open``."""

    title: str
    parts: Sequence[Picture | Table | str]
    open: bool = False

    def shown(self) -> list[Picture | Table | str]:
        """The parts that hold anything."""
        kept = (part for part in self.parts if not isinstance(part, Table) or part.rows)
        return [part.without_empty_columns() if isinstance(part, Table) else part for part in kept]


def warnings_section(warnings: Sequence[str]) -> Section:
    """The warnings, which are open if there are few."""
    return Section("Warnings", warnings, open=len(warnings) <= _MOST_OPEN_WARNINGS)


@dataclass(frozen=True, kw_only=True)
class Page:
    """The first screen holds the ``title``, what ran (``about``), the verdict, the ``answers`` and the ``lead`` figure.

    ``passed`` is None where there is nothing to pass. ``scenario`` is the resolved scenario's text.
    """

    title: str
    about: str
    headline: str
    passed: bool | None
    answers: dict[str, str]
    lead: Picture | None
    sections: list[Section] = field(default_factory=list)
    description: str = ""
    scenario: str = ""

    def write(self, path: Path, provenance: Provenance) -> None:
        """Write the page, with the versions that made its results."""
        loader = jinja2.PackageLoader("reports.pages", ".")
        template = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("report.html")
        versions = provenance.get("versions", package_versions())
        made_with = ", ".join(f"{name} {version}" for name, version in versions.items())
        write_text(path, template.render(page=self, versions=made_with, identity=provenance.get("identity")))


def counted(count: int, noun: str) -> str:
    """Such as ``1 warning`` or ``3 warnings``."""
    return f"{count} {noun}" + ("" if count == 1 else "s")


def first_of(texts: Sequence[str], noun: str) -> str:
    """How many remarks there are, and how the first begins."""
    if not texts:
        return ""
    first = texts[0].partition(". ")[0].rstrip(".")
    if len(first) > _LONGEST_ANSWER:
        first = first[:_LONGEST_ANSWER].rpartition(" ")[0] + " …"
    count = counted(len(texts), noun)
    return f"{count}: {first}." if len(texts) == 1 else f"{count}. The first: {first}."


def scenario_text(folder: Path) -> str:
    """The resolved scenario in a folder, if it is there."""
    path = folder / "scenario.yaml"
    return path.read_text(encoding="utf-8") if path.exists() else ""
