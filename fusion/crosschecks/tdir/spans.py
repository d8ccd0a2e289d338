"""One unbroken span of X2, Y2 and Z2, and its spectra."""

import itertools

import numpy as np
from scipy import fft

from fusion.crosschecks.tdir.band import CleanBand, slowness
from fusion.crosschecks.tdir.normal_equations import Noise, Sums, _block_sums
from fusion.crosschecks.tdir.variables import Variables
from fusion.data import BLOCK_S
from fusion.numerics import kaiser
from fusion.support import Floats, Fourier, compiled

#: A stretch fades in and out over this share of its length, within these limits at 4 Hz [s]. The shortest fade holds
#: back the aliased laser noise above the band; the share keeps the ends' leak small.
_FADE_SHARE, _SHORTEST_FADE_S, _LONGEST_FADE_S = 1 / 20, 60.0, 2400.0
_SHORTEST_BLOCK_S = 300.0
_LOWEST_HZ = 0.02
#: Lower bins than this hold mostly what the fades leak from the higher ones.
_LOWEST_BIN = 8


def shortest_fade(fs: float) -> float:
    """[s]"""
    return _SHORTEST_FADE_S * slowness(fs)


@compiled
def _faded_curvature(series: Floats, rise: Floats, result: Floats) -> None:
    """The second differences, faded in and out, and then zeros."""
    size = series.size - 2
    for k in range(size):
        result[k] = (series[k + 2] - series[k + 1]) - (series[k + 1] - series[k])
    for k in range(rise.size):
        result[k] *= rise[k]
        result[size - 1 - k] *= rise[k]
    for k in range(size, result.size):
        result[k] = 0.0


class Stretch:
    """Samples without a gap, cut on a grid that counts from the epoch; a short remainder joins its neighbour.

    A *fragment* is too short to be faded in full. It rises to its middle, and falls again.
    """

    def __init__(self, start: int, stop: int, variables: Variables, first_sample: int, fs: float) -> None:
        self.span, self.size, self.variables, self._fs = slice(start, stop), stop - start, variables, fs
        fade = round(
            np.clip(_FADE_SHARE * self.size, shortest_fade(fs) * fs, max(_LONGEST_FADE_S, shortest_fade(fs)) * fs)
        )
        fade, self.is_fragment = min(fade, self.size // 2 - 1), self.size < 3 * fade
        block, shortest = round(BLOCK_S * fs), _SHORTEST_BLOCK_S * slowness(fs) ** 0.5 * fs + fade / 2
        grid = range((-first_sample - start) % block, self.size, block)
        self._cuts = np.array([0, *(cut for cut in grid if shortest < cut < self.size - shortest), self.size])
        bell = kaiser(fade + 1, 18.0)
        self._rise, self._length = np.cumsum(bell)[:-1] / bell.sum(), fft.next_fast_len(self.size, real=True)
        frequency = fft.rfftfreq(self._length, 1 / fs)
        self._lowest = int(np.searchsorted(frequency, max(_LOWEST_HZ / slowness(fs), _LOWEST_BIN * fs / self.size)))
        self.frequency = frequency[self._lowest :]
        self._gain = np.sqrt(2 / self._length) / (2 * np.sin(np.pi * self.frequency / fs)) ** 2
        self._slope_gain = 2j * np.pi * self.frequency * self._gain

        used = np.clip(self._cuts, fade / 2, self.size - fade / 2)
        self.time, self.duration = (first_sample + start + (used[1:] + used[:-1]) / 2) / fs, np.diff(used) / fs
        self.filled = float(used[-1] - used[0]) / self._length

    def leak(self, lag: float) -> float:
        """The share of the power that the ends spread into the nulls of a combination which spans ``lag`` [s]."""
        shift = round(lag * self._fs)
        padded = np.pad(self._rise, shift, constant_values=(0, 1))
        return float(np.sum((padded[shift:] - padded[:-shift]) ** 2)) / self.size

    def spectrum(self, series: Floats, derivative: bool = False) -> Fourier:
        """A series or its time derivative up to the Nyquist frequency, scaled so that squares add up like the samples'.

        Two differences, undone afterwards, keep the large slow trend of total frequencies from leaking into it.
        """
        curvature = np.empty(self._length)
        _faded_curvature(series[self.span], self._rise, curvature)
        spectrum = fft.rfft(curvature)[self._lowest :]
        return np.multiply(spectrum, self._slope_gain if derivative else self._gain, out=spectrum)

    def sums(
        self, band: slice, residual: Fourier, jacobian: Fourier, noise: Noise, clean: CleanBand, has_tones: bool
    ) -> list[Sums]:
        """Each block's sums, from weighted spectra over ``band``, of shapes (XYZ, bin) and (link, XYZ, bin)."""
        count, lowest = fft.next_fast_len(residual.shape[1]), self.frequency[band][0]
        series = [fft.ifft(rows, count, norm="ortho") for rows in (residual, jacobian)]
        cuts, blocks = np.append(self._cuts[:-1] * count // self._length, count), []
        for (low, high), duration in zip(itertools.pairwise(cuts), self.duration, strict=True):
            size = fft.next_fast_len(high - low)
            r, j = (fft.fft(rows[..., low:high], size, norm="ortho").astype(complex) for rows in series)
            frequency = np.minimum(
                lowest + np.arange(size) * (count / size * self._fs / self._length), self.frequency[band][-1]
            )
            # Padding, and the fades, tie neighbouring bins together.
            tied = size / count / self.filled * self.duration.sum() / duration
            blocks.append(_block_sums(frequency, r, j, noise, tied, clean, has_tones))
        return blocks
