"""The report of the paper's experiments."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from fusion.support import Provenance
from reports.figures import self_calibration
from reports.figures.experiments import NO_PRN_CAPTION, ambiguity_figure, no_prn_figure, shows_no_prn
from reports.figures.offsets import offset_figure, offset_methods_figure
from reports.figures.series import residual_figure, unwrapping_figure
from reports.figures.spectra import PAPER_ESTIMATORS, asd_figure, stage_one_figure
from reports.pages.layout import Page, Picture, Section, picture
from reports.pages.tables import duration
from validation import RunResults
from validation.claims.experiments import Claim, Study, claims_headline, claims_tables
from validation.results.run import method_of

#: A figure's file name, title and caption, and the figure.
Plot = tuple[str, str, str, Figure]
_LINKS = ("12", "21")


def _of(run: RunResults) -> str:
    return f"{duration(run.duration)} of data, engine: {run.engine}, method: {method_of(run)}."


def _of_both(run: RunResults) -> str:
    return f"{duration(run.duration)} of the same data, engine: {run.engine}."


def _of_datasets(study: Study) -> str:
    return f"{study.ambiguity.points[0].trials} short datasets, engine: {study.ambiguity.engine}."


def _with_printed_v(study: Study) -> RunResults:
    day = study.runs["day-paper"]
    return replace(day, curves=day.curves | study.printed_v)


def _with_the_papers(ours: RunResults, papers: RunResults, prefix: str) -> RunResults:
    """A run of the default method, with some of its curves from the paper's method on the same data."""
    theirs = {name: curve for name, curve in papers.curves.items() if name.startswith(prefix)}
    return replace(ours, curves=ours.curves | theirs)


def _papers_figures(study: Study) -> Iterator[Plot]:
    day, year = study.runs["day-paper"], study.runs["year-paper"]
    yield (
        "1-prnr-unwrapping",
        "1. PRNR unwrapping",
        f"Raw, unwrapped and unambiguous. {_of(day)}",
        unwrapping_figure(day),
    )
    caption = "The filter's spectra are of the second half. " if study.printed_v else ""
    figure = asd_figure(_with_printed_v(study), _LINKS, PAPER_ESTIMATORS)
    yield "2-residual-asds", "2. Residual ASDs", caption + _of(day), figure
    figure = residual_figure(day, PAPER_ESTIMATORS[1:])
    yield "3-residual-estimates", "3. Residual estimates", f"After each Kalman pass, and from SBR. {_of(day)}", figure
    caption = f"An integer is right while the residual is under half a code length. {_of_datasets(study)}"
    yield "4-ambiguity", "4. PRN ambiguity by GOR and TDIR", caption, ambiguity_figure(study)
    if "offsets/unit" in year.curves:
        sigma = "Its sigma is Eq. 38. " if method_of(year) == "paper" else ""
        caption = f"The paper's estimator, in chunks and as their cumulative average. {sigma}{_of(year)}"
        yield "5-offsets", "5. PRNR offsets by TDIR", caption, offset_figure(year)


def _our_figures(study: Study) -> Iterator[Plot]:
    day, year = study.runs["day"], study.runs["year"]
    if "offsets/unit" in year.curves:
        figure = offset_methods_figure(_with_the_papers(year, study.runs["year-paper"], "offsets/paper/"))
        yield "default-offsets", "Offsets: our default beside the paper's", _of_both(year), figure
    both = _with_the_papers(day, _with_printed_v(study), "asd/kalman_second")
    figure = asd_figure(both, _LINKS, ("kalman_second", "smoother"))
    yield "default-asds", "Noise reduction: our smoother beside the paper's filter", _of_both(day), figure
    figure = ambiguity_figure(study, ("tdir_paper", "tdir"))
    yield "default-ambiguity", "Ambiguity: our default beside the paper's", _of_datasets(study), figure
    off, on = study.runs["stage-one-off"], study.runs["stage-one-on"]
    if "x2/best" in off.curves and "x2/best" in on.curves:
        caption = f"On-board delays of hundreds of metres. {_of(on)}"
        yield "stage-one", "TDI with and without stage 1", caption, stage_one_figure(off, on)
    if study.tones and self_calibration.shows_fix_time(study.tones):
        title, figure = (
            "Ours, not the paper's: self-calibration with tones",
            self_calibration.fix_time_figure(study.tones),
        )
        yield "default-fix-time", title, self_calibration.FIX_TIME_CAPTION, figure
    if study.no_prn and shows_no_prn(study.no_prn):
        title = "Ours, not the paper's: could TDIR take the place of PRN ranging?"
        yield "default-no-prn", title, NO_PRN_CAPTION, no_prn_figure(study.no_prn)


def write_paper_report(folder: Path, study: Study, claims: list[Claim], provenance: Provenance) -> None:
    """Draw the paper's figures and ours, and write the report."""
    reduced = bool(provenance.get("reduced"))

    def saved(name: str, title: str, caption: str, figure: Figure) -> Picture:
        if reduced:
            figure.supxlabel("Reduced run", x=0.99, ha="right", fontsize=7, color="#b43c00", usetex=False)
        return picture(folder, name, title, "Reduced run. " * reduced + caption, figure)

    differing = [claim.claim for claim in claims if claim.verdict == "differs" and not claim.ours]
    others = [claim for claim in differing if "Kalman" not in claim]
    named = ["The Kalman filter's noise floors"] * (len(others) < len(differing)) + others
    lead = asd_figure(_with_printed_v(study), _LINKS[0], PAPER_ESTIMATORS, width="column")
    (brief, ours), rules = claims_tables(claims, brief=True), claims_tables(claims)
    Page(
        title="The paper's results" + " (reduced run)" * reduced,
        about=f"Reinhardt et al., Phys. Rev. D 109, 022004 (2024) · "
        f"orbits: {provenance.get('orbits')} · seed {provenance.get('seed')}",
        headline=claims_headline(claims),
        passed=None,
        answers={"Differs": "; ".join(named) + "." if named else "Nothing."},
        lead=saved("summary", "Residual ASDs of link 12", "From the paper's figure 2.", lead),
        sections=[
            Section("The paper's claims", [brief], open=True),
            Section("The paper's figures", [saved(*plot) for plot in _papers_figures(study)], open=True),
            Section("Our own results", [ours, *(saved(*plot) for plot in _our_figures(study))], open=True),
            Section("The rule behind each verdict", rules),
        ],
        description="Each experiment has its own folder and report beside this one.",
    ).write(folder / "report.html", provenance)
