"""What a report's first screen says: what ran, how good the ranges are, which integers are trusted, what went wrong."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fusion import LINKS
from reports.pages.layout import counted, first_of
from reports.pages.tables import duration, point_words
from scenarios import shipped_scenarios
from validation import RunResults, SweepResults
from validation.results.display import percent
from validation.results.expectations import show, show_alike
from validation.results.labels import key_words, metric_words
from validation.results.trends import Trend, over_trials, swept_keys

#: An error of so many sigmas is no accident.
_FAR_OUT = 6.0
_ORBITS = {
    "keplerian": "Keplerian orbits",
    "esa-trailing": "ESA's trailing orbits",
    "esa-leading": "ESA's leading orbits",
}


def what_ran(
    scenario: Mapping[str, Any], size: str, engine: str = "", seed: Any = None, varied: Sequence[str] = ()
) -> str:
    """From the resolved scenario, since a description may have been written for other values."""
    parts = [size, f"{engine} engine"] if engine else [size]
    orbits, lock = scenario.get("orbits"), scenario.get("instrument", {}).get("lock")
    if orbits and "orbits" not in varied:
        file = Path(orbits if isinstance(orbits, str) else orbits[0])
        parts.append(_ORBITS.get(str(orbits), f"orbits from {file.name}"))
    if scenario.get("fusion", {}).get("method") == "paper" and "fusion.method" not in varied:
        parts.append("the paper's algorithm")
    if lock and "instrument.lock" not in varied:
        parts.append(f"lock {lock}")
    return " · ".join(parts if seed is None else [*parts, f"seed {seed}"])


def own_description(description: str) -> str:
    """A description, unless it is inherited from a shipped scenario."""
    return "" if description in shipped_scenarios().values() else description


def integers_answer(counts: dict[str, tuple[int, int, int | None]]) -> str:
    """By kind: how many integers there are, how many are trusted, and how many of those are wrong if that is known."""
    parts = []
    for kind, (total, trusted, wrong) in counts.items():
        outcome = "" if wrong is None or not trusted else f", {wrong or 'none'} wrong"
        parts.append(f"{kind}: {trusted} of {total} trusted{outcome}." if total else f"{kind}: none to resolve.")
    return " ".join(parts)


def run_answers(results: RunResults) -> dict[str, str]:
    """How good the ranges are, which integers are trusted, and what went wrong."""

    def by_link(name: str) -> dict[str, float]:
        return {link: metric.value for link in LINKS if (metric := results.metrics.get(f"{name}.{link}"))}

    def total(name: str) -> int:
        return round(sum(by_link(name).values()))

    accuracy = "No link has a range."
    if errors := by_link("best.rms"):
        worst = max(errors, key=lambda link: errors[link])
        error, sigma = show_alike([errors[worst], by_link("best.sigma").get(worst)], "m")
        valid = 100 * sum(by_link("best.valid_fraction").values()) / len(LINKS)
        accuracy = (
            f"{error} rms on the worst link, {worst}, where sigma is {sigma}. {valid:.1f} % of samples are valid."
        )
    counts: dict[str, tuple[int, int, int | None]] = {}
    for kind, group, other in (("PRN", "prn_fix", "doubtful"), ("SBR", "sbr_fix", "refused")):
        trusted = total(f"{group}.right") + total(f"{group}.wrong")
        counts[kind] = trusted + total(f"{group}.{other}"), trusted, total(f"{group}.wrong")
    unmet = [f"{metric_words(v.metric)} is {v.measured}, for {v.expected}" for v in results.verdicts if v.failed]
    largest = max(by_link("best.max_sigmas").values(), default=0.0)
    problems = [f"An error reaches {show(largest)} sigma." * (largest > _FAR_OUT)]
    problems += [
        first_of(unmet, "unmet expectation"),
        counted(len(results.warnings), "warning") + "."
        if unmet and results.warnings
        else first_of(results.warnings, "warning"),
    ]
    return {
        "Ranges": accuracy,
        "Integers": integers_answer(counts),
        "Problems": " ".join(filter(None, problems)) or "None.",
    }


def _trend_words(trend: Trend, others: Sequence[str]) -> str:
    is_share = trend.metric.endswith(("success", "fraction"))
    first, last = (
        map(percent, trend.values)
        if is_share and abs(trend.values[0] - trend.values[1]) > 0.02
        else show_alike(trend.values, trend.unit)
    )
    start, stop = (point.values[trend.key] for point in trend.points)
    held = f" ({point_words(trend.points[0], others)})" if others else ""
    return f"{metric_words(trend.metric)} goes from {first} at {start} to {last} at {stop}{held}."


def sweep_answers(results: SweepResults, trends: Sequence[Trend]) -> dict[str, str]:
    """What changes along each of the first axes, on the worst link; and what went wrong."""
    answers, keys = {}, swept_keys(results)
    for key in keys[:2]:
        found = [_trend_words(trend, [other for other in keys if other != key]) for trend in trends if trend.key == key]
        answers[key_words(key)] = " ".join(found[: 3 - len(keys[:2])]) or "No main metric changes beyond its scatter."
    if not keys:
        answers["Ranges"] = f"{show(over_trials(results.points[0], 'best.rms')[0], 'm')} rms on the worst link."
    unmet = [point for point in results.points if point.unmet]
    problems = [first_of(results.failures, "failed trial")]
    if unmet and keys:
        problems.append(
            f"Expectations are missed at {counted(len(unmet), 'point')}, first at {point_words(unmet[0], keys)}."
        )
    elif unmet:
        problems.append(f"{counted(unmet[0].unmet, 'trial')} missed an expectation.")
    return answers | {"Problems": " ".join(filter(None, problems)) or "None."}


def sweep_size(results: SweepResults) -> str:
    """Its points, its trials and their length."""
    size = f"{counted(len(results.points), 'point')} of {counted(results.points[0].trials, 'trial')}"
    length = results.scenario.get("duration") if "duration" not in swept_keys(results) else None
    return f"{size}, {length if isinstance(length, str) else duration(length)} each" if length else size
