"""The ranging sensor fusion of Reinhardt et al. (2024), Sec. IV, as it is printed.

Equation numbers are the paper's. This is the baseline for other algorithms, so its weaknesses are kept: it treats no
faults, and its sigmas are those of the paper's own model. The manual's page on the paper lists each choice that the
text leaves open. Read ``three_stages`` first; the steps follow in the order of the paper's subsections.

Arrays have the link first, and ranges are in seconds. For the link ``ij``, the index arrays ``RECEIVER`` and
``EMITTER`` give the spacecraft ``i`` and ``j``, ``DISTANT`` gives the link ``ji``, and ``ADJACENT`` the link ``ik``.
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
    Estimate,
    FilterState,
    Fix,
    FusionSettings,
    Grid,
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
    runs_across_gaps,
)
from fusion.screening import admit
from fusion.support import C_M_PER_S, DAY_S, Floats, Hertz, InputError, Rates, Seconds, compiled, serial_blas
from fusion.treatment import TDI_EXCESS, Treated, compensate_onboard_delays, tdi_delays, tracks_of_unwrapped

__all__ = ["Products", "sensor_fusion"]

#: Pseudoranges drift by 10 to 100 m/s (Sec. IV A). This is the upper figure [s/s].
DRIFT = 100.0 / C_M_PER_S
#: TDIR counts code lengths on this much data (Sec. IV A) [s].
TDIR_DURATION_S = 150.0
#: Its constant delays miss the ranges by what these drift in half of that time [s].
CONSTANT_DELAY_SIGMA_S = DRIFT * TDIR_DURATION_S / 2
#: Those data start at a multiple of this time, so that one fit serves the links that begin together [s].
TDIR_START_STEP_S = 10.0
#: TDIR's accuracy after one day, by Eq. 38 [s].
TDIR_SIGMA_IN_A_DAY_S = 0.1 / C_M_PER_S
#: An anchor holds one left-handed and one right-handed modulation noise, whose rms limit SBR (Sec. III B) [s].
SBR_SIGMA_S = float(np.hypot(2.9e-5, 2.9e-4)) / C_M_PER_S
#: ΔM is delayed with this interpolation (Sec. V A).
DELTA_M_INTERPOLATION = "lagrange-5"
#: The paper states no start for its filter. These standard deviations of R [s], Ṙ [s/s] and R̈ [1/s] are at least
#: 30 times the real uncertainty at the first sample.
START_SIGMAS = (1e-6, 1e-5, 1e-12)
#: Places in the filter's state.
_RANGE = 0
_RATE = 1
_RANGE_VARIANCE = 3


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
    """Remove the jumps of over half a code length between successive valid samples (Secs. IV A and V A)."""
    unwrapped = prnr.copy()
    if code_length is not None:
        for row in unwrapped:
            known = np.isfinite(row)
            wraps = np.rint(np.diff(row[known], prepend=row[known][:1]) / code_length)
            row[known] -= np.cumsum(wraps) * code_length
    return unwrapped


def range_by_gor(ground: GroundData, grid: Grid, sample: int) -> Estimate:
    """The six pseudoranges at one sample, from the orbit determination and the time correlations (Eq. 43)."""
    return Estimate(*ground_ranges(ground, (grid.first_sample + sample) / grid.fs))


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
    constants = gor + treated.delays.value(TDI_EXCESS)[:, start]  # from pseudoranges to TDI delays (Eq. 13)
    delay = np.repeat(constants[:, None], last - first, axis=1)
    whole = [(0, last - first)]
    fit = minimise_tdi_power(flat, delay, None, fs=fs, generation=1, blocks=whole, interpolation=interpolation)
    return gor + fit.shift if fit else None


def count_code_lengths(link: int, arc: slice, prnr: float, gor: Estimate, tdir: Seconds | None, length: float) -> Fix:
    """The code lengths that the first ``prnr`` sample of an arc lacks, by GOR (Eq. 45) and by TDIR (Eq. 46).

    TDIR has the last word, as in Sec. V B.
    """
    measured = {"gor": (float((gor.pseudorange[link] - prnr) / length), float(gor.sigma[link] / length))}
    by_gor = round(measured["gor"][0])
    if tdir is not None:
        measured["tdir_paper"] = (float((tdir[link] - prnr) / length), CONSTANT_DELAY_SIGMA_S / length)
    quotient, sigma = measured.get("tdir_paper", measured["gor"])
    integer = round(quotient)
    note = "" if integer == by_gor else f"GOR gives {by_gor} and TDIR {integer}; TDIR was used"
    probability = resolve_integer(quotient, sigma)[1]
    return Fix(LINKS[link], arc.start, arc.stop, integer, probability, True, measured, note, verified=False)


def resolve_prn_ambiguity(
    ambiguous: Seconds, telemetry: Telemetry, treated: Treated, settings: FusionSettings, earlier: Handover
) -> tuple[Seconds, list[Fix]]:
    """Add to the unwrapped PRNR the code lengths that it lacks.

    They are counted at the first sample of each *code arc*. A new one begins after a gap in which the range may drift
    by a quarter of a code length, which is half of what the unwrapping can follow.
    """
    prnr = ambiguous.copy()
    prnr[:, : earlier.start] = np.nan
    length = telemetry.code_length
    if length is None or telemetry.ground is None:
        return prnr, []
    gor = functools.partial(range_by_gor, telemetry.ground, treated.grid)

    @functools.cache
    def tdir(start: int) -> Seconds | None:
        return range_by_tdir(treated, start, gor(start).pseudorange, settings.interpolation)

    fixes = []
    for link, row in enumerate(prnr):
        longest_gap = length / 4 / max(DRIFT, abs(treated.mean_rate[link])) * telemetry.fs
        for arc in runs_across_gaps(np.isfinite(row), longest_gap):
            since_epoch = telemetry.first_sample + arc.start
            if fix := earlier.continued_code_arc(link, arc, since_epoch, longest_gap):
                missing = round((earlier.last_prnr[link] - row[arc.start]) / length)
            else:
                start = max(arc.start - since_epoch % round(TDIR_START_STEP_S * telemetry.fs), 0)
                by_tdir = tdir(start) if settings.tdir_ambiguity else None
                fix = count_code_lengths(link, arc, row[arc.start], gor(arc.start), by_tdir, length)
                missing = fix.integer or 0
            row[arc] += missing * length
            fixes.append(fix)
    return prnr, fixes


# B. Noise reduction


def sideband_range_rates(treated: Treated) -> Rates:
    """``(ISI − ISI_sb − (ν_ij − ν_ji)) / ν_ji``: the range rate of Eq. 32 over the far modulation frequency [s/s]."""
    local = treated.modulation_frequency[:, None]
    distant = treated.modulation_frequency[DISTANT, None]
    return (treated.beatnotes["isi_carrier"] - treated.beatnotes["isi_sideband"] - (local - distant)) / distant


@compiled
def _filter(prnr: Seconds, rate: Rates, dt: float, variances: Floats, state: State, estimates: Floats) -> State:
    """Predict (Eq. 48) and observe (Eq. 52) at each sample, and write R, Ṙ and R's variance into ``estimates``.

    ``state`` holds R, Ṙ and R̈, and then the upper triangle of their covariance by rows.
    """
    process_variance, prnr_variance, rate_variance = variances
    for k in range(prnr.size):
        state = predict(state, dt, 0.0, 0.0, process_variance)
        if not np.isnan(prnr[k]):
            state = observe_range(state, prnr[k] - state[_RANGE], prnr_variance)
        if not np.isnan(rate[k]):
            state = observe_rate(state, rate[k] - state[_RATE], rate_variance)
        estimates[0, k] = state[_RANGE]
        estimates[1, k] = state[_RATE]
        estimates[2, k] = state[_RANGE_VARIANCE]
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

    The printed 6×6 matrices couple nothing between a spacecraft's two links, so each link has a filter of its own::

            | R |       | 1  Δt  Δt²/2 |
        x = | Ṙ |   F = | 0  1   Δt    |   W = diag(0, 0, 1e-15 /s)²
            | R̈ |       | 0  0   1     |

        y = | PRNR |   H = | 1  0  0 |   V = diag(3e-9 s, 5.2e-13)², and V_cor = diag(3e-9 s, 7.4e-14)²
            | rate |       | 0  1  0 |

    ``rate_noise`` is the last entry of V or of V_cor. It is a fractional rate, so the rates are divided by the
    modulation frequency that Eq. 52 has in H. V is diagonal, so the two measurements can be applied in turn. A filter
    without a state starts at its first PRNR sample, with a wide covariance. In a gap it only predicts.
    """
    variances = np.square([matrices.process_noise, matrices.prnr_noise, rate_noise])
    range_variance, rate_variance, acceleration_variance = np.square(START_SIGMAS)
    wide = (0.0, 0.0, 0.0, range_variance, 0.0, 0.0, rate_variance, 0.0, acceleration_variance)
    pseudorange, rate, variance = estimates = np.full((3, *prnr.shape), np.nan)  # three views of one array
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
    """``ΔM_i``, half the difference of carrier less sideband in the two RFIs of a spacecraft (Eqs. B1 to B4) [Hz]."""
    frequency = treated.modulation_frequency[:, None]
    jitter = treated.beatnotes["rfi_carrier"] - treated.beatnotes["rfi_sideband"] - (frequency - frequency[ADJACENT])
    return (jitter[LEFT_HANDED] - jitter[ADJACENT[LEFT_HANDED]]) / 2


def modulation_correction(delta_m: Hertz, first: KalmanPass, treated: Treated) -> Rates:
    """What takes the right-handed modulation noise out of the range rates (Eq. B5) [s/s]; NaN where ΔM is missing.

    A left-handed link loses the far ``ΔM_j``, Doppler-delayed by the first pass's R and Ṙ (B5a). A right-handed link
    gains the local ``ΔM_i`` (B5b).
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
    right_side = -fit.right_side  # the fit adds to the delays, and Eq. 56 subtracts
    return blocks_of_one_estimator((start + stop) / 2, stop - start, fit.normal, right_side, variance)


# D. SBR ambiguity


def settled_sigma(min_probability: float) -> float:
    """The sigma of R̂ [cycles] at which it lies within half a cycle with ``min_probability``, as Eq. 58 needs."""
    return float(0.5 / ndtri((1 + min_probability) / 2))


def resolve_sbr_ambiguity(
    link: int, sample: Floats, anchor: Seconds, cycle: float, filtered: KalmanPass, min_probability: float
) -> tuple[int, Fix]:
    """``a = round(ν_ji R̂ − SBR)`` (Eq. 58), with the filter's R̂ and a ``cycle`` of ``1 / ν_ji`` [s].

    Of some anchors, it takes the first at which the filter has settled by its own sigma, or else the last. Returns
    that anchor's number and its integer.
    """
    sigma = along_line(filtered.sigma[link], sample) / cycle
    settled = np.flatnonzero(sigma <= settled_sigma(min_probability))
    chosen = int(settled[0]) if settled.size else sample.size - 1
    cycles = float((along_line(filtered.pseudorange[link], sample)[chosen] - anchor[chosen]) / cycle)
    probability = resolve_integer(cycles, sigma[chosen])[1]
    measured = {"kalman_second": (cycles, float(sigma[chosen]))}
    note = "" if settled.size else "the filter had not settled at any anchor, so it may be whole cycles off"
    return chosen, Fix(LINKS[link], 0, 0, round(cycles), probability, True, measured, note, verified=False)


def sideband_ranging(
    treated: Treated, rates: Rates, filtered: KalmanPass, min_probability: float, earlier: Handover
) -> tuple[Seconds, list[Fix]]:
    """Integrate the rates (Eq. 32) of each *phase arc*, an unbroken run of them, from one unambiguous anchor.

    SBR covers a record's first arc whole. After a gap it begins again at the next anchor.
    """
    sbr = np.full(rates.shape, np.nan)
    fixes: list[Fix] = []
    if (anchors := treated.anchors) is None:
        return sbr, fixes
    for link, cycle in enumerate(anchors.period):
        arcs = runs(np.isfinite(rates[link] + filtered.pseudorange[link]))
        for start, stop in arcs:
            integral = integrate(rates[link, start:stop], treated.grid.fs)
            inside = (anchors.sample[link] >= start) & (anchors.sample[link] < stop - 1)
            inside &= np.isfinite(anchors.value[link])
            if fix := earlier.continued_phase_arc(link, start):
                constant = earlier.sbr[link]
                first = start
            elif inside.any():
                sample = anchors.sample[link, inside]
                anchor = anchors.value[link, inside]
                chosen, fix = resolve_sbr_ambiguity(link, sample, anchor, cycle, filtered, min_probability)
                unambiguous = anchor[chosen] + (fix.integer or 0) * cycle
                constant = unambiguous - along_line(integral, sample - start)[chosen]
                is_first_of_record = start == arcs[0][0] and earlier.first_pass[link] is None
                first = start if is_first_of_record else int(np.ceil(sample[0]))
            else:
                continue
            sbr[link, first:stop] = constant + integral[first - start :]
            fixes.append(replace(fix, start=first, stop=stop))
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
