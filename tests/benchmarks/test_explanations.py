"""Wrong integers, false flags and lost fixes, over many runs with slow noise, without it, and in windows."""

import functools
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from tests import slow_noises
from tests.support import fast, rms, simulated

pytestmark = pytest.mark.long
#: No prior was chosen on these seeds.
FIRST_SEED = 10_000


def over_seeds(count, function, **keywords):
    with ProcessPoolExecutor(2) as pool:
        return list(
            pool.map(functools.partial(function, **keywords), range(FIRST_SEED, FIRST_SEED + count), chunksize=5)
        )


def with_drawn_noise(seed, links):
    return slow_noises.score(slow_noises.drawn(seed, links=links), links)


def rates(scores):
    """The share of the trusted integers that are wrong, and that of the runs with a false flag."""
    trusted, wrong, flags = np.sum([(score.trusted, score.wrong, score.false_flag) for score in scores], axis=0)
    errors = np.concatenate([score.scores for score in scores])
    print(f"\n{wrong} of {trusted} trusted integers wrong; {flags} of {len(scores)} runs flagged;", end=" ")
    print(f"{np.mean(errors > 3):.2%} of {errors.size} errors beyond 3 sigma, {np.mean(errors > 6):.2%} beyond 6")
    return wrong / max(trusted, 1), flags / len(scores)


def test_slow_noise_on_all_links_gives_few_wrong_integers_and_few_flags():
    wrong, flagged = rates(over_seeds(1000, with_drawn_noise, links=list(range(6))))
    assert wrong <= 0.003 and flagged <= 0.03


def test_slow_noise_on_one_link_is_harder_to_see():
    """The five other links speak against it, so these limits are ten times those for all links."""
    wrong, flagged = rates(over_seeds(500, with_drawn_noise, links=[1]))
    assert wrong <= 0.03 and flagged <= 0.3


def clean(seed, duration):
    """The run's score, and the errors of SBR [m] with the prior of slow noise and without."""
    case = fast(f"seed={seed}", f"duration={duration} s", "fusion.tcb=false")
    white = case.fused_with("fusion.slow_noise.probability=0")
    return slow_noises.score(case), rms(case.residual("sbr")), rms(white.residual("sbr"))


@pytest.mark.parametrize(("duration", "least_trusted"), [(160, 0), (300, 0), (600, 0), (1200, 0.95), (3600, 0.95)])
def test_clean_records_keep_their_fixes(duration, least_trusted):
    scores, errors, if_white = zip(*over_seeds(100, clean, duration=duration), strict=True)
    kept = np.isfinite(np.add(errors, if_white))
    loss = rms(np.array(errors)[kept]) / rms(np.array(if_white)[kept]) - 1
    wrong, flagged = rates(scores)
    print(f"{duration} s: error over sigma {rms(np.ravel([score.scores for score in scores])):.2f}, loss {loss:.2%}")
    assert sum(score.trusted for score in scores) >= least_trusted * 600
    assert not wrong and flagged <= 0.03 and loss < 0.1


def largest_ratio_of_sigmas(seed):
    case = simulated("sweep-combined", f"seed={seed}", f"instrument.tones.amplitude={seed % 2} kHz", "fusion.tcb=false")
    ratio = rms(case.sigma()) / rms(replace(case, window=3600).sigma())
    return np.nanmax([1.0, *ratio, *(1 / ratio)])


def test_windows_give_the_sigmas_of_the_whole_record():
    differs = np.array(over_seeds(500, largest_ratio_of_sigmas)) > 2
    print(f"\nOver twofold in {differs[::2].sum()} of 250 seeds without tones, and {differs[1::2].sum()} with them")
    assert differs.mean() <= 0.01
