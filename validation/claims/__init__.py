"""The paper's quantitative claims, each judged by a stated rule.

Where the paper says "about" or "of the order of", half a decade either way counts as agreement. Where a claim rests
on one random realisation, the question is whether our own statistics make that realisation plausible:
it must lie in neither tail. A claim that states a bound has a one-sided rule.
"""

from typing import Literal

from validation.claims import ambiguity, noise, offsets
from validation.claims.rules import NotRunError
from validation.study import Claim, Claims, Study


def judge_claims(study: Study) -> list[Claim]:
    """Every claim, with its verdict."""
    claims = Claims()
    for rule in (*noise.CLAIMS, *ambiguity.CLAIMS, *offsets.CLAIMS):
        try:
            measured, agrees, remark = rule.measure(study)
        except NotRunError as reason:
            claims.append(
                Claim(rule.claim, rule.paper, "–", "not run", rule.rule, f"Not tested: {reason}.", rule.basis)
            )
        else:
            verdict: Literal["reproduced", "differs"] = "reproduced" if agrees else "differs"
            claims.append(
                Claim(rule.claim, rule.paper, measured, verdict, rule.rule, "" if agrees else remark, rule.basis)
            )
    return claims
