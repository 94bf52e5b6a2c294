"""The line or the plane that a picture shows, as plain arrays."""

from typing import Final, NamedTuple

import numpy as np

from ..arrays import Array, Indices

# A field is at rest where it is this close to its background, as a share of its largest departure.
_AT_REST = 0.002
# A departure below this share of the field's size is too faint to decide what is shown.
_FAINT = 1e-6
# An axis is cut down to the action if that takes up less than this share of it.
_CLOSE_UP = 0.05
# The room that a close-up leaves on each side, as a share of the action.
_MARGIN: Final = 0.2


class Window(NamedTuple):
    """The lowest and the highest coordinate shown, on each axis."""

    low: Array
    high: Array


class Canvas(NamedTuple):
    """Segments or triangles, at whose corners the fields are known.

    Attributes:
        names: Those of the fields.
        axes: The names of the axes.
        points: The corners.
        pieces: For each segment or triangle, its rows of `points`. Later ones cover earlier ones.
        cells: For each piece, the cell of the mesh that it belongs to.
        diameters: Those of the cells.
        caption: Where the plane lies, in 3D, or from where a curved surface is seen.
    """

    names: list[str]
    axes: list[str]
    points: Array
    pieces: Indices
    cells: Indices
    diameters: Array
    caption: str

    @property
    def whole(self) -> Window:
        if not len(self.points):
            # The plane passes between two bodies, and meets neither.
            return Window(np.zeros(2), np.ones(2))
        return Window(self.points.min(axis=0), self.points.max(axis=0))

    def close_up(self, values: Array) -> Window | None:
        """Where the fields depart from their background, if that is too small to see in the whole.

        `values` is indexed by field, frame and point.
        """
        if not len(self.points):
            return None
        is_active = np.zeros(len(self.points), dtype=bool)
        for frames in values:
            departures = np.abs(frames - self._backgrounds(frames))
            largest = departures.max(axis=1, keepdims=True)
            is_visible = largest > _FAINT * np.abs(frames).max()
            is_active |= (is_visible & (departures > _AT_REST * largest)).any(axis=0)
        if not is_active.any():
            return None
        active = self.points[self.pieces[is_active[self.pieces].any(axis=1)].ravel()]
        whole, width = self.whole, np.ptp(active, axis=0)
        is_narrow = width < _CLOSE_UP * (whole.high - whole.low)
        if not is_narrow.any():
            return None
        margin = np.where(is_narrow, _MARGIN * width, np.inf)
        low, high = active.min(axis=0) - margin, active.max(axis=0) + margin
        return Window(np.maximum(low, whole.low), np.minimum(high, whole.high))

    def left_to_right(self) -> Indices:
        """The points of a line, segment by segment, so that a jump between two segments is drawn upright."""
        x = self.points[:, 0]
        ends = np.take_along_axis(self.pieces, np.argsort(x[self.pieces], axis=1), axis=1)
        return ends[np.argsort(x[ends].sum(axis=1))].ravel()

    def _backgrounds(self, frames: Array) -> Array:
        """For each frame, the median of the field over the length or the area."""
        corners = self.points[self.pieces]
        sizes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        weights = np.bincount(self.pieces.ravel(), np.repeat(sizes, self.pieces.shape[1]), len(self.points))
        order = np.argsort(frames, axis=1)
        middle = (weights[order].cumsum(axis=1) >= weights.sum() / 2).argmax(axis=1, keepdims=True)
        return np.take_along_axis(frames, np.take_along_axis(order, middle, axis=1), axis=1)


def line_canvas(x: Array) -> Canvas:
    """Ascending points, joined by segments."""
    segments = np.arange(len(x) - 1)
    return Canvas(
        ["u"], ["x"], x[:, None], np.column_stack([segments, segments + 1]), segments, np.diff(x), ""
    )
