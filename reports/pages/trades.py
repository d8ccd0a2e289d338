"""The reports of ``solve`` and ``budget``."""

from pathlib import Path

from reports.figures.trades import budget_figure, solution_figure
from reports.pages import answers
from reports.pages.layout import Page, Section, counted, picture, scenario_text
from reports.pages.tables import point_words
from validation.budgets.results import Budget, budget_tables, tightest
from validation.budgets.sources import LASER
from validation.results.expectations import show
from validation.results.labels import key_words
from validation.results.points import Point
from validation.trades.solutions import Solution, solution_headline, solution_table, threshold_words

NOT_MODELLED = (
    "The budget is for the smoother's ranges, whose errors SBR removes where it can fix its integers. It leaves out "
    "aliasing and interpolation, errors that change during the run, unmodelled errors, backlink noise and jitter."
)


def write_solution_report(folder: Path, solution: Solution) -> None:
    """Draw a threshold, and write its report."""
    found, keys = solution.thresholds, list(solution.thresholds[0].point)
    ends = [
        f"{point_words(Point(each.point), keys)}: {threshold_words(each, solution.unit)}."
        for each in found[:: max(len(found) - 1, 1)]
    ]
    size = counted(sum(each.trials for each in found), "trial")
    table = solution_table(solution, [key_words(key) for key in (*keys, solution.key)])
    Page(
        title=solution.name,
        about=answers.what_ran(solution.scenario, size, solution.engine, solution.provenance.get("seed"), keys),
        headline=solution_headline(solution),
        passed=solution.passed,
        answers={"Expected": "; ".join(solution.expected[:3]) + (" …" if solution.expected[3:] else ".")}
        | ({key_words(solution.key): " ".join(ends)} if keys else {"Solved for": f"{key_words(solution.key)}."}),
        lead=picture(folder, "solution", "The threshold", "", solution_figure(solution)),
        sections=[Section("Thresholds", [table], open=True), Section("All expectations", solution.expected)],
        description=answers.own_description(solution.description),
        scenario=scenario_text(folder),
    ).write(folder / "report.html", solution.provenance)


def write_budget_report(folder: Path, budget: Budget) -> None:
    """Draw a budget, and write its report."""
    left, first = budget.sources[LASER].x2_share, tightest(budget)[0]
    largest = next(each for each in budget.sources.values() if each.with_laser and each.source != LASER)
    caption = "Left, each layer adds in quadrature to those below it. Right, the tightest tolerances."
    Page(
        title=budget.name,
        about=answers.what_ran(budget.scenario, "Predicted, not simulated"),
        headline=f"The residual laser noise in X2 is {show(left)} of the secondary noise.",
        passed=left <= budget.share,
        answers={
            "Largest source": f"{key_words(largest.source)}, with {show(largest.x2_share)}.",
            "Tightest tolerance": f"{key_words(first.source)}: {show(first.tolerance, 'm')} alone takes "
            f"{budget.share:g} of the secondary noise. With ten times the laser noise, it is a tenth of that.",
        },
        lead=picture(folder, "summary", "Stacked spectra", "", budget_figure(budget, width="column")),
        sections=[
            Section(
                "Spectra and tolerances",
                [picture(folder, "budget", "Spectra and tolerances", caption, budget_figure(budget))],
                open=True,
            ),
            Section("The error budget", [*budget_tables(budget, key_words), NOT_MODELLED], open=True),
        ],
        description=answers.own_description(budget.description),
        scenario=scenario_text(folder),
    ).write(folder / "report.html", budget.provenance)
