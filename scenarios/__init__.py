"""Scenario files: their schema, their loader, and the shipped ones."""

from scenarios.loader import load_scenario, shipped_scenarios
from scenarios.schema import Scenario

__all__ = ["Scenario", "load_scenario", "shipped_scenarios"]
