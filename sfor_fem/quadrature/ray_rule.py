"""A rule for a piece from which a curved jump cuts a thin sliver.

Gauss points would miss the sliver, and always to the same side. So the piece is integrated along rays from
its corner that is farthest from the jump, and each ray in two parts, which meet where it crosses the jump.
"""

import functools

import numpy as np

from ..arrays import Array
from .rules import bernstein, rule_of

# A sliver may cover only part of the face that the rays end on, so they must not be too few.
_LEAST_FACE_DEGREE = 5


def ray_rule(coefficients: Array, dimension: int, degree: int) -> tuple[Array, Array]:
    """Barycentric points, indexed by point, piece and corner, and their weights.

    Args:
        coefficients: A column for each piece, in Bernstein's basis, of a quadratic that is 0 on the jump.
        dimension: That of the pieces.
        degree: The degree that is integrated exactly where there is no jump.
    """
    apex, pieces = np.abs(coefficients[: dimension + 1]).argmax(axis=0), np.arange(coefficients.shape[1])
    ends, end_weights, to_middles, to_ends = _rays(dimension, max(degree, _LEAST_FACE_DEGREE))
    # Along each ray the quadratic is start + slope·s + bend·s², and the ray is parted at its root.
    start = coefficients[apex, pieces]
    middle, end = (np.einsum("nrk,kn->rn", matrix[apex], coefficients) for matrix in (to_middles, to_ends))
    slope, bend = 4 * middle - 3 * start - end, 2 * (start + end) - 4 * middle
    root = -2 * start / (slope - np.sign(start) * np.sqrt(slope**2 - 4 * bend * start))
    root = np.where((root > 0) & (root < 1), root, 0.5)
    line = rule_of(1, degree + dimension - 1)
    along, weights = line.points[: line.count, 1, None, None], line.weights[:, None, None]
    places = np.concatenate([along * root, root + along * (1 - root)])
    weights = np.concatenate([weights * root, weights * (1 - root)]) * places ** (dimension - 1)
    origins = np.eye(dimension + 1)[apex]
    points = origins + places[..., None] * (ends[apex].swapaxes(0, 1) - origins)
    return points.reshape(-1, *origins.shape), (weights * end_weights[:, None]).reshape(-1, len(apex))


@functools.cache
def _rays(dimension: int, degree: int) -> tuple[Array, Array, Array, Array]:
    """For each corner, where its rays end; their weights; and the Bernstein basis halfway and at the ends."""
    face, corners = rule_of(dimension - 1, degree), np.eye(dimension + 1)
    ends = np.array([face.points[: face.count] @ np.delete(corners, apex, 0) for apex in range(len(corners))])
    return ends, face.weights, bernstein((ends + corners[:, None]) / 2), bernstein(ends)
