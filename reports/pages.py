"""Self-contained HTML reports."""

import base64
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from fusion.support import PathLike, Provenance, package_versions, write_text
from reports import other_figures, run_figures, self_calibration, tables, timing
from reports.noise_figures import NOISE_CAPTION, noise_figure
from reports.style import save_figure
from reports.sweep_figures import report_figures
from validation import RunResults, SweepResults
from validation.diagnostics import Diagnostics
from validation.noise import noise_curves
from validation.regression.comparison import read_results
from validation.results import run_headline, run_ranking, verdict_table
from validation.scoring import Curves
from validation.study import Claim, Study, claims_headline, claims_table, read_claims
from validation.summary import points_table, sweep_expectations, sweep_headline, sweep_ranking

#: A picture is shown at this share of its pixels.
_SHOWN = 0.675


@dataclass(frozen=True)
class _Picture:
    title: str
    caption: str
    image: bytes

    @property
    def width(self) -> int:
        return round(int.from_bytes(self.image[16:20]) * _SHOWN)  # from the PNG's header

    @property
    def png(self) -> str:
        return base64.b64encode(self.image).decode()


def _picture(folder: Path, name: str, title: str, caption: str, figure: Figure) -> _Picture:
    """Save a figure among the folder's figures, for a report to show."""
    stem = folder / "figures" / re.sub(r"[^\w-]+", "-", name)
    save_figure(figure, stem)
    return _Picture(title, caption, stem.with_suffix(".png").read_bytes())


def _noise_picture(folder: Path, curves: Curves) -> list[_Picture]:
    if "noise/frequency" not in curves:
        return []
    return [_picture(folder, "noise", "Measured noise", NOISE_CAPTION, noise_figure(curves))]


def _render(path: Path, provenance: Provenance, **content: Any) -> None:
    environment = jinja2.Environment(loader=jinja2.PackageLoader("reports", "."), autoescape=True, trim_blocks=True)
    versions = ", ".join(
        f"{name} {version}" for name, version in provenance.get("versions", package_versions()).items()
    )
    write_text(
        path,
        environment.get_template("report.html").render(
            versions=versions, identity=provenance.get("identity"), **content
        ),
    )


def _scenario_text(folder: Path) -> str:
    path = folder / "scenario.yaml"
    return path.read_text(encoding="utf-8") if path.exists() else ""


def _made_with(results: RunResults | SweepResults) -> str:
    return f"engine: {results.engine} · seed: {results.provenance.get('seed')}"


def _write_run_report(folder: Path, results: RunResults) -> None:
    parts: list[Any] = [verdict_table(results), tables.residuals(results), tables.trust(results), *run_ranking(results)]
    parts += [
        _picture(
            folder,
            "residuals",
            "Residuals",
            "Each estimate less the truth. The first seconds of the filters are off the scale.",
            run_figures.residual_figure(results),
        ),
        _picture(
            folder,
            "asd",
            "Residual spectra",
            "Welch's estimate, averaged in logarithmic bins. "
            "Two MOSAs contribute to each link, so √2 × the left-handed model is the floor.",
            run_figures.asd_figure(results),
        ),
        _picture(
            folder,
            "unwrapping",
            "Unwrapping",
            "The PRNR as it arrives, with its wraps removed, and with its integers resolved.",
            run_figures.unwrapping_figure(results),
        ),
        *_noise_picture(folder, results.curves),
        tables.ambiguities(results),
        tables.offsets(results),
        self_calibration.fix_time_table(results),
    ]
    if "offsets/unit" in results.curves:
        caption = "TDIR's estimate less the true offset: chunk by chunk, and from all chunks so far."
        parts.append(
            _picture(folder, "offsets", "Offset residuals", caption, run_figures.offset_methods_figure(results))
        )
    if "x2/truth" in results.curves:
        caption = "X2 in total frequency. Each estimate gives the delays, and its derivative the Doppler factors."
        parts += [
            _picture(folder, "tdi", "What ranging errors cost in TDI", caption, run_figures.tdi_figure(results)),
            tables.tdi_cost(results),
        ]
    if "tcb/time" in results.curves:
        caption = (
            "Each estimate less the truth, between its dotted ±1σ. One draw of the ground's errors lasts for days."
        )
        figure = timing.timing_figure(results)
        parts += [_picture(folder, "timing", "In TCB", caption, figure), timing.timing_table(results)]
    if "tdi/alternative" in results.curves:
        caption = "From the best estimate, in total frequency. The secondary noise is readout and test-mass noise."
        figure = timing.topology_figure(results)
        parts += [
            _picture(folder, "topologies", "TDI in both topologies", caption, figure),
            timing.topology_table(results),
        ]
    more = {
        "bias": "Bias",
        "settled_rms": "Residual rms after settling",
        "sigma": "Reported uncertainty",
        "within_3_sigma": "Share within three sigma",
        "valid_fraction": "Share of valid samples",
        "asd_low": "ASD over its model, 1 to 10 mHz",
        "asd_mid": "ASD over its model, 10 to 100 mHz",
        "asd_high": "ASD over its model, 0.1 to 1 Hz",
    }
    _render(
        folder / "report.html",
        results.provenance,
        title=results.name,
        headline=run_headline(results),
        passed=results.passed if results.verdicts else None,
        description=results.description,
        about=f"{tables.duration(results.duration)} of data · {_made_with(results)}",
        warnings=results.warnings,
        notes=results.notes + [timing.NO_TCB] * ("clock.coverage" not in results.metrics),
        parts=parts,
        folded=[tables.residuals(results, metric, title) for metric, title in more.items()],
        scenario=_scenario_text(folder),
    )


def _write_sweep_report(folder: Path, results: SweepResults) -> None:
    parts: list[Any] = [points_table(results), *sweep_ranking(results)]
    if self_calibration.shows_fix_time(results):
        figure = self_calibration.fix_time_figure(results)
        parts.append(_picture(folder, "fix-time", "Time to a trusted fix", self_calibration.FIX_TIME_CAPTION, figure))
    parts += [_picture(folder, *each) for each in report_figures(results)]
    _render(
        folder / "report.html",
        results.provenance,
        title=results.name,
        headline=sweep_headline(results),
        passed=None if results.passed and sweep_expectations(results) == [] else results.passed,
        description=results.description,
        about=f"{len(results.points)} points of {results.points[0].trials} trials · {_made_with(results)}",
        warnings=results.failures,
        parts=parts,
        folded=[tables.success_rates(results)],
        scenario=_scenario_text(folder),
    )


def write_paper_report(folder: Path, study: Study, claims: list[Claim], provenance: Provenance) -> None:
    """Draw the paper's figures and ours, and write the report."""
    day, year, reduced = study.runs["day"], study.runs["year"], bool(provenance.get("reduced"))
    of_day, of_year, of_delays = (
        f"{tables.duration(run.duration)} of data, engine: {run.engine}."
        for run in (day, year, study.runs["stage-one-on"])
    )
    of_datasets = f"{study.ambiguity.points[0].trials} short datasets, engine: {study.ambiguity.engine}."
    plots = [
        (
            "1-prnr-unwrapping",
            "1. PRNR unwrapping",
            f"Raw, unwrapped and unambiguous PRNR. {of_day}",
            run_figures.unwrapping_figure(day),
        ),
        (
            "2-residual-asds",
            "2. Residual ASDs",
            f"Links 12 and 21, with the modulation models. {of_day}",
            run_figures.asd_figure(day, ("12", "21"), run_figures.PAPER_ESTIMATORS),
        ),
        (
            "3-residual-estimates",
            "3. Residual estimates",
            f"After each Kalman pass, and from SBR. {of_day}",
            run_figures.residual_figure(day, run_figures.PAPER_ESTIMATORS[1:]),
        ),
        (
            "4-ambiguity",
            "4. PRN ambiguity by GOR and TDIR",
            f"An integer is right while the residual is under half a code length. {of_datasets}",
            other_figures.ambiguity_figure(study),
        ),
    ]
    if "offsets/unit" in year.curves:
        plots.append(
            (
                "5-offsets",
                "5. PRNR offsets by TDIR",
                f"The paper's estimator, in chunks and as their cumulative average. {of_year}",
                run_figures.offset_figure(year),
            )
        )
        plots.append(
            (
                "default-offsets",
                "Offsets: our default beside the paper's",
                of_year,
                run_figures.offset_methods_figure(year),
            )
        )
    plots += [
        (
            "default-asds",
            "Noise reduction: our smoother beside the paper's filter",
            of_day,
            run_figures.asd_figure(day, ("12", "21"), ("kalman_second", "smoother")),
        ),
        (
            "default-ambiguity",
            "Ambiguity: our default beside the paper's",
            of_datasets,
            other_figures.ambiguity_figure(study, ("tdir_paper", "tdir")),
        ),
    ]
    if all("x2/best" in study.runs[name].curves for name in ("stage-one-off", "stage-one-on")):
        figure = run_figures.stage_one_figure(study.runs["stage-one-off"], study.runs["stage-one-on"])
        plots.append(
            ("stage-one", "TDI with and without stage 1", f"On-board delays of hundreds of metres. {of_delays}", figure)
        )
    if (tones := study.tones) and self_calibration.shows_fix_time(tones):
        title, caption = "Ours, not the paper's: self-calibration with tones", self_calibration.FIX_TIME_CAPTION
        plots.append(("default-fix-time", title, caption, self_calibration.fix_time_figure(tones)))
    if reduced:
        for *_, figure in plots:
            figure.supxlabel("Reduced run", x=0.99, ha="right", fontsize=7, color="#b43c00", usetex=False)
    _render(
        folder / "report.html",
        provenance,
        title="The paper's results" + " (reduced run)" * reduced,
        headline=claims_headline(claims),
        passed=None,
        description="Reinhardt et al., Phys. Rev. D 109, 022004 (2024), arXiv:2307.05204. "
        "Each experiment has its own folder and report beside this one.",
        about=f"orbits: {provenance.get('orbits')} · seed: {provenance.get('seed')}",
        parts=[
            claims_table(claims),
            *(
                _picture(folder, name, title, "Reduced run. " * reduced + caption, figure)
                for name, title, caption, figure in plots
            ),
        ],
    )


def write_fusion_report(path: Path, found: Diagnostics, provenance: Provenance) -> None:
    """Report on a fusion without the truth."""
    checks, valid = found.crosschecks, found.valid_fraction.mean()
    with tempfile.TemporaryDirectory() as scratch:
        pictures = [
            _picture(
                Path(scratch),
                "innovations",
                "Innovations",
                "The PRNR less the best estimate, in block means. A trend or a step means that an offset is changing.",
                other_figures.innovation_figure(found),
            ),
            _picture(
                Path(scratch),
                "flags",
                "Flags",
                "Where something was missing or rejected.",
                other_figures.flag_figure(found),
            ),
            *_noise_picture(Path(scratch), noise_curves(checks.noise)),
        ]
        if found.tcb:
            caption = "What orbits and clocks leave of the six ranges' sum around the triangle, between its dotted ±1σ."
            pictures.append(_picture(Path(scratch), "closure", "In TCB", caption, timing.closure_figure(found.tcb)))
        _render(
            path,
            provenance,
            title=provenance["input"],
            headline=f"{valid:.1%} of the samples have a range. Warnings: {len(checks.warnings)}.",
            passed=not checks.warnings,
            about="Nothing in this report rests on the truth.",
            warnings=checks.warnings,
            notes=checks.notes,
            parts=[tables.diagnostics(found), tables.trust_of_fusion(found), *pictures, tables.fixes(found)],
        )


def write_report(folder: PathLike) -> Path:
    """Draw the figures and the report of a run, a sweep or the paper's experiments from their stored results."""
    folder = Path(folder)
    if (folder / "claims.json").is_file():
        write_paper_report(folder, Study.read(folder), *read_claims(folder / "claims.json"))
    elif isinstance(results := read_results(folder), SweepResults):
        _write_sweep_report(folder, results)
    else:
        _write_run_report(folder, results)
    return folder / "report.html"
