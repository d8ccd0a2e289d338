"""The paper's quantitative claims, each judged by a stated rule."""

from validation.claims.judging import judge_claims as judge_claims
