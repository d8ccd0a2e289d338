"""How results print."""

from dataclasses import replace

import lisaranging
from validation import compare
from validation.claims.experiments import Claim, Claims
from validation.results.expectations import Verdict


def test_a_run_prints_its_verdict_and_what_failed_and_escapes_text(fast_hour):
    unmet = Verdict("best.rms", "m", None, 1e-3, 0.5, "23", False)
    results = replace(fast_hour.results, name="<script>", verdicts=[unmet], warnings=["a < b"] * 500)
    text, page = repr(results), results._repr_html_()
    assert text.startswith("<script>: FAILED: 1 of 1") and "50 cm" in text and "and 476 more" in text
    assert len(text) < 1500 and "<script>" not in page and "a &lt; b" in page and "50 cm" in page


def test_whatever_else_a_command_returns_prints_briefly(fast_hour):
    comparison = compare(fast_hour.results, replace(fast_hour.results, metrics={}))
    assert "regressions in" in repr(comparison) and "missing" in comparison._repr_html_()
    claims = Claims([Claim("A floor", "1", "2", "differs", "A long rule. " * 500)])
    assert "1 differ" in repr(claims) and "A floor" in claims._repr_html_()
    for each in (comparison, claims, lisaranging.plan_sweep("sweep-tdir"), fast_hour.scenario, fast_hour.ranges):
        assert len(repr(each)) < 2500
