"""Least squares on named unknowns, against the normal equations."""

import numpy as np
import pytest
from scipy import stats

from fusion.numerics import Row, System, decorrelated

RNG = np.random.default_rng(0)
DESIGN = RNG.normal(size=(9, 4))
VALUES = RNG.normal(size=9)
SIGMA = np.geomspace(0.1, 3, 9)
UNKNOWNS = [{("x", k): 1.0} for k in range(4)]
TERMS = [{("x", k): factor for k, factor in enumerate(row)} for row in DESIGN]
ROWS = [Row(*each, ("row", n)) for n, each in enumerate(zip(TERMS, VALUES, SIGMA, strict=True))]


def normal_equations(covariance, rows=slice(None)):
    design = DESIGN[rows]
    values = VALUES[rows]
    weight = np.linalg.inv(covariance[rows][:, rows])
    spread = np.linalg.inv(design.T @ weight @ design)
    value = spread @ design.T @ weight @ values
    return value, spread, (values - design @ value) @ weight @ (values - design @ value)


def assert_same(fit, value, covariance):
    for found, expected in zip(fit.joint(UNKNOWNS), (value, covariance), strict=True):
        np.testing.assert_allclose(found, expected)


def test_correlated_observations_give_the_generalised_solution():
    covariance = 0.5 + np.diag(SIGMA**2)
    fit = System(decorrelated(TERMS, VALUES, covariance)).solve({})
    value, spread, squares = normal_equations(covariance)
    assert_same(fit, value, spread)
    assert fit.squares == pytest.approx(squares)


def test_a_rows_gain_error_and_check_are_those_of_leaving_it_out():
    residuals = System(ROWS).residuals({})
    covariance = np.diag(SIGMA**2)
    value, spread, squares = normal_equations(covariance, slice(1, None))
    gain, _, (error,) = residuals.gain([("row", 0)])
    assert gain == pytest.approx(normal_equations(covariance)[2] - squares)
    assert error == pytest.approx(VALUES[0] - DESIGN[0] @ value)
    assert residuals.bias_variance([("row", 0)], 1e4)[0] == pytest.approx(DESIGN[0] @ spread @ DESIGN[0])


def test_eliminating_unknowns_loses_nothing_about_the_others():
    kept = System(System(ROWS).reduced({}, {("x", 2), ("x", 3)})).solve({}).joint(UNKNOWNS[2:])
    value, spread, _ = normal_equations(np.diag(SIGMA**2))
    np.testing.assert_allclose(kept[0], value[2:])
    np.testing.assert_allclose(kept[1], spread[2:, 2:])


def test_the_evidence_follows_the_density_of_the_data():
    system = System([Row({("x",): 1.0}, 0.0, 2.0, ("prior",)), Row({("x",): 1.0}, 7.0, 1.0)])
    gained = system.solve({("prior",): 5.0}).log_evidence - system.solve({}).log_evidence
    assert gained == pytest.approx(stats.norm.logpdf(7, 0, np.sqrt(30)) - stats.norm.logpdf(7, 0, np.sqrt(5)))
