"""Verdicts and short tables in words. The results print these themselves, and reports build on them."""

from __future__ import annotations

import html
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fusion import LINKS
from validation.expectations import show

if TYPE_CHECKING:
    from validation.regression.comparison import Comparison
    from validation.results import RunResults
    from validation.study import Claim
    from validation.summary import Point, SweepResults

_LISTED_CHANGES, _BRIEF_ROWS = 60, 24


@dataclass(frozen=True)
class Table:
    """A title, column names and rows."""

    title: str
    columns: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]


class Brief:
    """Prints as a verdict and a few short tables, in text and in a notebook."""

    def _brief(self) -> tuple[str, list[Table]]:
        raise NotImplementedError

    def _shortened(self) -> tuple[str, list[tuple[str, list[tuple[str, ...]], str]]]:
        """The verdict; and each table's title, its first rows under their heading, and a word on the rest."""
        headline, tables = self._brief()
        return headline, [
            (table.title, [table.columns, *table.rows[:_BRIEF_ROWS]], f"and {left} more" * (left > 0))
            for table in tables
            if table.rows
            for left in [len(table.rows) - _BRIEF_ROWS]
        ]

    def __repr__(self) -> str:
        headline, tables = self._shortened()
        lines = [headline]
        for title, rows, rest in tables:
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += [
                "",
                title,
                *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
                *[rest] * bool(rest),
            ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def cells(tag: str, row: Sequence[str]) -> str:
            return "<tr>" + "".join(f'<{tag} style="text-align:left">{html.escape(c)}</{tag}>' for c in row) + "</tr>"

        headline, tables = self._shortened()
        parts = [f"<p><b>{html.escape(headline)}</b></p>"]
        for title, (columns, *rows), rest in tables:
            body = cells("th", columns) + "".join(cells("td", row) for row in rows)
            parts.append(f"<p>{html.escape(title)}</p><table>{body}</table>" + f"<p>{rest}</p>" * bool(rest))
        return "".join(parts)


def run_headline(results: RunResults) -> str:
    """A run's verdict in one sentence."""
    total, failed = len(results.verdicts), sum(not verdict.passed for verdict in results.verdicts)
    if not total:
        return "The run is done. Its scenario states no expectations."
    return (
        f"FAILED: {failed} of {total} expectations are not met."
        if failed
        else f"PASSED: all {total} expectations are met."
    )


def sweep_headline(results: SweepResults) -> str:
    """A sweep's verdict in one sentence."""
    trials, errors, unmet = (
        sum(getattr(point, name) for point in results.points) for name in ("trials", "errors", "unmet")
    )
    if results.passed:
        return f"PASSED: all {trials} trials ran, and none missed an expectation."
    return f"FAILED: of {trials} trials, {errors} could not be run and {unmet} missed an expectation."


def comparison_headline(comparison: Comparison) -> str:
    """A comparison's verdict in one sentence."""
    failed = sum(change.failed for change in comparison.changes)
    return f"{failed or 'No'} regression{'s' * (failed > 1)} in {len(comparison.changes)} metrics."


def claims_headline(judged: list[Claim]) -> str:
    """How the claims came out, in one sentence."""
    count: Counter[str] = Counter(claim.verdict for claim in judged if claim.basis == "simulated")
    same, other, untested = (count[verdict] for verdict in ("reproduced", "differs", "not run"))
    computed = Counter(claim.verdict for claim in judged if claim.basis == "computed")
    more = ", ".join(f"{number} {verdict}" for verdict, number in computed.items())
    simulated = (
        f"Of {count.total()} simulated claims, {same} are reproduced, {other} differ and {untested} were not run."
    )
    return simulated + f" Only computed: {more}." * bool(more)


def verdicts(results: RunResults) -> Table:
    """Each expectation, on the link that comes off worst."""
    rows = [(v.metric, v.expected, v.measured, v.link, "pass" if v.passed else "FAIL") for v in results.verdicts]
    return Table("Expectations", ("Metric", "Expected", "Measured", "Worst link", "Verdict"), rows)


def _worst_rms(point: Point, metric: str) -> str:
    found = [each.rms for link in LINKS if (each := point.metrics.get(f"{metric}.{link}"))]
    return show(max(found), "m") if found else "–"


def points(results: SweepResults) -> Table:
    """Each point of a sweep, on its worst link."""
    rows = []
    for point in results.points:
        rates = point.rates
        lowest = [
            min((rates[key].value for link in LINKS if (key := f"{name}.{link}") in rates), default=None)
            for name in ("gor", "tdir", "sbr_right")
        ]
        counts = map(str, (point.trials, point.errors, point.unmet))
        rows.append(
            (
                *point.values.values(),
                *counts,
                _worst_rms(point, "best.rms"),
                *map(show, lowest),
                _worst_rms(point, "offset.error"),
            )
        )
    columns = ("Trials", "Errors", "Unmet", "Best rms", "GOR right", "TDIR right", "SBR right", "Offset error")
    return Table("Points, each on its worst link", (*results.points[0].values, *columns), rows)


def changes(comparison: Comparison, limit: int | None = _LISTED_CHANGES) -> Table:
    """What got worse, then what got better."""
    moved = sorted((c for c in comparison.changes if c.outcome != "same"), key=lambda c: (not c.failed, not c.reason))
    rows = [
        (
            f"{c.point}: {c.metric}" if c.point else c.metric,
            *(show(v, c.unit) for v in (c.baseline, c.new, c.tolerance)),
            c.outcome,
            c.reason,
        )
        for c in moved[:limit]
    ]
    rows += [(f"and {len(moved) - len(rows)} more", "", "", "", "", "")] * (len(moved) > len(rows))
    return Table("Changes in size", ("Metric", "Baseline", "New", "Tolerance", "Outcome", "Why"), rows)


def differences(comparison: Comparison) -> Table:
    """How the two sides were made differently."""
    rows = [tuple(line.split(": ", 1)) for line in comparison.differences]
    return Table("What differs between the two", ("Setting", "Baseline -> new"), rows)


def claims(judged: list[Claim], *, brief: bool = False) -> Table:
    """The paper's claims; ``brief`` leaves out the rules and remarks."""
    columns = ("Claim", "Paper", "Measured", "Verdict", "Rule", "Remark")[: 4 if brief else 6]
    return Table("The paper's claims", columns, [tuple(vars(claim).values())[: len(columns)] for claim in judged])


def run_in_brief(results: RunResults) -> tuple[str, list[Table]]:
    """The verdict, the expectations that are not met, each estimate's rms, and the warnings."""
    expected = verdicts(results)
    unmet = Table("Expectations that are not met", expected.columns, [row for row in expected.rows if "FAIL" in row])
    groups = dict.fromkeys(key.split(".")[0] for key in results.metrics if key.split(".")[1] == "valid_fraction")
    found = {group: [results.metrics.get(f"{group}.rms.{link}") for link in LINKS] for group in groups}
    rows = [(group, *(show(each.value if each else None, "m") for each in row)) for group, row in found.items()]
    warnings = Table("Warnings", ("",), [(text,) for text in results.warnings])
    return f"{results.name}: {run_headline(results)}", [unmet, Table("Residual rms", ("", *LINKS), rows), warnings]
