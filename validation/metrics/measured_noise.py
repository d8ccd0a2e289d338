"""The noise spectra that fusion measured, as curves for a figure."""

from fusion.data import NoiseSpectra
from fusion.support import C_M_PER_S, Floats


def noise_curves(spectra: NoiseSpectra | None) -> dict[str, tuple[Floats, str]]:
    """The measured and the stated ASDs of the ranging and the modulation noise; none for results without spectra."""
    if spectra is None:
        return {}
    curves = {"noise/frequency": (spectra.frequency, "Hz")}
    for name in ("prnr", "modulation"):
        for kind, asd in zip(("measured", "stated"), spectra.asd(name), strict=True):
            curves[f"noise/{name}/{kind}"] = asd * C_M_PER_S, "m/sqrt(Hz)"
    return curves
