"""The public names that other packages implement. ``lazy_loader`` takes names only from a package's own modules."""

from fusion import InputError
from reports import write_report as report
from scenarios import shipped_scenarios

__all__ = ["InputError", "report", "shipped_scenarios"]
