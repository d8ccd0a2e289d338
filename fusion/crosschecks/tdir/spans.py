"""One unbroken span of X2, Y2 and Z2: its fades, its spectra, and its division into blocks of half an hour.

A span is filtered whole, and only then cut into blocks: a cut before the weighting would leak into the nulls of X2,
where the weights would take the leak for independent information.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from fusion.crosschecks.tdir.band import slowness
from fusion.crosschecks.tdir.variables import FormedSpan, Spectra
from fusion.data import BLOCK_S
from fusion.numerics import kaiser
from fusion.support import Floats, Fourier, Integers, compiled

# The fades at a span's two ends.

#: Each takes this share of the span, which keeps the ends' leak small.
_FADE_SHARE = 1 / 20
#: The shortest fade that holds back the aliased laser noise above the band, at 4 Hz and above [s].
_SHORTEST_FADE_S = 60.0
#: No fade is longer than this [s], unless the shortest is.
_LONGEST_FADE_S = 2400.0
#: A fade is the integral of a Kaiser window with this shape parameter.
_FADE_SHAPE = 18.0
#: A span of fewer fades than this is a fragment.
_FRAGMENT_FADES = 3

# The blocks and the spectra.

#: A block at either end joins its neighbour unless it has this much beside half a fade, at 4 Hz and above [s].
_SHORTEST_BLOCK_S = 300.0
#: The spectra start at this frequency, at 4 Hz and above [Hz].
_LOWEST_HZ = 0.02
#: Lower bins than this hold mostly what the fades leak from the higher ones.
_LOWEST_BIN = 8


@dataclass(frozen=True)
class Block:
    """One block's weighted spectra. Padding and the fades tie them together: ``tied_bins`` count as one."""

    spectra: Spectra
    tied_bins: float


def shortest_fade(fs: float) -> float:
    """The shortest fade that holds back the aliased laser noise [s]. TDIR takes no span that is shorter."""
    return _SHORTEST_FADE_S * slowness(fs)


def _full_fade(size: int, fs: float) -> int:
    """The number of samples over which a span of ``size`` samples ought to fade in, and out."""
    shortest = shortest_fade(fs)
    longest = max(_LONGEST_FADE_S, shortest)
    return round(np.clip(_FADE_SHARE * size, shortest * fs, longest * fs))


def _rise(fade: int) -> Floats:
    """The factors that fade a series in, from nearly 0 to nearly 1, over ``fade`` samples."""
    bell = kaiser(fade + 1, _FADE_SHAPE)
    return np.cumsum(bell)[:-1] / bell.sum()


def _block_borders(since_epoch: int, size: int, fade: int, fs: float) -> Integers:
    """The borders of a span's blocks, in samples from its start, which lies ``since_epoch`` samples after the epoch."""
    block = round(BLOCK_S * fs)
    shortest = _SHORTEST_BLOCK_S * slowness(fs) ** 0.5 * fs + fade / 2
    on_grid = range(-since_epoch % block, size, block)
    inner = [border for border in on_grid if shortest < border < size - shortest]
    return np.array([0, *inner, size])


@compiled
def _faded_curvature(series: Floats, rise: Floats, result: Floats) -> None:
    """Fill ``result`` with the second differences of ``series``, faded in and out by ``rise``, and then with zeros."""
    size = series.size - 2
    for k in range(size):
        result[k] = (series[k + 2] - series[k + 1]) - (series[k + 1] - series[k])
    for k in range(rise.size):
        result[k] *= rise[k]
        result[size - 1 - k] *= rise[k]
    for k in range(size, result.size):
        result[k] = 0.0


class FadedSpan:
    """A span that fades in and out, and whose blocks lie on a grid that counts from the epoch.

    Attributes
    ----------
    samples, size, variables
        The span's samples within the window, their number, and the Michelson variables that they have.
    is_fragment
        Whether the span is too short to be faded in full. It then rises to about its middle, and falls again.
    time, duration
        Each block's centre since the epoch, and its length [s]. Half of each fade does not count.
    frequency
        The bins of the span's spectra [Hz].
    filled
        The share of the padded transform that holds data.
    """

    def __init__(self, span: FormedSpan, first_sample: int, fs: float) -> None:
        self.samples = slice(span.start, span.stop)
        self.size = span.size
        self.variables = span.variables
        self._fs = fs

        full_fade = _full_fade(self.size, fs)
        self.is_fragment = self.size < _FRAGMENT_FADES * full_fade
        fade = min(full_fade, self.size // 2 - 1)
        self._rise = _rise(fade)

        since_epoch = first_sample + span.start
        self._borders = _block_borders(since_epoch, self.size, fade, fs)
        counted = np.clip(self._borders, fade / 2, self.size - fade / 2)
        self.time = (since_epoch + (counted[1:] + counted[:-1]) / 2) / fs
        self.duration = np.diff(counted) / fs

        self._padded_size = fft.next_fast_len(self.size, real=True)
        self.filled = float(counted[-1] - counted[0]) / self._padded_size
        all_bins = fft.rfftfreq(self._padded_size, 1 / fs)
        lowest_frequency = max(_LOWEST_HZ / slowness(fs), _LOWEST_BIN * fs / self.size)
        self._first_bin = int(np.searchsorted(all_bins, lowest_frequency))
        self.frequency = all_bins[self._first_bin :]

        second_difference = (2 * np.sin(np.pi * self.frequency / fs)) ** 2
        self._gain = np.sqrt(2 / self._padded_size) / second_difference
        self._derivative_gain = 2j * np.pi * self.frequency * self._gain

    def leak(self, lag: float) -> float:
        """The share of the power that the fades spread into the nulls of a combination which spans ``lag`` [s]."""
        shift = round(lag * self._fs)
        padded = np.pad(self._rise, shift, constant_values=(0, 1))
        change = padded[shift:] - padded[:-shift]
        return float(np.sum(change**2)) / self.size

    def spectrum(self, series: Floats, derivative: bool = False) -> Fourier:
        """The spectrum of this span of a window's ``series``, or of its time derivative, up to the Nyquist frequency.

        It is scaled so that its squares add up like the samples'. Two differences, undone afterwards, keep the large
        slow trend of total frequencies from leaking into it.
        """
        curvature = np.empty(self._padded_size)
        _faded_curvature(series[self.samples], self._rise, curvature)
        spectrum = fft.rfft(curvature)[self._first_bin :]
        spectrum *= self._derivative_gain if derivative else self._gain
        return spectrum

    def blocks(self, weighted: Spectra) -> Iterator[Block]:
        """Cut the ``weighted`` spectra of an unbroken band of this span's bins into those of its blocks.

        The band goes back to the time domain, as a complex series with about one sample for each bin. That series is
        cut at the blocks' borders, and each part is transformed again.
        """
        count = fft.next_fast_len(weighted.frequency.size)
        residual = fft.ifft(weighted.residual, count, norm="ortho")
        jacobian = fft.ifft(weighted.jacobian, count, norm="ortho")
        starts = self._borders[:-1] * count // self._padded_size
        borders = np.append(starts, count)
        for (start, stop), duration in zip(itertools.pairwise(borders), self.duration, strict=True):
            size = fft.next_fast_len(stop - start)
            bin_width = count / size * self._fs / self._padded_size
            frequency = weighted.frequency[0] + np.arange(size) * bin_width
            spectra = Spectra(
                frequency=np.minimum(frequency, weighted.frequency[-1]),
                residual=fft.fft(residual[..., start:stop], size, norm="ortho").astype(complex),
                jacobian=fft.fft(jacobian[..., start:stop], size, norm="ortho").astype(complex),
            )
            tied_bins = size / count / self.filled * self.duration.sum() / duration
            yield Block(spectra, tied_bins)
