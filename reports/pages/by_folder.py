"""The report of whatever results a folder holds."""

from pathlib import Path

from fusion.support import PathLike
from reports.pages.paper import write_paper_report
from reports.pages.receiver import write_receiver_report
from reports.pages.run import write_run_report
from reports.pages.sweep import write_sweep_report
from reports.pages.trades import write_budget_report, write_solution_report
from validation import Budget, ReceiverResults, Solution, SweepResults
from validation.claims.experiments import Study, read_claims
from validation.regression.comparison import read_results


def write_report(folder: PathLike) -> Path:
    """Draw the figures and the report of any command from its stored results."""
    folder = Path(folder)
    if (folder / "claims.json").is_file():
        write_paper_report(folder, Study.read(folder), *read_claims(folder / "claims.json"))
    elif (folder / "solution.json").is_file():
        write_solution_report(folder, Solution.read(folder))
    elif (folder / "budget.json").is_file():
        write_budget_report(folder, Budget.read(folder))
    elif (folder / "receiver.json").is_file():
        write_receiver_report(folder, ReceiverResults.read(folder))
    elif isinstance(results := read_results(folder), SweepResults):
        write_sweep_report(folder, results)
    else:
        write_run_report(folder, results)
    return folder / "report.html"
