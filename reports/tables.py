"""Results as tables of text, for the terminal and for HTML alike."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from fusion import LINKS
from reports.style import estimator_style
from validation import Comparison, RunResults, SweepResults
from validation.diagnostics import Diagnostics
from validation.expectations import show
from validation.study import Claim
from validation.summary import Point

_LISTED_CHANGES = 60


@dataclass(frozen=True)
class Table:
    """A title, column names and rows."""

    title: str
    columns: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]


def duration(seconds: float) -> str:
    """A span of time in the unit that suits it."""
    scale, unit = next((pair for pair in ((86400, "d"), (3600, "h"), (60, "min")) if seconds >= pair[0]), (1, "s"))
    return f"{seconds / scale:.3g} {unit}"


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
    count: Counter[str] = Counter(claim.verdict for claim in judged)
    same, other, untested = (count[verdict] for verdict in ("reproduced", "differs", "not run"))
    return f"Of {len(judged)} claims, {same} are reproduced, {other} differ and {untested} were not run."


def verdicts(results: RunResults) -> Table:
    """Each expectation, on the link that comes off worst."""
    rows = [(v.metric, v.expected, v.measured, v.link, "pass" if v.passed else "FAIL") for v in results.verdicts]
    return Table("Expectations", ("Metric", "Expected", "Measured", "Worst link", "Verdict"), rows)


def _by_link(results: RunResults, title: str, metrics: dict[str, str]) -> Table:
    rows = []
    for label, name in metrics.items():
        found = [results.metrics.get(f"{name}.{link}") for link in LINKS]
        if any(found):
            rows.append((label, *(show(metric.value, metric.unit) if metric else "–" for metric in found)))
    return Table(title, ("", *LINKS), rows)


def residuals(results: RunResults, metric: str = "rms", title: str = "Residual rms") -> Table:
    """One metric of every estimate."""
    names = dict.fromkeys(key.split(".")[0] for key in results.metrics if key.split(".")[1] == "valid_fraction")
    return _by_link(results, title, {estimator_style(name)["label"]: f"{name}.{metric}" for name in names})


def ambiguities(results: RunResults) -> Table:
    """What each method made of the integers."""
    methods = {"GOR": "gor", "TDIR (paper)": "tdir_paper", "TDIR (default)": "tdir"}
    rows = {
        f"{label}: {text}": f"{name}.{metric}"
        for label, name in methods.items()
        for metric, text in (("error", "error"), ("success", "share right"))
    }
    rows |= {f"PRN integers {outcome}": f"prn_fix.{outcome}" for outcome in ("right", "wrong", "doubtful")}
    rows |= {f"SBR fixes {outcome}": f"sbr_fix.{outcome}" for outcome in ("right", "wrong", "refused")}
    return _by_link(results, "Ambiguities", rows)


def offsets(results: RunResults) -> Table:
    """TDIR's offsets and drifts."""
    groups = {"Offset (default)": "offset", "Offset (paper)": "offset_paper", "Drift": "drift"}
    rows = {
        f"{label}: {metric}": f"{name}.{metric}"
        for label, name in groups.items()
        for metric in ("estimate", "sigma", "error")
    }
    return _by_link(results, "PRNR offsets by TDIR", rows | {"Flagged": "offset.flagged"})


def tdi_cost(results: RunResults) -> Table:
    """X2 over the secondary noise, with each estimate."""
    rows = [
        (estimator_style(key[3:])["label"], show(m.value))
        for key, m in results.metrics.items()
        if key.startswith("x2.")
    ]
    return Table("TDI X2 over the secondary noise, 0.01 to 1 Hz", ("Delays from", "ASD ratio"), rows)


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


def success_rates(results: SweepResults) -> Table:
    """Every rate with its interval and prediction."""
    rows = []
    for point in results.points:
        rates = point.rates
        for name in dict.fromkeys(key.split(".")[0] for key in rates):
            cells = [
                f"{r.value:.3f} ({r.low:.3f}–{r.high:.3f})"
                + (f", predicted {r.predicted:.3f}" if r.predicted is not None else "")
                if r
                else "–"
                for r in (rates.get(f"{name}.{link}") for link in LINKS)
            ]
            rows.append((point.label, name, *cells))
    return Table("Success rates, with 99 % intervals", ("Point", "Method", *LINKS), rows)


def changes(comparison: Comparison) -> Table:
    """What got worse, then what got better."""
    moved = sorted((c for c in comparison.changes if c.outcome != "same"), key=lambda c: (not c.failed, not c.reason))
    rows = [
        (
            f"{c.point}: {c.metric}" if c.point else c.metric,
            *(show(v, c.unit) for v in (c.baseline, c.new, c.tolerance)),
            c.outcome,
            c.reason,
        )
        for c in moved[:_LISTED_CHANGES]
    ]
    rows += [(f"and {len(moved) - _LISTED_CHANGES} more", "", "", "", "", "")] * (len(moved) > _LISTED_CHANGES)
    return Table("Changes in size", ("Metric", "Baseline", "New", "Tolerance", "Outcome", "Why"), rows)


def differences(comparison: Comparison) -> Table:
    """How the two sides were made differently."""
    rows = [tuple(line.split(": ", 1)) for line in comparison.differences]
    return Table("What differs between the two", ("Setting", "Baseline -> new"), rows)


def claims(judged: list[Claim], *, brief: bool = False) -> Table:
    """The paper's claims; ``brief`` leaves out the rules and remarks."""
    columns = ("Claim", "Paper", "Measured", "Verdict", "Rule", "Remark")[: 4 if brief else 6]
    return Table("The paper's claims", columns, [tuple(vars(claim).values())[: len(columns)] for claim in judged])


def diagnostics(found: Diagnostics) -> Table:
    """A fusion's summary, which needs no truth."""
    fixes = [[fix for fix in found.crosschecks.prn_fixes if fix.link == link] for link in LINKS]
    offset = zip(found.offset, found.offset_sigma, strict=True)
    rows = [
        ("Valid samples", *(f"{share:.1%}" for share in found.valid_fraction)),
        ("From SBR", *(f"{share:.1%}" for share in found.sbr_fraction)),
        ("Median sigma", *(show(sigma, "m") for sigma in found.sigma)),
        ("Innovation rms", *(show(rms, "m") for rms in found.innovation_rms)),
        (
            "PRN integers trusted",
            *(f"{sum(fix.trusted for fix in link)} of {len(link)}" if link else "–" for link in fixes),
        ),
        (
            "TDIR offset [m]",
            *(f"{value:.1f} ± {sigma:.1f}" if sigma > 0 else "not determined" for value, sigma in offset),
        ),
    ]
    return Table("Fusion", ("", *LINKS), rows)


def fixes(found: Diagnostics) -> Table:
    """Every integer, and what each method measured of it."""
    rows = [
        (
            kind,
            fix.link,
            f"{fix.start}–{fix.stop}",
            "–" if fix.integer is None else str(fix.integer),
            "; ".join(
                f"{name} {value - (fix.integer or 0):+.2g} ± {sigma:.2g}"
                for name, (value, sigma) in fix.measured.items()
            ),
            f"{fix.probability:.6f}",
            "trusted" if fix.trusted else "doubtful",
        )
        for kind, listed in (("PRN", found.crosschecks.prn_fixes), ("SBR", found.crosschecks.sbr_fixes))
        for fix in listed
    ]
    columns = ("Kind", "Link", "Samples", "Integer", "Measured less the integer [periods]", "Probability", "Verdict")
    return Table("Crosschecks of the integers", columns, rows)
