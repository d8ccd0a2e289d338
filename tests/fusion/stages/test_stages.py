"""A user's function in the place of a step."""

import json
from dataclasses import replace

import numpy as np
import pytest

import lisaranging
from fusion import Estimate, Fix, InputError, OffsetFit, fuse, stages
from fusion.support import read_provenance
from tests.support import C, Case, fast, with_closure

NAMES = ("unwrapping", "prn_integers", "noise_reduction", "offsets")


@pytest.fixture(scope="module")
def case():
    return fast("duration=20 min")


def swapped(case, **replacements):
    other = Case(case.scenario, case.telemetry, case.truth)
    vars(other)["ranges"] = fuse(case.telemetry, stages=replacements)
    return other


def test_the_built_in_steps_can_be_called_from_their_replacements(case):
    ranges = swapped(case, **{name: lambda given, name=name: getattr(stages, name)(given) for name in NAMES}).ranges
    np.testing.assert_array_equal(ranges.pseudorange, case.ranges.pseudorange)
    np.testing.assert_array_equal(ranges.sigma, case.ranges.sigma)
    assert ranges.crosschecks.sbr_fixes == case.ranges.crosschecks.sbr_fixes


def textbook(given):
    return stages.Tracks.from_series(np.unwrap(given.prnr, period=given.code_length), given.fs)


def test_numpys_unwrapping_gives_the_same_ranges_on_clean_data(case):
    assert np.nanmax(np.abs(swapped(case, unwrapping=textbook).residual() - case.residual())) < 1e-6


def test_an_unwrapper_that_errs_by_a_cycle_moves_the_sbr_fixes(case):
    def biased(given):
        tracks = stages.unwrapping(given)
        return replace(tracks, prnr=tracks.prnr + 1 / 2.4e9)

    assert swapped(case, unwrapping=biased).metric("sbr_fix.wrong").tolist() == [1] * 6


def test_the_rest_runs_on_the_integers_that_it_is_given(case):
    def one_too_many(given):
        return [
            Fix(fix.link, fix.start, fix.stop, np.int64(fix.integer + 1), 0.75, False) if fix.link == "12" else fix
            for fix in stages.prn_integers(given)
        ]

    result = swapped(case, prn_integers=one_too_many)
    np.testing.assert_allclose(np.nanmedian(result.residual(), axis=1), [4e5, 0, 0, 0, 0, 0], atol=0.05)
    assert np.nanmedian(result.sigma()[0]) == pytest.approx(4e5 * np.sqrt(0.25), rel=1e-5)


def test_sbr_takes_its_integers_from_the_noise_reduction_that_it_is_given(case):
    def vague(given):
        estimate = stages.noise_reduction(given)
        return Estimate(estimate.pseudorange, np.full(estimate.sigma.shape, 0.2 / C))

    result = swapped(case, noise_reduction=vague)
    assert result.metric("sbr_fix.refused").tolist() == [1] * 6
    np.testing.assert_allclose(
        np.nanmedian(result.sigma(), axis=1), np.sqrt(with_closure(0.04 * np.eye(6))[0, 0]), rtol=0.01
    )


def test_an_offset_fit_of_ones_own_flags_the_links_of_an_arm(case):
    fit = OffsetFit(600.0, 1200.0, np.array([0, 5, 0, 0, 5, 0]) / C, np.eye(6) * (0.5 / C) ** 2)
    checks = swapped(case, offsets=lambda given: fit).ranges.crosschecks
    assert checks.flagged == ["23", "32"]
    # The fit is relative to the PRNR's mean, whose error adds: 0.3 m / √4800 samples, as measured to within 1.3.
    added_sigma = np.sqrt((checks.offsets.fit().sigma * C) ** 2 - 0.5**2)
    np.testing.assert_allclose(added_sigma, 0.3 / np.sqrt(4800), rtol=0.3)

    def gives_up(given):
        raise stages.NotDeterminedError("mine needs a day")

    assert "mine needs a day" in " ".join(swapped(case, offsets=gives_up).ranges.crosschecks.notes)


def changed(name, **fields):
    def replacement(given):
        result = getattr(stages, name)(given)
        return replace(result, **{key: change(getattr(result, key)) for key, change in fields.items()})

    return {name: replacement}


@pytest.mark.parametrize(
    ("swaps", "message"),
    [
        ({"unwraping": textbook}, "no stage 'unwraping'. Did you mean 'unwrapping'"),
        (["unwrapping"], "expected STAGE=module:function"),
        (["offsets=nowhere:nothing"], "'nowhere:nothing' for the stage 'offsets'"),
        (["offsets=numpy:sin", "offsets=numpy:cos"], "'offsets' is replaced twice"),
        ({"offsets": lambda one, two: None}, "'offsets' needs a function of one argument"),
        ({"offsets": 3}, "'offsets' needs a function"),
        ({"unwrapping": lambda given: given.prnr}, "'unwrapping' must return Tracks, not ndarray"),
        (changed("unwrapping", prnr=np.transpose), r"'unwrapping' must return 'prnr' in the shape \(6, 4800\)"),
        (changed("unwrapping", prnr=lambda rows: rows * C), "'unwrapping' must return seconds"),
        (changed("unwrapping", rate=lambda rows: rows * np.nan), "'unwrapping' must return a rate"),
        ({"prn_integers": lambda given: [1, 2]}, "'prn_integers' must return a list of Fix"),
        ({"prn_integers": lambda given: stages.prn_integers(given)[1:]}, "'prn_integers' must return one Fix for each"),
        (changed("noise_reduction", sigma=lambda rows: -rows), "'noise_reduction' must return a positive sigma"),
        (changed("noise_reduction", sigma=lambda rows: rows + 0j), "'noise_reduction' must return plain real"),
        ({"offsets": lambda given: None}, "'offsets' must return OffsetBlocks or OffsetFit"),
        ({"offsets": lambda given: OffsetFit(0, 1, np.zeros(6), np.zeros((6, 6)))}, "'offsets' must return a positive"),
    ],
)
def test_a_mistake_names_the_stage(case, swaps, message):
    with pytest.raises(InputError, match=message):
        fuse(case.telemetry, stages=swaps)


def test_a_replacement_cannot_change_what_it_is_given(case):
    with pytest.raises(ValueError, match=r"read-only(.|\n)*stage 'noise_reduction'"):
        swapped(case, noise_reduction=lambda given: given.prnr.fill(0))


def test_files_and_sweeps_take_a_swap_and_record_it(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("lisaranging.commands.sweep.write_report", lambda folder: None)
    (tmp_path / "shifted.py").write_text(
        "from fusion import Estimate, stages\n"
        "def by_a_metre(given):\n"
        "    estimate = stages.noise_reduction(given)\n"
        "    return Estimate(estimate.pseudorange + 1 / 299792458, estimate.sigma)\n"
    )
    swap = ["noise_reduction=shifted:by_a_metre"]
    recorded = {"noise_reduction": "shifted:by_a_metre"}
    case.telemetry.write("telemetry.h5")
    ranges = lisaranging.fuse_file("telemetry.h5", "ranges.h5", stages=swap)
    error = ranges.estimates["smoother"].pseudorange - case.truth.pseudorange
    assert np.nanmedian(error) * C == pytest.approx(1, abs=0.02)
    assert read_provenance("ranges.h5")["stages"] == recorded
    with pytest.raises(InputError, match="--force"):
        lisaranging.fuse_file("telemetry.h5", "ranges.h5")
    results = lisaranging.sweep("paper-datasets", "sweep", trials=2, stages=swap, workers=1)
    assert results.points[0].metrics["smoother.bias.12"].mean == pytest.approx(1, abs=0.05)
    assert json.loads((tmp_path / "sweep/sweep.json").read_text())["provenance"]["stages"] == recorded


def test_an_offset_fit_of_ones_own_that_the_closure_contradicts_widens_sigma(case):
    fit = OffsetFit(600.0, 1200.0, np.array([0, 5, 0, 0, 0, 0]) / C, np.eye(6) * (0.5 / C) ** 2)
    result = swapped(case, offsets=lambda given: fit)
    assert "23" in result.ranges.crosschecks.flagged and np.nanmax(result.scores()) < 5
