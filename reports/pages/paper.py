"""The report of the paper's experiments."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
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

#: The links whose spectra are drawn.
_LINKS = ("12", "21")


@dataclass(frozen=True)
class _Plot:
    """A figure, with the ``name`` of its files and the words that the page sets beside it."""

    name: str
    title: str
    caption: str
    figure: Figure


def _of(run: RunResults) -> str:
    return f"{duration(run.duration)} of data, engine: {run.engine}, method: {method_of(run)}."


def _of_both(run: RunResults) -> str:
    return f"{duration(run.duration)} of the same data, engine: {run.engine}."


def _of_datasets(study: Study) -> str:
    return f"{study.ambiguity.points[0].trials} short datasets, engine: {study.ambiguity.engine}."


def _with_printed_v(study: Study) -> RunResults:
    """The day of the paper's method, with the curves of the Kalman filter's noise floors laid over its own."""
    day = study.runs["day-paper"]
    return replace(day, curves=day.curves | study.printed_v)


def _with_the_papers(ours: RunResults, papers: RunResults, prefix: str) -> RunResults:
    """A run of the default method, with some of its curves from the paper's method on the same data."""
    theirs = {name: curve for name, curve in papers.curves.items() if name.startswith(prefix)}
    return replace(ours, curves=ours.curves | theirs)


def _papers_figures(study: Study) -> Iterator[_Plot]:
    """The paper's five figures, from the paper's algorithm."""
    day = study.runs["day-paper"]
    yield _Plot(
        "1-prnr-unwrapping", "1. PRNR unwrapping", f"Raw, unwrapped and unambiguous. {_of(day)}", unwrapping_figure(day)
    )
    which_half = "The filter's spectra are of the second half. " if study.printed_v else ""
    yield _Plot(
        "2-residual-asds",
        "2. Residual ASDs",
        which_half + _of(day),
        asd_figure(_with_printed_v(study), _LINKS, PAPER_ESTIMATORS),
    )
    yield _Plot(
        "3-residual-estimates",
        "3. Residual estimates",
        f"After each Kalman pass, and from SBR. {_of(day)}",
        residual_figure(day, PAPER_ESTIMATORS[1:]),
    )
    yield _Plot(
        "4-ambiguity",
        "4. PRN ambiguity by GOR and TDIR",
        f"An integer is right while the residual is under half a code length. {_of_datasets(study)}",
        ambiguity_figure(study),
    )
    year = study.runs["year-paper"]
    if "offsets/unit" in year.curves:
        sigma = "Its sigma is Eq. 38. " if method_of(year) == "paper" else ""
        yield _Plot(
            "5-offsets",
            "5. PRNR offsets by TDIR",
            f"The paper's estimator, in chunks and as their cumulative average. {sigma}{_of(year)}",
            offset_figure(year),
        )


def _our_figures(study: Study) -> Iterator[_Plot]:
    """The default method beside the paper's, and the experiments that the paper does not have."""
    year = study.runs["year"]
    if "offsets/unit" in year.curves:
        both = _with_the_papers(year, study.runs["year-paper"], "offsets/paper/")
        yield _Plot(
            "default-offsets",
            "Offsets: our default beside the paper's",
            _of_both(year),
            offset_methods_figure(both),
        )
    day = study.runs["day"]
    both = _with_the_papers(day, _with_printed_v(study), "asd/kalman_second")
    yield _Plot(
        "default-asds",
        "Noise reduction: our smoother beside the paper's filter",
        _of_both(day),
        asd_figure(both, _LINKS, ("kalman_second", "smoother")),
    )
    yield _Plot(
        "default-ambiguity",
        "Ambiguity: our default beside the paper's",
        _of_datasets(study),
        ambiguity_figure(study, ("tdir_paper", "tdir")),
    )
    off = study.runs["stage-one-off"]
    on = study.runs["stage-one-on"]
    if "x2/best" in off.curves and "x2/best" in on.curves:
        yield _Plot(
            "stage-one",
            "TDI with and without stage 1",
            f"On-board delays of hundreds of metres. {_of(on)}",
            stage_one_figure(off, on),
        )
    if study.tones and self_calibration.shows_fix_time(study.tones):
        yield _Plot(
            "default-fix-time",
            "Ours, not the paper's: self-calibration with tones",
            self_calibration.FIX_TIME_CAPTION,
            self_calibration.fix_time_figure(study.tones),
        )
    if study.no_prn and shows_no_prn(study.no_prn):
        yield _Plot(
            "default-no-prn",
            "Ours, not the paper's: could TDIR take the place of PRN ranging?",
            NO_PRN_CAPTION,
            no_prn_figure(study.no_prn),
        )


def _what_differs(claims: list[Claim]) -> str:
    """The paper's claims that the measurements contradict. Those on the Kalman filter are named as one."""
    differing = [claim.claim for claim in claims if claim.verdict == "differs" and not claim.ours]
    named = [claim for claim in differing if "Kalman" not in claim]
    if len(named) < len(differing):
        named.insert(0, "The Kalman filter's noise floors")
    return "; ".join(named) + "." if named else "Nothing."


def write_paper_report(folder: Path, study: Study, claims: list[Claim], provenance: Provenance) -> None:
    """Draw the paper's figures and ours, and write the report."""
    reduced = bool(provenance.get("reduced"))

    def saved(plot: _Plot) -> Picture:
        caption = plot.caption
        if reduced:
            plot.figure.supxlabel("Reduced run", x=0.99, ha="right", fontsize=7, color="#b43c00", usetex=False)
            caption = f"Reduced run. {caption}"
        return picture(folder, plot.name, plot.title, caption, plot.figure)

    lead = asd_figure(_with_printed_v(study), _LINKS[0], PAPER_ESTIMATORS, width="column")
    papers_claims, our_claims = claims_tables(claims, brief=True)
    Page(
        title="The paper's results (reduced run)" if reduced else "The paper's results",
        about=f"Reinhardt et al., Phys. Rev. D 109, 022004 (2024) · "
        f"orbits: {provenance.get('orbits')} · seed {provenance.get('seed')}",
        headline=claims_headline(claims),
        passed=None,
        answers={"Differs": _what_differs(claims)},
        lead=saved(_Plot("summary", "Residual ASDs of link 12", "From the paper's figure 2.", lead)),
        sections=[
            Section("The paper's claims", [papers_claims], open=True),
            Section("The paper's figures", [saved(plot) for plot in _papers_figures(study)], open=True),
            Section("Our own results", [our_claims, *(saved(plot) for plot in _our_figures(study))], open=True),
            Section("The rule behind each verdict", claims_tables(claims)),
        ],
        description="Each experiment has its own folder and report beside this one.",
    ).write(folder / "report.html", provenance)
