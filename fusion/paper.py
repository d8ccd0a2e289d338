"""The ranging sensor fusion of Reinhardt et al. (2024), Sec. IV, as it is printed.

Equation numbers are the paper's. This is the baseline for other algorithms, so its weaknesses are kept: it treats no
faults, and its sigmas are those of the paper's own model. The manual's page on the paper lists each choice that the
text leaves open. Arrays have the link first, and ranges are in seconds.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from fusion.crosschecks import ground_ranges
from fusion.data import (
    BLOCK_S,
    FilterState,
    Fix,
    FusionSettings,
    GroundData,
    Handover,
    KalmanPass,
    OffsetBlocks,
    PaperFilter,
    Products,
    Telemetry,
    as_the_papers,
    blocks_of_one_estimator,
)
from fusion.numerics import (
    ADJACENT,
    CARRIERS,
    DISTANT,
    EMITTER,
    LEFT_HANDED,
    LINKS,
    PAPER_BAND,
    PASS_BAND,
    RECEIVER,
    Delay,
    State,
    along_line,
    detrended,
    integrate,
    minimise_tdi_power,
    observe_range,
    observe_rate,
    predict,
    resolve_integer,
    runs,
)
from fusion.readers import admit
from fusion.support import C_M_PER_S, DAY_S, Floats, Hertz, InputError, Rates, Seconds, compiled, serial_blas
from fusion.treatment import TDI_EXCESS, Treated, compensate_onboard_delays, tdi_delays, tracks_of_unwrapped

__all__ = ["Products", "sensor_fusion"]

#: The fastest drift of a pseudorange, by Sec. IV A [s/s].
FASTEST_DRIFT = 100.0 / C_M_PER_S
#: TDIR counts code lengths on this much data (Sec. IV A), from a multiple of the second time on [s].
TDIR_DURATION_S = 150.0
TDIR_START_STEP_S = 10.0
#: TDIR's accuracy after one day, by Eq. 38 [s].
TDIR_SIGMA_IN_A_DAY_S = 0.1 / C_M_PER_S
#: The rms of a left-handed and a right-handed modulation noise, which limit SBR's accuracy (Sec. III B) [s].
SBR_SIGMA_S = float(np.hypot(2.9e-5, 2.9e-4)) / C_M_PER_S
#: ΔM is delayed with this interpolation (Sec. V A).
DELTA_M_INTERPOLATION = "lagrange-5"
#: The paper states no start for its filter. These standard deviations of R [s], Ṙ [s/s] and R̈ [1/s] are 30 times or
#: more what a first PRNR sample, the clocks and the orbits leave open.
START_SIGMAS = (1e-6, 1e-5, 1e-12)


@serial_blas
def sensor_fusion(telemetry: Telemetry, settings: FusionSettings | None = None) -> Products:
    """Run the paper's algorithm, and keep every intermediate of its block diagram.

    For ranges to store or to validate, call :func:`fusion.fuse` with ``FusionSettings(method="paper")``.

    Parameters
    ----------
    telemetry : fusion.Telemetry
        With its calibration and ground data.
    settings : fusion.FusionSettings, optional
        Their ``method`` is taken to be ``paper``. The filter's matrices are under ``paper_filter``.

    Returns
    -------
    Products

    Raises
    ------
    InputError
        If the paper's algorithm cannot follow a setting, or the data lack what it needs.

    Examples
    --------
    >>> import fusion, scenarios, sim
    >>> telemetry, truth = sim.simulate(scenarios.load_scenario("demo", ["engine=fast", "duration=20 min"]))
    >>> products = fusion.paper.sensor_fusion(telemetry)
    >>> products.delta_m.shape
    (3, 4800)
    """
    settings = as_the_papers(settings or FusionSettings())
    telemetry, _ = admit(telemetry)
    require_prnr(telemetry)
    products, _ = three_stages(telemetry, settings, Handover())
    return products


def three_stages(telemetry: Telemetry, settings: FusionSettings, earlier: Handover) -> tuple[Products, Treated]:
    """The block diagram of Sec. IV. In a long record, it goes on where the ``earlier`` windows have left off."""
    _require_inputs(telemetry, settings)
    fs = telemetry.fs
    matrices = settings.paper_filter

    # Initial data treatment. It shifts the PRNR in time, so the jumps are removed first.
    unwrapped = unwrap(telemetry.prnr, telemetry.code_length)
    treated, tracks = compensate_onboard_delays(telemetry, tracks_of_unwrapped(unwrapped, fs), settings)

    # Ranging processing
    prnr, prn_fixes = resolve_prn_ambiguity(tracks.prnr, telemetry, treated, settings, earlier)
    rates = sideband_range_rates(treated)
    first = kalman_pass(prnr, rates, fs, matrices, matrices.rate_noise, earlier.start, earlier.first_pass)
    delta_m = measure_delta_m(treated)
    correction = modulation_correction(delta_m, first, treated)
    corrected = rates + np.nan_to_num(correction) if settings.subtract_modulation_noise else rates
    second = kalman_pass(prnr, corrected, fs, matrices, second_rate_noise(settings), earlier.start, earlier.second_pass)
    tdi_delay, tdi_rate = tdi_delays(treated.delays, second.pseudorange, second.rate)

    # Crosschecks
    offsets = estimate_prnr_offsets(treated, tdi_delay, tdi_rate, settings) if settings.tdir_offsets else None
    sbr, sbr_fixes = sideband_ranging(treated, corrected, second, settings.min_probability, earlier)

    products = Products(
        unwrapped_prnr=unwrapped,
        treated_prnr=tracks.prnr,
        beatnotes=treated.beatnotes,
        prn_fixes=prn_fixes,
        unambiguous_prnr=prnr,
        range_rates=rates,
        first_pass=first,
        delta_m=delta_m,
        modulation_correction=correction,
        corrected_rates=corrected,
        second_pass=second,
        tdi_delay=tdi_delay,
        offsets=offsets,
        anchor_time=(telemetry.first_sample + treated.anchors.sample) / fs if treated.anchors else np.empty((6, 0)),
        anchor_range=treated.anchors.value if treated.anchors else np.empty((6, 0)),
        sbr_fixes=sbr_fixes,
        sbr=sbr,
    )
    return products, treated


# A. PRNR ambiguity


def unwrap(prnr: Seconds, code_length: float | None) -> Seconds:
    """Remove every jump of over half a code length from one sample to the next that there is (Secs. IV A and V A)."""
    unwrapped = prnr.copy()
    if code_length is not None:
        for row in unwrapped:
            known = np.isfinite(row)
            wraps = np.rint(np.diff(row[known], prepend=row[known][:1]) / code_length)
            row[known] -= np.cumsum(wraps) * code_length
    return unwrapped


def range_by_tdir(treated: Treated, start: int, gor: Seconds, interpolation: str) -> Seconds | None:
    """The six pseudoranges as constants [s], from the 150 s after the sample ``start``; None if the fit fails.

    They minimise the power of X1, Y1 and Z1 (Eqs. 36 and 37) in linearly detrended beatnotes, starting from GOR.
    """
    fs = treated.grid.fs
    carriers = {name: treated.beatnotes[name][:, start : start + round(TDIR_DURATION_S * fs)] for name in CARRIERS}
    complete = runs(np.isfinite(np.sum(list(carriers.values()), axis=(0, 1))))
    if not complete:
        return None
    first, last = max(complete, key=lambda span: span[1] - span[0])
    flat = {name: detrended(rows[:, first:last]) for name, rows in carriers.items()}
    constants = gor + treated.delays.value(TDI_EXCESS)[:, start]
    delay = np.repeat(constants[:, None], last - first, axis=1)
    whole = [(0, last - first)]
    fit = minimise_tdi_power(flat, delay, None, fs=fs, generation=1, blocks=whole, interpolation=interpolation)
    return gor + fit.shift if fit else None


def count_code_lengths(link: int, arc: slice, quotients: dict[str, tuple[float, float]]) -> Fix:
    """``a = round((GOR − PRNR) / l)`` (Eq. 45), and the same with TDIR (Eq. 46), which has the last word.

    ``quotients`` holds the arguments of the rounding with their standard uncertainties, in code lengths ``l``.
    """
    integer, probability, _ = resolve_integer(*quotients.get("tdir_paper", quotients["gor"]))
    by_gor = round(quotients["gor"][0])
    note = "" if by_gor == integer else f"GOR gives {by_gor} and TDIR {integer}; TDIR was used"
    return Fix(LINKS[link], arc.start, arc.stop, integer, probability, True, quotients, note, verified=False)


def resolve_prn_ambiguity(
    ambiguous: Seconds, telemetry: Telemetry, treated: Treated, settings: FusionSettings, earlier: Handover
) -> tuple[Seconds, list[Fix]]:
    """Add to the unwrapped PRNR the code lengths that it lacks (Eqs. 45 and 46).

    They are counted at the first sample, and again after a gap in which the range could drift by half a code length.
    """
    prnr = ambiguous.copy()
    prnr[:, : earlier.start] = np.nan
    if telemetry.code_length is None or telemetry.ground is None:
        return prnr, []
    code_length: float = telemetry.code_length
    ground: GroundData = telemetry.ground
    fs = telemetry.fs
    longest_gap = max(code_length / 2 / FASTEST_DRIFT * fs, 1)
    tdir_sigma = FASTEST_DRIFT * TDIR_DURATION_S / 2  # the drift that constant delays cannot follow

    def gor(sample: int) -> tuple[Seconds, Seconds]:
        return ground_ranges(ground, (telemetry.first_sample + sample) / fs)

    @functools.cache  # one fit serves all the links that begin together
    def tdir(start: int) -> Seconds | None:
        return range_by_tdir(treated, start, gor(start)[0], settings.interpolation)

    def quotients(link: int, sample: int) -> dict[str, tuple[float, float]]:
        value, sigma = gor(sample)
        ranges = {"gor": (value[link], sigma[link])}
        start = max(sample - (telemetry.first_sample + sample) % round(TDIR_START_STEP_S * fs), 0)
        if settings.tdir_ambiguity and (constants := tdir(start)) is not None:
            ranges["tdir_paper"] = (constants[link], tdir_sigma)
        return {
            name: (float((value - ambiguous[link, sample]) / code_length), float(sigma / code_length))
            for name, (value, sigma) in ranges.items()
        }

    fixes = []
    for link in range(6):
        known = np.flatnonzero(np.isfinite(prnr[link]))
        for samples in np.split(known, np.flatnonzero(np.diff(known) > longest_gap) + 1) if known.size else []:
            arc = slice(int(samples[0]), int(samples[-1]) + 1)
            carried = earlier.prn_fixes[link]
            if carried and telemetry.first_sample + arc.start - earlier.last_prnr_sample[link] <= longest_gap:
                fixes.append(replace(carried, start=arc.start, stop=arc.stop))
                missing = round((earlier.last_prnr[link] - prnr[link, arc.start]) / code_length)
            else:
                fixes.append(count_code_lengths(link, arc, quotients(link, arc.start)))
                missing = fixes[-1].integer or 0
            prnr[link, arc] += missing * code_length
    return prnr, fixes


# B. Noise reduction


def sideband_range_rates(treated: Treated) -> Rates:
    """``(ISI − ISI_sb − (ν_ij − ν_ji)) / ν_ji``: the range rate of Eq. 32 over the far modulation frequency [s/s]."""
    local = treated.modulation_frequency[:, None]
    distant = treated.modulation_frequency[DISTANT, None]
    return (treated.beatnotes["isi_carrier"] - treated.beatnotes["isi_sideband"] - (local - distant)) / distant


@compiled
def _filter(prnr: Seconds, rate: Rates, dt: float, variances: Floats, state: State, estimates: Floats) -> State:
    """Predict (Eq. 48) and observe (Eq. 52) at each sample; write R, Ṙ and R's variance into ``estimates``."""
    process_variance, prnr_variance, rate_variance = variances
    for k in range(prnr.size):
        state = predict(state, dt, 0.0, 0.0, process_variance)
        if not np.isnan(prnr[k]):
            state = observe_range(state, prnr[k] - state[0], prnr_variance)
        if not np.isnan(rate[k]):
            state = observe_rate(state, rate[k] - state[1], rate_variance)
        estimates[0, k] = state[0]
        estimates[1, k] = state[1]
        estimates[2, k] = state[3]
    return state


def kalman_pass(
    prnr: Seconds,
    rates: Rates,
    fs: float,
    matrices: PaperFilter,
    rate_noise: float,
    start: int = 0,
    states: Sequence[FilterState | None] = (None,) * 6,
) -> KalmanPass:
    """Filter the PRNR with the range rates (Eqs. 47 to 55), from the sample ``start`` and the ``states`` on.

    The state is ``(R, Ṙ, R̈)``. W drives R̈, the PRNR observes R, and the rate observes Ṙ with ``rate_noise``, which is
    the entry of V or of V_cor. The printed 6×6 matrices couple nothing between a spacecraft's two links, so each link
    has a filter of its own. V is diagonal, so the two measurements can be applied in turn. A filter without a state
    starts at its first PRNR sample, with a wide covariance. In a gap it only predicts.
    """
    variances = np.square([matrices.process_noise, matrices.prnr_noise, rate_noise])
    range_variance, rate_variance, acceleration_variance = np.square(START_SIGMAS)
    wide = (0.0, 0.0, 0.0, range_variance, 0.0, 0.0, rate_variance, 0.0, acceleration_variance)
    pseudorange, rate, variance = estimates = np.full((3, *prnr.shape), np.nan)
    final: list[FilterState | None] = []
    for link, state in enumerate(states):
        first = start
        if state is None and (known := np.flatnonzero(np.isfinite(prnr[link, start:]))).size:
            first = start + known[0]
            state = FilterState(float(prnr[link, first]), wide)
        if state is not None:
            deviation = prnr[link, first:] - state.origin
            own = estimates[:, link, first:]
            values = _filter(deviation, rates[link, first:], 1 / fs, variances, state.values, own)
            pseudorange[link] += state.origin
            state = FilterState(state.origin, values)
        final.append(state)
    return KalmanPass(pseudorange, np.sqrt(variance), rate, tuple(final))


def second_rate_noise(settings: FusionSettings) -> float:
    """The rates' entry of V_cor (Eq. 55), or that of V if the rates are left uncorrected [s/s]."""
    matrices = settings.paper_filter
    return matrices.corrected_rate_noise if settings.subtract_modulation_noise else matrices.rate_noise


def measure_delta_m(treated: Treated) -> Hertz:
    """``ΔM_i``, half the difference of carrier less sideband in the two RFIs of each spacecraft (Eq. B4) [Hz]."""
    frequency = treated.modulation_frequency[:, None]
    jitter = treated.beatnotes["rfi_carrier"] - treated.beatnotes["rfi_sideband"] - (frequency - frequency[ADJACENT])
    return (jitter[LEFT_HANDED] - jitter[ADJACENT[LEFT_HANDED]]) / 2


def modulation_correction(delta_m: Hertz, first: KalmanPass, treated: Treated) -> Rates:
    """What takes the right-handed modulation noise out of the range rates (Eq. B5) [s/s]; NaN where ΔM is missing.

    A left-handed link loses the far ``ΔM_j``, Doppler-delayed by the first pass's R and Ṙ. A right-handed link gains
    the local ``ΔM_i``.
    """
    correction = delta_m[RECEIVER]
    for link in np.flatnonzero(LEFT_HANDED):
        delay = Delay(first.pseudorange[link], treated.grid.fs, first.rate[link], DELTA_M_INTERPOLATION)
        correction[link] = -delay(delta_m[EMITTER[link]])
    return correction / treated.modulation_frequency[DISTANT, None]


# C. PRNR offset


def estimate_prnr_offsets(
    treated: Treated, delay: Seconds, rate: Rates, settings: FusionSettings
) -> OffsetBlocks | None:
    """The offsets ``O`` for which the delays ``R̂ − O`` (Eq. 56) minimise the power of X2, Y2 and Z2 (Eq. 57).

    The result keeps each half hour's normal equations, so that any chunk of a record can be fitted. Each has the sigma
    of Eq. 38. Nothing is corrected with it. Returns None if the fit fails.
    """
    grid = treated.grid
    length = round(BLOCK_S * grid.fs)
    blocks = list(itertools.pairwise([0, *range(-grid.first_sample % length, grid.size, length), grid.size]))
    carriers = {name: treated.beatnotes[name] for name in CARRIERS}
    interpolation = settings.interpolation
    fit = minimise_tdi_power(
        carriers, delay, rate, fs=grid.fs, generation=2, blocks=blocks, interpolation=interpolation
    )
    if fit is None:
        return None
    start, stop = (grid.first_sample + np.transpose(fit.spans)) / grid.fs
    variance = TDIR_SIGMA_IN_A_DAY_S**2 * DAY_S / (stop - start)
    return blocks_of_one_estimator((start + stop) / 2, stop - start, fit.normal, -fit.right_side, variance)


# D. SBR ambiguity


def sideband_ranging(
    treated: Treated, rates: Rates, filtered: KalmanPass, min_probability: float, earlier: Handover
) -> tuple[Seconds, list[Fix]]:
    """Resolve an anchor's ambiguity, ``a = round(ν_ji R̂ − SBR)`` (Eq. 58), and integrate the rates from it.

    The rounding needs an R̂ within half a cycle. So of each unbroken run of rates, a *phase arc*, it takes the first
    anchor at which the filter's own sigma promises that with ``min_probability``, or else the last. SBR covers a
    record's first arc whole. After a gap it begins again at the next anchor.
    """
    sbr = np.full(rates.shape, np.nan)
    fixes: list[Fix] = []
    if (anchors := treated.anchors) is None:
        return sbr, fixes
    settled_sigma = 0.5 / ndtri((1 + min_probability) / 2)  # [cycles]
    for link, cycle in enumerate(anchors.period):
        for number, (start, stop) in enumerate(runs(np.isfinite(rates[link] + filtered.pseudorange[link]))):
            integral = integrate(rates[link, start:stop], treated.grid.fs)
            if (carried := earlier.sbr_fixes[link]) and start == earlier.start and np.isfinite(earlier.sbr[link]):
                sbr[link, start:stop] = earlier.sbr[link] + integral
                fixes.append(replace(carried, start=start, stop=stop))
                continue
            inside = (anchors.sample[link] >= start) & (anchors.sample[link] < stop - 1)
            inside &= np.isfinite(anchors.value[link])
            if not inside.any():
                continue
            sample = anchors.sample[link, inside]
            anchor = anchors.value[link, inside]
            cycles = (along_line(filtered.pseudorange[link], sample) - anchor) / cycle
            sigma = along_line(filtered.sigma[link], sample) / cycle
            chosen = np.append(np.flatnonzero(sigma <= settled_sigma), sample.size - 1)[0]
            integer, probability, _ = resolve_integer(cycles[chosen], sigma[chosen])
            constant = anchor[chosen] + integer * cycle - along_line(integral, sample - start)[chosen]
            first = start if number == 0 and earlier.first_pass[link] is None else int(np.ceil(sample[0]))
            sbr[link, first:stop] = constant + integral[first - start :]
            measured = {"kalman_second": (float(cycles[chosen]), float(sigma[chosen]))}
            fixes.append(Fix(LINKS[link], first, stop, integer, probability, True, measured, verified=False))
    return sbr, fixes


# What the algorithm needs of the data


def require_prnr(telemetry: Telemetry) -> None:
    """Refuse a record without any PRNR."""
    if np.isnan(telemetry.prnr).all():
        raise InputError(
            "The paper's algorithm starts from the PRNR, and the data have none. Use fusion.method=default."
        )


def _require_inputs(telemetry: Telemetry, settings: FusionSettings) -> None:
    if telemetry.code_length is not None and telemetry.ground is None:
        raise InputError(
            "The PRNR is wrapped, and the paper's algorithm resolves its ambiguity with GOR. That needs ground data: "
            "orbits (--orbits) and MOC time correlations."
        )
    if (settings.tdir_ambiguity or settings.tdir_offsets) and PASS_BAND * telemetry.fs < PAPER_BAND[1]:
        raise InputError(
            f"The paper's TDIR uses frequencies up to {PAPER_BAND[1]:g} Hz, which data at {telemetry.fs:g} Hz do not "
            "resolve. Set fusion.tdir_ambiguity and fusion.tdir_offsets to false, or use fusion.method=default."
        )
