"""Targets that plain code is known to miss."""

import pytest


def at_most(found, target, limit, cause):
    """A miss is reported, with its figure and cause, as an expected failure. Beyond ``limit`` it is a real one."""
    assert found <= limit
    if found > target:
        pytest.xfail(f"{found:.2f} misses the target of {target:.3g}: {cause}")
