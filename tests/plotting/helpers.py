"""Ways to read a figure, and some shapes to draw."""

import matplotlib.pyplot as plt
import numpy as np

from geomstats_ccm import PGA
from tests.helpers import everyday

SPACE, SHAPES = everyday("outlines")
FIT = PGA(SPACE, 3).fit(SHAPES)
ILL = np.arange(40) < 15


def all_labelled(ax, label):
    """The artists with this label. An underscore before it only keeps one out of legends."""
    return [each for each in ax.get_children() if str(each.get_label()).removeprefix("_") == label]


def labelled(ax, label):
    (artist,) = all_labelled(ax, label)
    return artist


def rows_in(ax):
    """Where a plot without classes has put its rows."""
    return np.asarray(labelled(ax, "rows").get_offsets())


def texts(artists):
    return [each.get_text().strip().replace("−", "-") for each in artists if each.get_text()]


def drawn(line):
    """The points of a line, without its gaps."""
    points = np.transpose(line.get_data_3d() if line.axes.name == "3d" else line.get_data())
    return points[~np.isnan(points).any(axis=1)]


def strokes(line):
    """The pieces of a path with gaps."""
    path = line.get_xydata()
    return path.reshape(np.isnan(path[:, 0]).sum(), -1, 2)[:, :-1]


def in_column(height=3.0):
    return plt.figure(figsize=(3.4, height), layout="constrained").add_subplot()


def assert_readable(ax):
    """No words overlap, and none leave the figure."""
    ax.figure.canvas.draw()
    low, high = sorted(ax.get_ylim())
    rows = [each for each in ax.get_yticklabels() if low <= each.get_position()[1] <= high]
    words = [*ax.texts, *rows, ax.xaxis.label, *(ax.get_legend().texts if ax.get_legend() else ())]
    boxes = [each.get_window_extent().padded(-0.5) for each in words if each.get_text()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    page = ax.figure.bbox.padded(1)
    assert all(page.contains(*box.p0) and page.contains(*box.p1) for box in boxes)
