"""Stage 1, against the paper's equations written out here once more."""

from dataclasses import replace

import numpy as np
import pytest
from pytdi.michelson import X2

from fusion import LINKS, Calibration, Flag, InputError, fuse, to_pytdi
from fusion.data.calibration import CONSTITUENTS, TOTALS
from tests.support import (
    FS,
    NO_DELAYS,
    NO_NOISE,
    ONLY_LASER_NOISE,
    C,
    band_passed,
    band_ratio,
    fast,
    pytdi_michelson,
    rms,
    simulated,
)

SIZE = 3e3 / C
RATIO = 2.400 / 2.401
BEATS = ("isi_carrier", "isi_sideband", "rfi_carrier", "rfi_sideband", "tmi_carrier")
QUIET = ("duration=10 min", NO_DELAYS, "sbr.anchor_interval=1 min", "fusion.tdir_ambiguity=false")


def expected_effects(name):
    """What a delay on MOSA 12 alone moves, in units of itself, by observable and link."""
    effects = {}
    stage, _, signal = name.rpartition("_")
    if signal == "timestamp":  # such a total acts as the decimation filter does
        signal = stage
        stage = "decimation"
    shared = name in ("cable_qpr_to_backend", "cable_backend_to_dpll")
    if stage == "decimation" and signal != "prn":
        effects |= {(beat, "12"): 1 for beat in BEATS if beat.endswith(signal)}
    if shared or (stage in ("qpr", "backend", "dpll") and signal != "prn"):
        effects |= {(beat, "12"): 1 for beat in BEATS[:2] if shared or beat.endswith(signal)}
    if name in BEATS:
        effects[name, "12"] = 1
    if (
        shared
        or name in ("pbs_to_qpr", "dll")
        or (signal == "prn" and stage in ("qpr", "backend", "dpll", "decimation"))
    ):
        effects |= {("prn_timestamp", "12"): 1} | ({} if stage == "decimation" else {("prn_offset", "12"): 1})
    if name in ("cable_pmc_to_prn", "prn_generation", "cable_prn_to_eom", "eom_to_pbs"):
        effects["prn_offset", "21"] = 1
    if name in ("upconversion", "cable_pmc_to_eom", "eom_to_pbs"):
        effects |= {("sbr_offset", "21"): 1, ("sbr_offset", "12"): -RATIO}
    if name in ("prn_offset", "sbr_offset"):
        effects[name, "12"] = 1
    if name == "pbs_to_qpr" or ("isi_sideband", "12") in effects:
        effects["sideband_timestamp", "12"] = 1
    optical = {
        "bs_to_pbs": {("sbr_offset", "12"): RATIO, ("tdi_delay", "21"): 1},
        "pbs_to_qpr": {("sbr_offset", "12"): RATIO, ("tdi_delay", "12"): 1},
        "bs_to_qpr": {("sbr_offset", "12"): -RATIO, ("tdi_delay", "12"): -1, (BEATS[0], "12"): 1, (BEATS[1], "12"): 1},
    }
    return effects | optical.get(name, {})


def on_mosa_12(name, value):
    return f"onboard.{'totals' if name in TOTALS else 'constituents'}.{name}={{12: {value}}}"


@pytest.fixture(scope="module")
def undelayed():
    return fast(*QUIET, *ONLY_LASER_NOISE, "instrument.lock=six")


@pytest.mark.parametrize("name", CONSTITUENTS + TOTALS)
def test_each_delay_alone_moves_what_the_paper_says(undelayed, name):
    case = fast(*QUIET, *ONLY_LASER_NOISE, "instrument.lock=six", on_mosa_12(name, "3 km"))
    effects = expected_effects(name)

    def predicted(observable):
        return SIZE * np.array([effects.get((observable, link), 0) for link in LINKS])[:, None]

    new = case.telemetry
    old = undelayed.telemetry
    true = undelayed.truth.pseudorange
    rate = np.gradient(true, 1 / FS, axis=1)
    code = old.code_length
    # Lengthening the light's path by 3 km, where the simulator does, changes the truth by 3 km × the clocks' rates.
    np.testing.assert_allclose(case.truth.pseudorange * C, true * C, atol=2e-3, rtol=0)
    true = case.truth.pseudorange
    moved = (new.prnr - true - predicted("prn_offset") + predicted("prn_timestamp") * rate + code / 2) % code - code / 2
    assert np.abs(moved).max() * C < 1e-5
    assert np.abs(case.truth.tdi_delay - true - predicted("tdi_delay")).max() * C < 2e-3

    frequency = new.modulation_frequency
    index = (new.anchors.time * FS).astype(int)
    far = frequency[[5, 4, 3, 2, 1, 0], None]
    stamp = predicted("sideband_timestamp")
    cycles = (
        far * (true[:, index] - stamp * rate[:, index] + predicted("sbr_offset")) - (frequency[:, None] - far) * stamp
    )
    # The paper leaves out the carrier's own phase over the time by which the sideband lags it.
    cycles += old.isi_carrier[:, index] * (predicted("isi_sideband") - predicted("isi_carrier"))
    assert np.abs((new.anchors.phase - cycles + 0.5) % 1 - 0.5).max() < 1e-4

    for beat in BEATS:
        change = getattr(new, beat) - getattr(old, beat)
        for link in range(6):
            lag = predicted(beat)[link, 0]
            if beat.startswith("isi") and predicted("tdi_delay")[link]:
                continue  # the far laser alone moves, which the next test covers
            spectrum = np.fft.rfft(getattr(old, beat)[link] - np.linspace(*getattr(old, beat)[link, [0, -1]], old.size))
            slope = np.fft.irfft(spectrum * 2j * np.pi * np.fft.rfftfreq(old.size, 1 / FS))
            left, whole = (
                rms(band_passed(np.pad(x[300:-300] * np.hanning(old.size - 600) ** 4, 1600), (0.1, 0.9)))
                for x in (change[link] + lag * slope, SIZE * slope)
            )
            assert left < 0.01 * whole, (beat, LINKS[link])


@pytest.mark.parametrize("name", CONSTITUENTS + TOTALS)
def test_stage_one_undoes_each_delay_even_as_it_drifts(name):
    case = fast(*QUIET, "duration=15 min", *ONLY_LASER_NOISE, on_mosa_12(name, "{delay: 3 km, drift: 10 m/day}"))
    for estimator in ("prnr", "smoother", "sbr"):
        assert np.nanmax(np.abs(case.residual(estimator))) < 2e-4, estimator
    assert np.nanmax(np.abs(case.ranges.tdi_delay - case.truth.tdi_delay)) * C < 2e-4
    assert np.abs(case.ranges.crosschecks.offsets.fit().offset).max() * C < 0.01


def test_without_stage_one_the_error_is_the_delay_times_the_rate(two_hours):
    case = two_hours.fused_with("fusion.compensate_delays=false")
    rate = np.gradient(case.truth.pseudorange, 1 / FS, axis=1) * C
    offset_m = 0.6 + 2.3 + 2.0 + 3.4 + 1.0 + 1.8 + 4.0 + (1.0 + 3.75 + 2.0 + 1.0)
    excess = case.residual("smoother") - (offset_m - 4.5 * rate)
    assert np.nanmax(np.abs(excess / two_hours.sigma("smoother"))) < 4
    assert np.nanmax(np.abs(case.residual("smoother"))) > 300


@pytest.fixture(scope="module")
def every_delay():
    return simulated("onboard-delays", "duration=2 h")


def test_all_delays_together_with_an_exact_calibration(every_delay):
    assert rms(every_delay.residual("sbr")).max() < 1e-3
    assert np.isfinite(every_delay.residual("sbr")).mean() > 0.98
    fit = every_delay.ranges.crosschecks.offsets.fit()
    assert np.abs(fit.offset / fit.sigma).max() < 4
    free = simulated("paper-day", "duration=2 h", NO_DELAYS)
    x2 = [
        X2.build(**data.args)(data.measurements, order=61)
        for data in (to_pytdi(c.telemetry, c.ranges) for c in (every_delay, free))
    ]
    for band in ((0.01, 0.1), (0.1, 1.0)):
        with_delays, without = (rms(band_passed(series[1000:-1000], band)) for series in x2)
        assert with_delays == pytest.approx(without, rel=0.1)


def test_a_mismatch_leaves_laser_noise_as_predicted_until_stage_one_removes_it():
    case = simulated(
        "paper-day", "duration=1 h", "instrument.lock=six", NO_DELAYS, on_mosa_12("cable_qpr_to_backend", "400 m")
    )
    arms = case.truth.pseudorange[:, 7200]

    def laser_noise(frequency):
        """ISI 12 holds two lasers, and enters X2 through four terms."""
        omega = 2 * np.pi * frequency
        terms = X2.components["sci_12"]
        gain = np.abs(
            sum(sign * np.exp(-1j * omega * sum(arms[LINKS.index(op[2:])] for op in ops)) for sign, ops in terms)
        )
        return np.sqrt(np.mean(gain**2)) * np.sqrt(2) * 30 * omega * 400 / C

    def x2(compensate):
        settings = case.fused_with(f"fusion.compensate_delays={compensate}").scenario.fusion
        return pytdi_michelson(to_pytdi(case.telemetry, case.ranges, settings), count=1)[:, 500:-500]

    off = x2("false")
    on = x2("true")
    ratio, error = band_ratio(off - on, laser_noise, (0.1, 1.0), window=("kaiser", 20))
    assert ratio[0] == pytest.approx(1, abs=6 * error)  # X2's nulls halve the number of bins that count
    assert rms(band_passed(off)) > 2 * rms(band_passed(on))
    assert case.results.metrics["x2.best"].value == pytest.approx(1, abs=0.1)


def test_a_constant_calibration_leaves_the_predicted_error():
    delay = on_mosa_12("dll", "{per_amplitude: -2 m, per_frequency: 0.1 m/MHz}")
    case = fast(
        *NO_NOISE, "duration=6 h", "onboard.amplitude={variation: 0.2, period: 12 h}", delay, "calibration.tables=false"
    )
    time = case.telemetry.time
    predicted = -2 * 0.2 * np.sin(2 * np.pi * time / 43200) + 0.1e-6 * (np.abs(case.telemetry.isi_carrier[0]) - 15e6)
    assert np.ptp(predicted) > 0.3
    assert np.nanmax(np.abs(case.residual("prnr")[0] - predicted)) < 1e-4
    assert np.nanmax(np.abs(case.residual("prnr")[1:])) < 1e-4


def test_a_miscalibrated_link_is_flagged_and_gets_no_sbr():
    case = simulated("miscalibrated", "engine=fast")
    checks = case.ranges.crosschecks
    assert checks.flagged == ["23"]
    assert [fix.link for fix in checks.sbr_fixes if not fix.trusted] == ["23"]
    assert np.isnan(case.residual("sbr")[1]).all()
    assert case.results.passed


def test_tdir_vetoes_an_offset_of_whole_sideband_cycles():
    checks = fast(f"prn.offsets={{23: {160 * C / 2.401e9} m}}").ranges.crosschecks
    fix = checks.sbr_fixes[1]
    assert abs(fix.measured["smoother"][0] - round(fix.measured["smoother"][0])) < 0.1
    assert not fix.trusted and "contradict" in fix.note and "TDIR finds" in checks.warnings[0]


def test_a_monitor_outside_its_table_is_told_with_link_and_time():
    delay = on_mosa_12("dll", "{per_amplitude: -2 m}")
    case = fast(
        "duration=4 h",
        "onboard.amplitude={variation: 0.2, period: 12 h}",
        delay,
        "calibration.amplitude_range=[0.5, 1.1]",
    )
    warning = case.ranges.crosschecks.warnings[0]
    assert warning.startswith("Link 12: the amplitude monitor is outside its calibration table from")
    # 0.2 sin(2π t / 12 h) passes 0.1 after one hour, and the table is read every minute.
    assert float(warning.split("from ")[1].split()[0]) == pytest.approx(3600, abs=90)
    outside = case.ranges.flags & Flag.EXTRAPOLATED != 0
    assert outside[0, 15000:].all() and not outside[0, :13800].any() and not outside[1:].any()
    assert np.nanmin(case.sigma("smoother")[0]) > 0.19  # what the extrapolation adds: 2 m × 0.1


def test_tables_without_monitors_are_refused(every_delay):
    with pytest.raises(InputError, match="no monitors"):
        fuse(replace(every_delay.telemetry, monitors=None))


def test_a_laboratorys_file_is_read_and_applied(tmp_path):
    case = fast(*NO_NOISE, NO_DELAYS, on_mosa_12("dll", "{delay: 4 m, per_amplitude: -2 m}"))
    (tmp_path / "lab.yaml").write_text(
        "delays:\n  dll:\n    12: {amplitude: [0.5, 1, 1.5], table: [5 m, 4 m, 3 m], sigma: 1 cm}\n"
    )
    ranges = fuse(replace(case.telemetry, calibration=Calibration.read(tmp_path / "lab.yaml")))
    assert np.nanmax(np.abs(ranges.estimates["smoother"].pseudorange - case.truth.pseudorange)) * C < 1e-3
    assert np.nanmedian(ranges.estimates["smoother"].sigma[0]) * C == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("delays:\n  dll:\n    delay: 1 m\n    sigma: -1 m", "line 4: delays.dll.sigma"),
        ("delays:\n  dll:\n    all:\n      sigma: x", "line 4: delays.dll.all.sigma"),
        ("delays: {dl: 1 m}", "line 1: delays.dl: unknown delay. Did you mean 'dll'"),
        ("delays:\n  dll: 4", "line 2: delays.dll.delay: 4 has no unit"),
        ("delays:\n  dll: {14: 1 m}", "there is no '14'"),
        ("delays:\n  dll: {amplitude: [1, 2], table: [1 m]}", "a column for each"),
        ("delays:\n  dll: {amplitude: [2, 1], table: [1 m, 2 m]}", "rising order"),
        ("delays:\n  upconversion: {amplitude: [1, 2], table: [1 m, 2 m]}", "can have no table"),
        ("delays:\n  dll: {delay: 1 m, sigma: -1 m}", "greater than or equal to 0"),
        ("format_version: 99\ndelays: {}", "Upgrade lisaranging"),
        ("seed: 3", "unknown key"),
    ],
)
def test_a_bad_calibration_names_its_fault(tmp_path, text, message):
    (tmp_path / "lab.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        Calibration.read(tmp_path / "lab.yaml")


def test_a_calibration_survives_its_file(every_delay, tmp_path):
    every_delay.telemetry.calibration.write(tmp_path / "lab.yaml")
    assert Calibration.read(tmp_path / "lab.yaml") == every_delay.telemetry.calibration
