"""Results as tables of text, for the terminal and for HTML alike."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from fusion import LINKS, Fix
from fusion.data import ESTIMATORS
from fusion.support import C_M_PER_S
from scenarios.metrics import LACKING, LEVELS_M, applies
from validation import RunResults, SweepResults
from validation.metrics.diagnostics import Diagnostics
from validation.results.display import Table
from validation.results.expectations import NOT_APPLYING, show, show_alike
from validation.results.labels import group_words, key_words, name_words, shortened
from validation.results.points import Point, Rate
from validation.results.run import method_of

RATES = {name: group_words(name) for name in ("gor", "tdir_paper", "tdir")}
RATES |= {"sbr_right": "SBR, right", "sbr_wrong": "SBR, wrong", "sbr_refused": "SBR, refused"}
_MEASURED_BY = RATES | {"smoother": "Smoother", "joint": "Adjustment", "kalman_second": "Second Kalman pass"}
_BASIS = {True: "verified by the data", False: "rests on the calibration", None: "trusted"}


def duration(seconds: float) -> str:
    """A span of time in the unit that suits it."""
    for size, unit in ((86400, "d"), (3600, "h"), (60, "min")):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def _by_link(results: RunResults, title: str, metrics: dict[str, str]) -> Table:
    """A column for each link, and a row for each of the ``metrics``, which are given by their labels."""
    rows = []
    for label, name in metrics.items():
        found = [results.metrics.get(f"{name}.{link}") for link in LINKS]
        if present := [metric for metric in found if metric]:
            rows.append((label, *show_alike([metric.value if metric else None for metric in found], present[0].unit)))
        elif not applies(name, method_of(results)):
            rows.append((label, NOT_APPLYING, *[""] * 5))
    return Table(title, ("", *LINKS), rows)


def residuals(results: RunResults, metric: str = "rms", title: str = "Residual rms") -> Table:
    """One metric of every estimate."""
    names = dict.fromkeys(key.split(".")[0] for key in results.metrics if key.split(".")[1] == "valid_fraction")
    names |= dict.fromkeys(name for name in ESTIMATORS if name in LACKING[method_of(results)])
    return _by_link(results, title, {group_words(name): f"{name}.{metric}" for name in names})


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


@dataclass(frozen=True)
class _Trusted:
    """Of one link's integers: how many are trusted, and how many of those the data verify."""

    total: float
    verified: float


_TRUST_TITLE = "Taken on trust: an offset of the PRNR below the detectable one may go unseen"


def _trust(detectable: Sequence[float], prn: Sequence[_Trusted], sbr: Sequence[_Trusted]) -> Table:
    """The table of what is taken on trust, from each link's detectable offset [m] and its trusted integers."""
    shown = zip(detectable, show_alike(detectable, "m"), strict=True)
    rows = [("Detectable offset", *(text if math.isfinite(offset) else "unchecked" for offset, text in shown))]
    for kind, links in (("PRN integers", prn), ("SBR fixes", sbr)):
        rows.append((f"{kind} that the data verify", *(f"{link.verified:.0f}" for link in links)))
        rows.append((f"{kind} that rest on the calibration", *(f"{link.total - link.verified:.0f}" for link in links)))
    return Table(_TRUST_TITLE, ("", *LINKS), rows)


def trust(results: RunResults) -> Table:
    """What a run's fusion has taken on trust. Results before format 3 do not say."""
    if "sbr_fix.verified.12" not in results.metrics:
        return Table(_TRUST_TITLE, ("", *LINKS), [])

    def value(name: str, link: str, default: float = 0.0) -> float:
        metric = results.metrics.get(f"{name}.{link}")
        return metric.value if metric else default

    def count(group: str, link: str) -> _Trusted:
        total = value(f"{group}.right", link) + value(f"{group}.wrong", link)
        return _Trusted(total, value(f"{group}.verified", link))

    detectable = [value("trust.detectable_offset", link, math.inf) for link in LINKS]
    prn = [count("prn_fix", link) for link in LINKS]
    sbr = [count("sbr_fix", link) for link in LINKS]
    return _trust(detectable, prn, sbr)


def trust_of_fusion(found: Diagnostics) -> Table:
    """What a fusion without truth has taken on trust; no rows if it has no detectable offsets."""
    checks = found.crosschecks
    detectable = [offset * C_M_PER_S for offset in checks.detectable_offset]
    if math.isnan(detectable[0]):
        return Table(_TRUST_TITLE, ("", *LINKS), [])

    def count(listed: Sequence[Fix], link: str) -> _Trusted:
        trusted = [fix for fix in listed if fix.link == link and fix.trusted]
        return _Trusted(len(trusted), sum(bool(fix.verified) for fix in trusted))

    prn = [count(checks.prn_fixes, link) for link in LINKS]
    sbr = [count(checks.sbr_fixes, link) for link in LINKS]
    return _trust(detectable, prn, sbr)


def offsets(results: RunResults) -> Table:
    """TDIR's offsets and drifts."""
    groups = {
        "Offset (default)": "offset",
        "Offset (paper)": "offset_paper",
        "Drift": "drift",
        "Self-calibration": "joint_offset",
    }
    rows = {
        f"{label}: {name_words(metric)}": f"{name}.{metric}"
        for label, name in groups.items()
        for metric in ("estimate", "sigma", "error")
        if metric == "estimate" or name not in LACKING[method_of(results)]
    }
    return _by_link(results, "PRNR offsets by TDIR", rows | {"Flagged": "offset.flagged"})


def tdi_cost(results: RunResults) -> Table:
    """X2 over the secondary noise, with each estimate."""
    rows = [
        (group_words(key.removeprefix("x2.")), show(metric.value))
        for key, metric in results.metrics.items()
        if key.startswith("x2.")
    ]
    if left := results.metrics.get("laser_noise.x2"):
        rows.append(("Best estimate, its residual laser noise alone", show(left.value)))
    return Table("TDI X2 over the secondary noise, 0.01 to 1 Hz", ("Delays from", "ASD ratio"), rows)


def point_words(point: Point, keys: Iterable[str]) -> str:
    """A point's values of some keys."""
    return ", ".join(f"{key_words(key)}: {shortened(point.values[key])}" for key in keys)


def _rate_cell(rate: Rate | None) -> str:
    if rate is None:
        return "–"
    text = f"{rate.value:.3f} ({rate.low:.3f}–{rate.high:.3f}) of {rate.tries}"
    if rate.lost:
        text += f", {rate.lost} trials lost"
    if rate.predicted is not None:
        text += f", predicted {rate.predicted:.3f}"
    return text


def success_rates(results: SweepResults) -> Table:
    """Every rate with its interval and prediction."""
    rows = []
    for point in results.points:
        rates = point.rates
        for name in dict.fromkeys(key.split(".")[0] for key in rates):
            cells = [_rate_cell(rates.get(f"{name}.{link}")) for link in LINKS]
            rows.append((point_words(point, point.values), RATES[name], *cells))
    return Table("Success rates, with 99 % intervals", ("Point", "Method", *LINKS), rows)


def diagnostics(found: Diagnostics) -> Table:
    """A fusion's summary, which needs no truth."""
    fixes = [[fix for fix in found.crosschecks.prn_fixes if fix.link == link] for link in LINKS]
    offset = zip(found.offset, found.offset_sigma, strict=True)
    rows = [
        ("Valid samples", *(f"{share:.1%}" for share in found.valid_fraction)),
        ("From SBR", *(f"{share:.1%}" for share in found.sbr_fraction)),
        ("Median sigma", *show_alike(found.sigma.tolist(), "m")),
        ("Innovation rms", *show_alike(found.innovation_rms.tolist(), "m")),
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


def _fix_row(kind: str, fix: Fix) -> tuple[str, ...]:
    measured = [
        f"{_MEASURED_BY.get(name, name)} {value - (fix.integer or 0):+.2g} ± {sigma:.2g}"
        for name, (value, sigma) in fix.measured.items()
    ]
    integer = "–" if fix.integer is None else str(fix.integer)
    verdict = _BASIS[fix.verified] if fix.trusted else "doubtful"
    return kind, fix.link, f"{fix.start}–{fix.stop}", integer, "; ".join(measured), f"{fix.probability:.6f}", verdict


def fixes(found: Diagnostics) -> Table:
    """Every integer, and what each method measured of it."""
    rows = [_fix_row("PRN", fix) for fix in found.crosschecks.prn_fixes]
    rows += [_fix_row("SBR", fix) for fix in found.crosschecks.sbr_fixes]
    columns = ("Kind", "Link", "Samples", "Integer", "Measured less the integer [periods]", "Probability", "Verdict")
    return Table("Crosschecks of the integers", columns, rows)


def times_to_accuracy(results: RunResults) -> list[Table]:
    """The table of the times that the slowest link takes to each level, if the run was followed in time."""
    if "as_of/origin" not in results.curves:
        return []
    groups = ["time_to", "time_to_sigma"]
    if results.curve("as_of/origin").any():
        groups += ["time_back_to", "time_back_to_sigma"]

    def on_slowest_link(group: str, level: str) -> str:
        found = [results.metrics.get(f"{group}.{level}.{link}") for link in LINKS]
        times = [metric.value for metric in found if metric]
        if not times:
            return "not reached"
        return show(max(times), "s") + ("" if all(found) else f" ({len(times)} of 6 links)")

    rows = [(group_words(group), *(on_slowest_link(group, level) for level in LEVELS_M)) for group in groups]
    return [Table("What was known when, on the slowest link", ("", *map(name_words, LEVELS_M)), rows)]
