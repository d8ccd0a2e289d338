"""The report of one run."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from reports.figures import self_calibration, timing
from reports.figures.as_of import as_of_figure
from reports.figures.diagnostics import NOISE_CAPTION, noise_figure
from reports.figures.offsets import offset_methods_figure
from reports.figures.series import availability_figure, residual_figure, unwrapping_figure
from reports.figures.spectra import asd_figure, laser_noise_figure, tdi_figure, topology_figure
from reports.pages import answers, tables
from reports.pages.layout import Page, Picture, Section, picture, scenario_text, warnings_section
from validation import RunResults
from validation.results.labels import capitalised, name_words
from validation.results.run import run_headline, run_ranking, verdict_table

_MORE_METRICS = ("bias", "settled_rms", "sigma", "within_3_sigma", "valid_fraction", "asd_low", "asd_mid", "asd_high")
#: The availability has a figure where a link lacks more than this share of its samples.
_NOTABLE_LOSS = 0.02


@dataclass(frozen=True)
class _Entry:
    """A figure of the report. It is drawn if the results hold the curve that it ``needs``."""

    needs: str
    title: str
    caption: str
    draw: Callable[[RunResults], Figure]


#: The figures, by the names of their files.
_FIGURES = {
    "summary": _Entry(
        "time",
        "The best estimate's error",
        "The best estimate less the truth.",
        functools.partial(residual_figure, estimators=["best"]),
    ),
    "availability": _Entry(
        "availability/time",
        "Availability",
        "Over all six links. A range is verified if three sigmas and the detectable offset stay within 10 m.",
        availability_figure,
    ),
    "as-of": _Entry(
        "as_of/elapsed",
        "Accuracy against time",
        "At each time, only the data that had come by then were fused. The curves are the rms over the links and the "
        "gaps. TDIR alone is fusion without the PRNR, for two hours from the start and from the first gap.",
        as_of_figure,
    ),
    "residuals": _Entry(
        "time",
        "Residuals",
        "Each estimate less the truth. The filters start off the scale.",
        residual_figure,
    ),
    "asd": _Entry(
        "frequency",
        "Residual spectra",
        "Welch's estimate, averaged in logarithmic bins. Two MOSAs contribute to each link, so √2 × the left-handed "
        "modulation noise is the floor.",
        asd_figure,
    ),
    "unwrapping": _Entry(
        "prnr/raw",
        "Unwrapping",
        "The PRNR as it arrives, with its wraps removed, and with its integers resolved.",
        unwrapping_figure,
    ),
    "noise": _Entry("noise/frequency", "Measured noise", NOISE_CAPTION, lambda results: noise_figure(results.curves)),
    "offsets": _Entry(
        "offsets/unit",
        "Offset residuals",
        "TDIR's estimate less the true offset: chunk by chunk, and from all chunks so far.",
        offset_methods_figure,
    ),
    "tdi": _Entry(
        "x2/truth",
        "What ranging errors cost in TDI",
        "X2 in total frequency. Each estimate gives the delays, and its derivative the Doppler factors.",
        tdi_figure,
    ),
    "laser-noise": _Entry(
        "laser_noise/measured",
        "Residual laser noise",
        "What the errors of the delays and of the calibration leave in X2. The prediction is the budget's: a mean over "
        "the errors that the scenario may draw, for ranges without SBR.",
        laser_noise_figure,
    ),
    "topologies": _Entry(
        "tdi/alternative",
        "TDI in both topologies",
        "From the best estimate, in total frequency. The secondary noise is readout and test-mass noise.",
        topology_figure,
    ),
    "timing": _Entry(
        "tcb/time",
        "In TCB",
        "Each estimate less the truth. One draw of the ground's errors lasts for days.",
        timing.timing_figure,
    ),
}


def _loses_samples(results: RunResults) -> bool:
    shares = [metric.value for key, metric in results.metrics.items() if key.startswith("best.valid_fraction")]
    return any(share < 1 - _NOTABLE_LOSS for share in shares)


def write_run_report(folder: Path, results: RunResults) -> None:
    """Draw a run's figures, and write its report."""

    def drawn(*names: str) -> list[Picture]:
        pictures = []
        for name in names:
            entry = _FIGURES[name]
            if entry.needs in results.curves:
                pictures.append(picture(folder, name, entry.title, entry.caption, entry.draw(results)))
        return pictures

    in_tcb = [timing.timing_table(results)] if "tcb/time" in results.curves else [timing.NO_TCB]
    topologies = [timing.topology_table(results)] if "tdi/alternative" in results.curves else []
    more = [tables.residuals(results, name, capitalised(name_words(name))) for name in _MORE_METRICS]
    sections = [
        Section("Availability", drawn("availability") if _loses_samples(results) else [], open=True),
        Section("What was known when", [*tables.times_to_accuracy(results), *drawn("as-of")], open=True),
        Section("Estimates, ranked", run_ranking(results), open=True),
        Section("Expectations", [verdict_table(results, in_words=True)], open=not results.passed),
        warnings_section(results.warnings),
        Section("Notes", results.notes),
        Section("The estimates", [tables.residuals(results), *drawn("residuals", "asd")]),
        Section("Integers", [tables.trust(results), tables.ambiguities(results), *drawn("unwrapping")]),
        Section("PRNR offsets", [tables.offsets(results), self_calibration.fix_time_table(results), *drawn("offsets")]),
        Section("Measured noise", drawn("noise")),
        Section("TDI", [*drawn("tdi", "laser-noise"), tables.tdi_cost(results), *drawn("topologies"), *topologies]),
        Section("Light travel times and clocks", [*drawn("timing"), *in_tcb]),
        Section("More metrics of each estimate", more),
    ]
    Page(
        title=results.name,
        about=answers.what_ran(
            results.scenario,
            f"{tables.duration(results.duration)} of data",
            results.engine,
            results.provenance.get("seed"),
        ),
        headline=run_headline(results),
        passed=results.passed if any(verdict.passed is not None for verdict in results.verdicts) else None,
        answers=answers.run_answers(results),
        lead=next(iter(drawn("summary")), None),
        sections=sections,
        description=answers.own_description(results.description),
        scenario=scenario_text(folder),
    ).write(folder / "report.html", results.provenance)
