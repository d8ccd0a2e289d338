"""One-line faults in fusion, each with a test that must catch it: ``python -m tests.planted_faults [WORD]...``.

Each is planted in a copy of the project. Words choose faults by their description.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent


class Fault(NamedTuple):
    what: str
    file: str
    right: str
    wrong: str
    test: str


FAULTS = [
    Fault(
        "ΔM with the wrong sign",
        "reduction/sidebands.py",
        "np.divide(delta_m[RECEIVER[link]],",
        "np.divide(-delta_m[RECEIVER[link]],",
        "fusion/reduction/test_noise_reduction.py::test_the_default_estimates_reach_the_left_handed_floor",
    ),
    Fault(
        "GOR's emitter moves the wrong way",
        "crosschecks/gor.py",
        "(length + np.sum(",
        "(length - np.sum(",
        "sim/test_simulation.py::test_gor_is_right_to_the_terms_that_it_leaves_out",
    ),
    Fault(
        "GOR's sigma without the clocks",
        "crosschecks/gor.py",
        " + variance[RECEIVER] + variance[EMITTER])",
        ")",
        "fusion/crosschecks/tdir/test_tdir.py::test_gor_and_tdir_scatter_as_they_report",
    ),
    Fault(
        "TDIR's ambiguity sigma is doubled",
        "crosschecks/tdir/short_fit.py",
        "shift, np.sqrt(variance)",
        "shift, 2 * np.sqrt(variance)",
        "fusion/crosschecks/tdir/test_tdir.py::test_gor_and_tdir_scatter_as_they_report",
    ),
    Fault(
        "The offsets' covariance is halved",
        "data/offsets.py",
        "covariance * np.outer(scale, scale)",
        "covariance * np.outer(scale, scale) / 2",
        "fusion/crosschecks/tdir/test_tdir.py::test_sigmas_hold_on_short_data_too",
    ),
    Fault(
        "An offset's flag ignores the calibration's sigma",
        "data/offsets.py",
        "np.hypot(self.sigma, calibration_sigma)",
        "self.sigma",
        "fusion/crosschecks/test_integer_probabilities.py",
    ),
    Fault(
        "An integer's probability lacks the Gaussian's half",
        "numerics/integers.py",
        "exponent = -0.5 * ",
        "exponent = -1.0 * ",
        "fusion/crosschecks/test_integer_probabilities.py",
    ),
    Fault(
        "The SBR integers' probabilities lack the Gaussian's half",
        "numerics/lattice.py",
        "np.exp((squares[0] - squares) / 2)",
        "np.exp(squares[0] - squares)",
        "fusion/numerics/test_lattice.py",
    ),
    Fault(
        "A very doubtful integer is too likely",
        "numerics/integers.py",
        "1 / (np.sqrt(2 * np.pi) * sigma)",
        "1 / sigma",
        "fusion/crosschecks/test_integer_probabilities.py",
    ),
    Fault(
        "A doubtful PRN integer adds too little to sigma",
        "crosschecks/prn_ambiguity.py",
        "0.0 if trusted else rms)",
        "0.0 if trusted else rms / 3)",
        "fusion/crosschecks/tdir/test_tdir.py::test_gor_alone_reports_a_doubtful_integer_with_a_sigma_to_match",
    ),
    Fault(
        "An SBR fix is trusted at even odds",
        "adjustment/results/fixes.py",
        "probability < settings.min_probability",
        "probability < 0.5",
        "fusion/reduction/test_noise_reduction.py::test_a_doubtful_fix_is_not_applied_and_the_output_says_so",
    ),
    Fault(
        "The adjustment forgets the calibration's errors",
        "adjustment/model/building.py",
        "errors.covariance + np.diag",
        "errors.covariance * 0 + np.diag",
        "fusion/reduction/test_noise_reduction.py::test_the_sigmas_include_the_calibration_errors",
    ),
    Fault(
        "The PRNR's variance is halved",
        "adjustment/model/observations/prnr.py",
        "end[last]) * C_M_PER_S**2",
        "end[last]) * C_M_PER_S**2 / 2",
        "fusion/reduction/test_noise_reduction.py::test_every_sigma_matches_its_scatter",
    ),
    Fault(
        "A bridge's sigma is halved",
        "adjustment/summaries/phase_arcs.py",
        "np.sqrt(flicker + jitter + bending**2)",
        "np.sqrt(flicker + jitter + bending**2) / 2",
        "fusion/integrity/faults/test_faults.py::test_a_bridge_costs_what_its_variance_says",
    ),
    Fault(
        "The closure is not read",
        "adjustment/model/observations/__init__.py",
        "= (Closure,)",
        "= ()",
        "fusion/adjustment/test_hard_cases.py::test_sigma_holds_and_is_no_larger_than_it_must_be",
    ),
    Fault(
        "The detectable offset is a third of what it should be",
        "adjustment/adjusting.py",
        "posterior.detectable / C_M_PER_S",
        "posterior.detectable / C_M_PER_S / 3",
        "fusion/adjustment/test_trust.py::test_the_detectable_offset_is_detected_and_a_quarter_of_it_mostly_is_not",
    ),
    Fault(
        "The filter's variance is doubled",
        "reduction/kalman.py",
        "= noise_variance + (bias",
        "= 2 * noise_variance + (bias",
        "fusion/reduction/test_noise_reduction.py::test_every_sigma_matches_its_scatter",
    ),
    Fault(
        "The light travel times' sigma is halved",
        "timing/disentangling.py",
        "sigma=travel_sigma",
        "sigma=travel_sigma / 2",
        "fusion/timing/test_disentangling.py::test_the_papers_ground_errors_leave_half_a_metre_and_honest_sigmas",
    ),
]


def status(copy, *tests):
    """pytest's exit status: 0 if all pass, and 1 if one fails."""
    command = [sys.executable, "-m", "pytest", "-x", "-q", *(f"tests/{test}" for test in tests)]
    environment = os.environ | {"PYTHONPATH": str(copy)}
    return subprocess.run(command, cwd=copy, env=environment, capture_output=True).returncode


def plant(copy, fault):
    path = copy / "fusion" / fault.file
    text = path.read_text(encoding="utf-8")
    if text.count(fault.right) != 1:
        return "OUTDATED"
    path.write_text(text.replace(fault.right, fault.wrong), encoding="utf-8")
    try:
        return {0: "MISSED", 1: "caught"}.get(status(copy, fault.test), "BROKEN")
    finally:
        shutil.copy2(ROOT / "fusion" / fault.file, path)


def main(words):
    chosen = [fault for fault in FAULTS if not words or any(word in fault.what for word in words)]
    if not chosen:
        return "No fault has such a word in its description."
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(ROOT, Path(folder) / "project", ignore=shutil.ignore_patterns(".*", "runs", "build"))
        if status(copy, *dict.fromkeys(fault.test for fault in chosen)):
            return "These tests do not pass even without a fault."
        outcomes = set()
        for fault in chosen:
            outcomes.add(outcome := plant(copy, fault))
            print(f"{outcome:9}{fault.what}", flush=True)
    return int(outcomes != {"caught"})


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
