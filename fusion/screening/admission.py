"""Input screening, which all telemetry passes. A damaged span becomes a gap, and a misread record is refused."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fusion.data import BEATNOTES, SERIES, Anchors, GroundData, Monitors, Telemetry
from fusion.numerics import ADJACENT, robust_sigma, runs
from fusion.screening import conventions, drift, fills, relations, sampling
from fusion.screening.conventions import name_links
from fusion.screening.fills import BEATNOTE_SIZE, LARGEST_VALUE, RANGE_SIZE
from fusion.screening.ground_check import check_ground
from fusion.support import Floats, Hertz, InputError, Integers, Mask, Rates

#: A link with more than this part of its data refuted is wrong throughout.
_THROUGHOUT = 0.8

# Beatnotes that stand still
#: A carrier may stand still for longer than this because its laser was locked [s].
_SHORTEST_LOCK = 1800.0
#: While it is locked, carrier less sideband has less than so many times its usual noise.
_LOCKED_NOISE_RATIO = 2
#: Whether a link has modulation noise is judged on this many samples at the start.
_MODULATION_SAMPLES = 4000

#: The ground data are held against the median range rates of this many samples.
_GROUND_SAMPLES = 256
#: A warning gives the times of at most so many spans.
_MOST_SPANS_NAMED = 3

_ISI = ("isi_carrier", "isi_sideband")
_RFI = ("rfi_carrier", "rfi_sideband")


@dataclass(frozen=True)
class _Loss:
    """What was left out for one reason: the ``names`` of the series, and the samples ``lost`` in any of them."""

    names: tuple[str, ...]
    lost: Mask


@dataclass(frozen=True)
class _Screened:
    """The ``series`` by name, as far as they have passed, and the ``losses`` by their reason."""

    series: Mapping[str, Floats]
    losses: Mapping[str, _Loss]

    def without(self, names: Sequence[str], mask: Mask, reason: str) -> Self:
        """Put gaps into the named series where ``mask`` is true. Only a series that loses a sample is copied."""
        if not mask.any():
            return self
        series = dict(self.series)
        losses = dict(self.losses)
        for name in names:
            lost = mask & ~np.isnan(series[name])
            if lost.any():
                series[name] = np.where(lost, np.nan, series[name])
                earlier = losses.get(reason, _Loss((), lost))
                losses[reason] = _Loss((*earlier.names, name), earlier.lost | lost)
        return replace(self, series=series, losses=losses)


def _warning(loss: _Loss, reason: str, telemetry: Telemetry) -> str:
    """Tell which series, links and times were left out, and why."""
    spans = (np.array(runs(loss.lost.max(axis=0))) + telemetry.first_sample) / telemetry.fs
    times = ", ".join(f"{start:.0f} s to {stop:.0f} s" for start, stop in spans[:_MOST_SPANS_NAMED])
    if len(spans) > _MOST_SPANS_NAMED:
        times += f" and {len(spans) - _MOST_SPANS_NAMED} more"
    what = "all series" if set(loss.names) == set(SERIES) else ", ".join(dict.fromkeys(loss.names))
    return f"Left out {what} of {name_links(loss.lost.max(axis=1))} from {times}: {reason}."


def _drop_marks(screened: _Screened) -> _Screened:
    """Leave out the values with which other programs mark a gap."""
    for name in SERIES:
        marked = np.array([fills.marks_a_gap(row) for row in screened.series[name]])
        screened = screened.without([name], marked, "zeros, infinities or huge values mark a gap")
    return screened


def _still_but_not_locked(still: Mask, difference: Hertz, fs: float) -> Mask:
    """Where one link's carrier stands ``still`` although its laser is not locked.

    A carrier that stands still for long, or for most of the record, is locked if its sideband follows it as closely as
    elsewhere. ``difference`` is carrier less sideband [Hz].
    """
    usual_noise = robust_sigma(np.diff(difference[~still]))
    shortest_lock = 0 if still.mean() > 0.5 else _SHORTEST_LOCK * fs
    filled = still.copy()
    for start, stop in runs(still):
        if stop - start > shortest_lock:
            noise = robust_sigma(np.diff(difference[start:stop]))
            if 0 < noise < _LOCKED_NOISE_RATIO * usual_noise:
                filled[start:stop] = False
    return filled


def _standing_still(series: Mapping[str, Floats], telemetry: Telemetry, k: int) -> dict[str, Mask]:
    """By series, where link ``k`` is held or interpolated."""
    link = {name: rows[k] for name, rows in series.items()}
    isi_difference = link["isi_carrier"][:_MODULATION_SAMPLES] - link["isi_sideband"][:_MODULATION_SAMPLES]
    has_modulation_noise = telemetry.noise.modulation[k] > 0 and fills.has_noise(isi_difference, BEATNOTE_SIZE)

    still = {"prnr": fills.standing_still(link["prnr"], RANGE_SIZE)}
    for name in BEATNOTES:
        must_have_noise = has_modulation_noise and name == "rfi_sideband"
        still[name] = fills.standing_still(link[name], BEATNOTE_SIZE, must_have_noise)
    for carrier, sideband in (_ISI, _RFI):
        if still[carrier].any():
            still[carrier] = _still_but_not_locked(still[carrier], link[carrier] - link[sideband], telemetry.fs)
    return still


def _drop_held_values(screened: _Screened, telemetry: Telemetry) -> _Screened:
    """Leave out the spans in which a noisy series is held or interpolated."""
    reason = "the values are held or interpolated, and real noise never stands still"
    by_link = [_standing_still(screened.series, telemetry, k) for k in range(6)]
    for name in SERIES:
        still = np.array([link[name] for link in by_link])
        screened = screened.without([name], still, reason)
    return screened


def _drop_repeats(screened: _Screened) -> _Screened:
    """Leave out both copies of a repeated span. A repeat of the PRNR costs all series, a sideband's its carrier too."""
    for witness, size, affected in (
        ("prnr", RANGE_SIZE, SERIES),
        ("isi_sideband", BEATNOTE_SIZE, _ISI),
        ("rfi_sideband", BEATNOTE_SIZE, _RFI),
    ):
        repeated = np.array([fills.repeating(row, size) for row in screened.series[witness]])
        screened = screened.without(affected, repeated, "the same samples appear twice")
    return screened


def _count_by_link(mask: Mask) -> Integers:
    return np.array([np.count_nonzero(row) for row in mask])  # much faster than with an axis


def _refuse_if_refuted_throughout(
    telemetry: Telemetry, series: Mapping[str, Floats], present: Mask, refuted: Mask
) -> None:
    """Refuse a record in which several links are ``refuted`` on most samples at which PRNR and rate are ``present``.

    If some links with data are sound and the cause is no known mistake, the record passes.
    """
    count = _count_by_link(present)
    failed = _count_by_link(refuted & present) > _THROUGHOUT * count
    if failed.sum() < 2:
        return
    if cause := conventions.name_the_cause(telemetry, series, failed):
        raise InputError(cause)
    if failed[count > 0].all():
        raise InputError(
            "On no link does the PRNR follow the rate that carrier and sideband give. Check their units, signs "
            "and order of links, the sampling rate and the modulation frequencies."
        )


def _drop_stray_rates(screened: _Screened, telemetry: Telemetry) -> tuple[_Screened, Rates]:
    """Hold the sidebands against their carriers, and the PRNR against both. Also return the rates that pass [s/s]."""
    series = screened.series
    rates = relations.raw_rates(series["isi_carrier"] - series["isi_sideband"], telemetry.modulation_frequency)
    present = np.isfinite(rates) & np.isfinite(series["prnr"])
    impossible = relations.impossible_rates(rates, telemetry.modulation_frequency)
    rates[impossible] = np.nan
    drifting = drift.prnr_off_the_rates(telemetry, series["prnr"], rates)
    rates[drifting] = np.nan
    _refuse_if_refuted_throughout(telemetry, series, present, impossible | drifting)

    screened = screened.without(_ISI, impossible, "the sideband does not follow its carrier")
    reason = "the PRNR does not follow the sidebands' range rate, and either may be wrong"
    return screened.without(["prnr", *_ISI], drifting, reason), rates


def _drop_stray_rfi_sidebands(screened: _Screened, frequency: Hertz) -> _Screened:
    """Leave out an RFI where its carrier and sideband do not differ by the modulation frequencies [Hz]."""
    mismatch = relations.rfi_mismatch(screened.series["rfi_carrier"], screened.series["rfi_sideband"], frequency)
    reason = "carrier and sideband must differ by the modulation frequencies, with their signs, in Hz"
    return screened.without(_RFI, relations.not_zero(mismatch), reason)


def _drop_unpaired_rfis(screened: _Screened) -> _Screened:
    """Leave out a spacecraft's RFIs where their carriers do not add up to zero. Refuse links in another order."""
    carrier = screened.series["rfi_carrier"]
    unpaired = relations.not_zero(carrier[k] + carrier[ADJACENT[k]] for k in range(6))
    throughout = unpaired.any() and unpaired.mean(axis=1).max() > _THROUGHOUT
    if throughout and (cause := conventions.misplaced_rfi(carrier)):
        raise InputError(cause)
    return screened.without(_RFI, unpaired, "the two RFIs of a spacecraft must see one beat, with opposite signs")


def _drop_stray_tmis(screened: _Screened) -> _Screened:
    """Leave out a TMI where its carrier differs from the RFI's."""
    tmi = screened.series["tmi_carrier"]
    rfi = screened.series["rfi_carrier"]
    stray = relations.not_zero(tmi[k] - rfi[k] for k in range(6))
    return screened.without(["tmi_carrier"], stray, "the TMI must see the same beat as the RFI")


def _screen_ground(telemetry: Telemetry, rates: Rates) -> tuple[GroundData | None, list[str]]:
    """Hold the ground data against the range ``rates`` in the middle of the samples at which all links have one."""
    if not telemetry.ground:
        return None, []
    complete = np.flatnonzero(np.isfinite(rates).all(axis=0))
    if not complete.size:
        return telemetry.ground, []
    middle = complete[complete.size // 2 :][:_GROUND_SAMPLES]
    time = (telemetry.first_sample + float(np.median(middle))) / telemetry.fs
    return check_ground(telemetry.ground, np.median(rates[:, middle], axis=1), time)


def _screen_anchors(anchors: Anchors) -> Anchors:
    """Put NaN in the place of fill values. No measured phase is a whole number of cycles."""
    is_fill = anchors.phase == np.rint(anchors.phase)
    return replace(anchors, phase=np.where(is_fill, np.nan, anchors.phase))


def _screen_monitors(monitors: Monitors) -> Monitors:
    """Put NaN in the place of fill values. An impossible amplitude also costs the frequency that was read with it."""
    bad_amplitude = (monitors.amplitude <= 0) | (monitors.amplitude >= LARGEST_VALUE)
    bad_frequency = (monitors.frequency == 0) | (np.abs(monitors.frequency) >= LARGEST_VALUE)
    return Monitors(
        time=monitors.time,
        frequency=np.where(bad_amplitude | bad_frequency, np.nan, monitors.frequency),
        amplitude=np.where(bad_amplitude, np.nan, monitors.amplitude),
    )


def admit(telemetry: Telemetry) -> tuple[Telemetry, list[str]]:
    """The telemetry with gaps in place of what cannot be a measurement, and a warning for each cause.

    Each check sees only the samples that have passed the checks before it.
    Raises :class:`InputError` if the whole record is in other units, signs, order or precision.
    """
    if not isinstance(telemetry, Telemetry):
        raise InputError(f"Expected a fusion.Telemetry, not a {type(telemetry).__name__}. For a file, use fuse_file.")
    screened = _Screened({name: getattr(telemetry, name) for name in SERIES}, losses={})

    # Each series by itself.
    screened = _drop_marks(screened)
    conventions.check_precision(screened.series, prnr_noise=telemetry.noise.ranging * np.sqrt(telemetry.fs / 2))
    screened = _drop_held_values(screened, telemetry)
    screened = _drop_repeats(screened)
    sampling.check_upsampling(screened.series)
    conventions.check_code_length(screened.series["prnr"], telemetry.fs, telemetry.code_length)

    # The ISI and the PRNR against one another.
    screened, rates = _drop_stray_rates(screened, telemetry)
    sampling.check_cuts(telemetry, screened.series["prnr"], rates)
    sampling.check_rate(telemetry, screened.series["prnr"], rates)

    # The interferometers within each spacecraft.
    screened = _drop_stray_rfi_sidebands(screened, telemetry.modulation_frequency)
    screened = _drop_unpaired_rfis(screened)
    screened = _drop_stray_tmis(screened)

    warnings = [_warning(loss, reason, telemetry) for reason, loss in screened.losses.items()]
    if warnings and np.isnan(screened.series["prnr"]).all() and not np.isnan(telemetry.prnr).all():
        raise InputError(" ".join(["No PRNR is left. To fuse without one, give prnr=None.", *warnings]))

    ground, ground_warnings = _screen_ground(telemetry, rates)
    admitted = replace(
        telemetry,
        ground=ground,
        anchors=_screen_anchors(telemetry.anchors) if telemetry.anchors else None,
        monitors=_screen_monitors(telemetry.monitors) if telemetry.monitors else None,
        **screened.series,  # type: ignore[arg-type]
    )
    return admitted, warnings + ground_warnings
