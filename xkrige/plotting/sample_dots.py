"""Samples as dots on a panel, thinned so that they never bury the map."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection

from xkrige.plotting.sample_marks import SampleMarks
from xkrige.system.sources import evenly_spaced

# Diameters, in points.
_LARGEST_DOT = 5.0
_SMALLEST_DOT = 3.0
_PLAIN_DOT = 2.2
# The most of a panel that the dots may cover.
_MAX_COVER = 0.08
# Boxes for thinning grow by this factor until few enough of them hold a sample.
_GROWTH = 1.15
_MAX_ON_PROFILE = 500
_THINNING_NOTE = "Crowded samples are thinned."

_LUMINANCE = np.array([0.3, 0.59, 0.11])
_DARK = 0.3
_LIGHT_RIM = (1, 1, 1, 0.6)
_DARK_RIM = (0, 0, 0, 0.8)


def draw_dots(
    axes: Axes, x: np.ndarray, y: np.ndarray, marks: SampleMarks, cells: Collection | None
) -> None:
    """In the colours of `cells`, or plain without them. Those beyond the view are left out."""
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    axes.apply_aspect()
    to_points = 72 / axes.figure.dpi
    width, height = np.multiply(axes.bbox.size, to_points)
    on_paper = (axes.transData.transform(np.column_stack([x, y])) - axes.bbox.p0) * to_points
    in_view = np.flatnonzero(((on_paper >= -1) & (on_paper <= [width + 1, height + 1])).all(axis=1))
    room = _MAX_COVER * width * height / (np.pi / 4)
    diameter = float(np.clip(np.sqrt(room / max(len(in_view), 1)), _SMALLEST_DOT, _LARGEST_DOT))
    rows = in_view[_thinned(on_paper[in_view], diameter, int(room / _SMALLEST_DOT**2))]
    is_thinned = len(rows) < len(in_view) or marks.is_partial
    if cells is None and is_thinned:  # They would seem to be all that the deviation rests on.
        return
    if cells is None or marks.values is None:
        size = min(_PLAIN_DOT, 0.6 * diameter) ** 2
        axes.scatter(x[rows], y[rows], s=size, c="white", edgecolors="black", linewidths=0.25)
    else:
        _draw_in_colour(axes, x[rows], y[rows], marks.values[rows], diameter, cells)
    if is_thinned:
        _note_thinning(axes)


def _draw_in_colour(
    axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, diameter: float, cells: Collection
) -> None:
    """A dot has much the colour of the map around it, so only its rim shows it."""
    is_dark = cells.to_rgba(values)[:, :3] @ _LUMINANCE < _DARK
    rims = np.where(is_dark[:, None], _LIGHT_RIM, _DARK_RIM)
    dots = axes.scatter(x, y, s=diameter**2, c=values)
    dots.set(cmap=cells.cmap, norm=cells.norm, edgecolor=rims, linewidth=0.1 * diameter)


def _thinned(on_paper: np.ndarray, side: float, max_count: int) -> np.ndarray:
    """One from each box, so that a lone sample always stays and only crowds are thinned."""
    rows = np.arange(len(on_paper))
    # The first of each box would all lie at one of its edges, if the samples are in order.
    shuffled = np.random.default_rng(0).permutation(rows)
    while len(rows) > max(max_count, 1):
        boxes = np.floor(on_paper[shuffled] / side).astype(int)
        rows = shuffled[np.unique(boxes[:, 0] * 2**20 + boxes[:, 1], return_index=True)[1]]
        side *= _GROWTH
    return np.sort(rows)


def _note_thinning(axes: Axes) -> None:
    """Once, in the figure's corner."""
    figure = axes.figure.figure
    if not any(text.get_text() == _THINNING_NOTE for text in figure.texts):
        figure.text(0.995, 0.005, _THINNING_NOTE, ha="right", va="bottom", size=7, color="0.35")


def draw_on_profile(axes: Axes, x: np.ndarray, values: np.ndarray | None) -> None:
    """At the height of their values, or without those as ticks along the foot of the panel."""
    left, right = sorted(axes.get_xlim())
    axes.set_xlim(axes.get_xlim())
    in_view = np.flatnonzero((x >= left) & (x <= right))
    rows = in_view[evenly_spaced(len(in_view), _MAX_ON_PROFILE)]
    if values is not None:
        axes.scatter(x[rows], values[rows], s=8, c="black", linewidths=0, zorder=1.5)
        return
    foot = axes.get_xaxis_transform()
    axes.scatter(
        x[rows], np.full(len(rows), 0.02), s=20, c="black", marker="|", lw=0.5, transform=foot
    )
