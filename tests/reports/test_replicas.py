"""A report's pictures show what matplotlib's own axes would."""

import numpy as np
import pytest
from matplotlib.image import imread

from reports.replicas import Replica, _spelled
from reports.style import legend_above, panels, save_figure, styled
from tests.support import command

COLOURS = {"#ff0000": (2e-3, 3e-6), "#00ff00": (0.3, 4e-2), "#0000ff": (0.05, 5e-5)}


def picture(tmp_path, scale):
    @styled
    def draw():
        figure, grid = panels(1, 1, 3.4, 3.0)
        for colour, (x, y) in COLOURS.items():
            grid[0, 0].plot([x], [y], "s", color=colour, markersize=2, label="_point")
        grid[0, 0].plot([0.5, 0.5], [0.06, 1e3], color="#ff00ff", label="_leaves the panel")
        grid[0, 0].plot([], [], color="0.5", label="Nothing")
        grid[0, 0].set(xscale=scale, yscale=scale, xlim=(1e-3, 1), ylim=(1e-6, 0.1), xlabel="x", ylabel="y")
        legend_above(figure, 1)
        return Replica(figure)

    save_figure(replica := draw(), tmp_path / "replica")
    return replica.original.axes[0], imread(tmp_path / "replica.png")[..., :3]


@pytest.mark.parametrize("scale", ["log", "linear"])
def test_points_and_ticks_lie_where_matplotlib_puts_them(tmp_path, scale):
    axes, image = picture(tmp_path, scale)
    dark = image.max(axis=2) < 0.3
    (left, right), (top, bottom) = (np.flatnonzero(dark.mean(axis=axis) > 0.6)[[0, -1]] + [1, 0] for axis in (0, 1))

    def pixel(x, y):
        across, up = (axes.transData + axes.transAxes.inverted()).transform((x, y))
        return bottom - up * (bottom - top), left + across * (right - left)

    for channel, point in enumerate(COLOURS.values()):
        if scale == "log" or channel == 1:  # on linear axes the others hide behind the frame
            found = np.argwhere(np.abs(image - np.eye(3)[channel]).max(axis=2) < 0.1).mean(axis=0) + 0.5
            np.testing.assert_allclose(found, pixel(*point), atol=1.5)
    assert np.argwhere(np.abs(image - [1, 0, 1]).max(axis=2) < 0.1)[:, 0].min() >= top - 1
    ticks = [round(pixel(x, 0.01)[1] - 0.5) for x in axes.get_xticks() if 1e-3 <= x <= 1]
    assert len(ticks) >= 3 and all(dark[bottom + 7, at - 1 : at + 2].any() for at in ticks)


@pytest.mark.parametrize(
    ("text", "spelled"),
    [
        (r"$\mathdefault{10^{-12}}$", "10⁻¹²"),
        (r"$\mathdefault{2\times10^{3}}$", "2×10³"),
        (r"$X_2$ ASD [Hz/$\sqrt{\mathrm{Hz}}$]", "X₂ ASD [Hz/√Hz]"),
        (r"plugin_2 costs \$5", "plugin_2 costs $5"),
    ],
)
def test_mathematics_is_spelled_in_plain_characters(text, spelled):
    assert _spelled(text) == spelled


def test_a_short_run_loads_no_idle_library_and_leaves_no_scratch_files(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    done = command("run", "demo", "--set=engine=fast", "--out", tmp_path / "out")
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "numba" in loaded
    assert not loaded & {"lisainstrument", "scipy.stats", "pandas", "distributed"}
    assert b"/FontFile2" in (tmp_path / "out/figures/asd.pdf").read_bytes()
    assert not list((tmp_path / "scratch").iterdir())
