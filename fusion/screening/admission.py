"""Input screening, which all telemetry passes. A damaged stretch becomes a gap, and a misread record is refused."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fusion.data import BEATNOTES, SERIES, Anchors, Monitors, Telemetry
from fusion.numerics import ADJACENT, robust_sigma, runs
from fusion.screening import conventions, drift, fills, relations, sampling
from fusion.screening.conventions import BEATNOTE_SIZE, RANGE_SIZE, name_links
from fusion.screening.ground_check import check_ground
from fusion.support import Floats, InputError, Mask, Rates, compiled

#: No beatnote [Hz] or pseudorange [s, or m by mistake] is this large; fill values such as 9.97e36 are.
_LARGEST = 1e13
#: A link with this much of its data refuted is wrong throughout.
_THROUGHOUT = 0.8
#: A carrier may stand still for longer than this because its laser was locked [s].
_SHORTEST_LOCK = 1800.0
_ISI, _RFI = ("isi_carrier", "isi_sideband"), ("rfi_carrier", "rfi_sideband")


class _Screen:
    """The series as far as they have passed, and why the rest did not. The caller's arrays are never written to."""

    def __init__(self, telemetry: Telemetry) -> None:
        self.grid = telemetry.grid
        self.series: dict[str, Floats] = {name: getattr(telemetry, name) for name in SERIES}
        self.dropped: dict[str, tuple[list[str], Mask]] = {}

    def drop(self, names: tuple[str, ...], mask: Mask, reason: str) -> None:
        for name in names if mask.any() else ():
            if (lost := mask & ~np.isnan(self.series[name])).any():
                self.series[name] = np.where(lost, np.nan, self.series[name])
                earlier, where = self.dropped.get(reason, ([], lost))
                self.dropped[reason] = [*earlier, name], where | lost

    def warnings(self) -> list[str]:
        told = []
        for reason, (names, mask) in self.dropped.items():
            spans = (np.array(runs(mask.max(axis=0))) + self.grid.first_sample) / self.grid.fs
            times = ", ".join(f"{start:.0f} s to {stop:.0f} s" for start, stop in spans[:3])
            times += f" and {len(spans) - 3} more" * (len(spans) > 3)
            what = "all series" if set(names) == set(SERIES) else ", ".join(dict.fromkeys(names))
            told.append(f"Left out {what} of {name_links(mask.max(axis=1))} from {times}: {reason}.")
        return told


def _not_locked(still: Mask, difference: Floats, fs: float) -> Mask:
    """A carrier that stands still for long is locked, if its sideband follows it as closely as elsewhere."""
    still, usual = still.copy(), robust_sigma(np.diff(difference[~still]))
    shortest = 0 if still.mean() > 0.5 else _SHORTEST_LOCK * fs
    for start, stop in runs(still):
        if stop - start > shortest:
            still[start:stop] = not 0 < robust_sigma(np.diff(difference[start:stop])) < 2 * usual
    return still


@compiled
def _is_mark(row: Floats) -> Mask:
    return (row == 0) | (row > _LARGEST) | (row < -_LARGEST)


def _drop_fills(screen: _Screen, telemetry: Telemetry) -> None:
    series, reason = screen.series, "the values are held or interpolated, and real noise never stands still"
    for name in SERIES:
        marked = np.array([_is_mark(row) for row in series[name]])
        screen.drop((name,), marked, "zeros, infinities or huge values mark a gap")
    conventions.check_precision(series, telemetry.noise.ranging * np.sqrt(telemetry.fs / 2))
    still = {name: np.zeros(telemetry.prnr.shape, dtype=bool) for name in SERIES}
    for k in range(6):
        still["prnr"][k] = fills.standing_still(series["prnr"][k], RANGE_SIZE)
        modulated = telemetry.noise.modulation[k] > 0 and fills.has_noise(
            series["isi_carrier"][k, :4000] - series["isi_sideband"][k, :4000], BEATNOTE_SIZE
        )
        for name in BEATNOTES:
            still[name][k] = fills.standing_still(series[name][k], BEATNOTE_SIZE, modulated and name == "rfi_sideband")
        for carrier, sideband in (_ISI, _RFI):
            if still[carrier][k].any():
                still[carrier][k] = _not_locked(
                    still[carrier][k], series[carrier][k] - series[sideband][k], telemetry.fs
                )
    for name in SERIES:
        screen.drop((name,), still[name], reason)
    for name, names in (("prnr", SERIES), ("isi_sideband", _ISI), ("rfi_sideband", _RFI)):
        twice = [fills.repeating(row, RANGE_SIZE if name == "prnr" else BEATNOTE_SIZE) for row in series[name]]
        screen.drop(names, np.array(twice), "the same samples appear twice")


def _drop_stray_references(screen: _Screen, telemetry: Telemetry) -> None:
    series = screen.series
    frequency = telemetry.modulation_frequency
    mismatch: Iterable[Floats] = relations.rfi_mismatch(series["rfi_carrier"], series["rfi_sideband"], frequency)
    reason = "carrier and sideband must differ by the modulation frequencies, with their signs, in Hz"
    screen.drop(_RFI, relations.not_zero(mismatch), reason)
    carrier = series["rfi_carrier"]
    unpaired = relations.not_zero(row + carrier[other] for row, other in zip(carrier, ADJACENT, strict=True))
    if unpaired.any() and unpaired.mean(axis=1).max() > _THROUGHOUT and (cause := conventions.misplaced_rfi(carrier)):
        raise InputError(cause)
    screen.drop(_RFI, unpaired, "the two RFIs of a spacecraft must see one beat, with opposite signs")
    mismatch = map(np.subtract, series["tmi_carrier"], series["rfi_carrier"])
    screen.drop(("tmi_carrier",), relations.not_zero(mismatch), "the TMI must see the same beat as the RFI")


def _drop_stray_rates(screen: _Screen, telemetry: Telemetry) -> Rates:
    """Hold the sidebands against their carriers, and the PRNR against both. Return the rates that pass [s/s]."""
    series, frequency = screen.series, telemetry.modulation_frequency
    rates = relations.raw_rates(series["isi_carrier"] - series["isi_sideband"], frequency)
    present = np.isfinite(rates) & np.isfinite(series["prnr"])
    impossible = relations.impossible_rates(rates, frequency)
    rates[impossible] = np.nan
    apart = drift.prnr_off_the_rates(telemetry, series["prnr"], rates)
    rates[apart] = np.nan
    refuted, count = (np.array([*map(np.count_nonzero, mask)]) for mask in ((impossible | apart) & present, present))
    if (failed := refuted > _THROUGHOUT * count).sum() > 1:
        if cause := conventions.name_the_cause(telemetry, series, failed):
            raise InputError(cause)
        if failed[count > 0].all():
            raise InputError(
                "On no link does the PRNR follow the rate that carrier and sideband give. Check their units, signs "
                "and order of links, the sampling rate and the modulation frequencies."
            )
    screen.drop(_ISI, impossible, "the sideband does not follow its carrier")
    screen.drop(("prnr", *_ISI), apart, "the PRNR does not follow the sidebands' range rate, and either may be wrong")
    return rates


def _without_fills(anchors: Anchors | None, monitors: Monitors | None) -> dict[str, Anchors | Monitors | None]:
    """No measured phase is a whole number, and no monitor reads zero or less amplitude."""
    if anchors:
        anchors = replace(anchors, phase=np.where(anchors.phase == np.rint(anchors.phase), np.nan, anchors.phase))
    if monitors:
        read = (monitors.amplitude > 0) & (monitors.amplitude < _LARGEST)
        read |= np.isnan(monitors.amplitude)
        tuned = read & (monitors.frequency != 0) & (np.abs(monitors.frequency) < _LARGEST)
        frequency, amplitude = np.where(tuned, monitors.frequency, np.nan), np.where(read, monitors.amplitude, np.nan)
        monitors = Monitors(monitors.time, frequency, amplitude)
    return {"anchors": anchors, "monitors": monitors}


def admit(telemetry: Telemetry) -> tuple[Telemetry, list[str]]:
    """The telemetry with gaps in place of what cannot be a measurement, and a warning for each cause.

    Raises :class:`InputError` if the whole record is in other units, signs, order or precision.
    """
    if not isinstance(telemetry, Telemetry):
        raise InputError(f"Expected a fusion.Telemetry, not a {type(telemetry).__name__}. For a file, use fuse_file.")
    screen = _Screen(telemetry)
    _drop_fills(screen, telemetry)
    sampling.check_upsampling(screen.series)
    conventions.check_code_length(screen.series["prnr"], telemetry.fs, telemetry.code_length)
    rates = _drop_stray_rates(screen, telemetry)
    sampling.check_cuts(telemetry, screen.series["prnr"], rates)
    sampling.check_rate(telemetry, screen.series["prnr"], rates)
    _drop_stray_references(screen, telemetry)
    ground, warnings = telemetry.ground, screen.warnings()
    if warnings and np.isnan(screen.series["prnr"]).all() and not np.isnan(telemetry.prnr).all():
        raise InputError(" ".join(["No PRNR is left. To fuse without one, give prnr=None.", *warnings]))
    if ground and (complete := np.flatnonzero(np.isfinite(rates).all(axis=0))).size:
        near = complete[complete.size // 2 :][:256]
        time = (telemetry.first_sample + float(np.median(near))) / telemetry.fs
        ground, doubts = check_ground(ground, np.median(rates[:, near], axis=1), time)
        warnings += doubts
    records = _without_fills(telemetry.anchors, telemetry.monitors)
    return replace(telemetry, ground=ground, **records, **screen.series), warnings  # type: ignore[arg-type]
