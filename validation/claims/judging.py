"""The verdict on each of the paper's quantitative claims.

Where the paper says "about" or "of the order of", half a decade either way counts as agreement. Where a claim rests
on one random realisation, the question is whether our own statistics make that realisation plausible:
it must lie in neither tail. If ours then comes out otherwise, the claim is only consistent with it. A claim that
states a bound has a one-sided rule.
"""

from dataclasses import replace

from validation.claims import ambiguity, noise, offsets
from validation.claims.experiments import Claim, Claims, Study
from validation.claims.rules import NotRunError, Rule


def _judge(rule: Rule, study: Study) -> Claim:
    """Apply one rule. The finding's remark is kept only if the result differs from the claim."""
    untested = Claim(rule.claim, rule.paper, "–", "not run", rule.rule, basis=rule.basis, ours=rule.ours)
    try:
        finding = rule.measure(study)
    except NotRunError as reason:
        return replace(untested, remark=f"Not tested: {reason}.")
    if finding.agrees == "consistent":
        return replace(untested, measured=finding.measured, verdict="consistent")
    if finding.agrees:
        return replace(untested, measured=finding.measured, verdict="reproduced")
    return replace(untested, measured=finding.measured, verdict="differs", remark=finding.remark)


def judge_claims(study: Study) -> list[Claim]:
    """Every claim, with its verdict."""
    return Claims(_judge(rule, study) for rule in (*noise.CLAIMS, *ambiguity.CLAIMS, *offsets.CLAIMS))
