"""Cuts a reference cell into smaller ones. Their corners are whole numbers, in steps along an edge."""

import itertools

import basix
import numpy as np

from ..arrays import Array, Indices


def lattice_points(shape: basix.CellType, steps: int) -> Array:
    """Evenly spaced points of a reference cell, in the order of the nodes of a Lagrange element."""
    return basix.create_element(basix.ElementFamily.P, shape, steps, basix.LagrangeVariant.equispaced).points


def small_simplices(dimension: int, steps: int, *, of_simplex: bool) -> Indices:
    """The corners of the simplices that fill a simplex or a cube, by Kuhn's rule."""
    # Each path along the edges of a small cube, from one corner to the opposite one, spans a simplex.
    moves = np.array(list(itertools.permutations(np.eye(dimension, dtype=int))))
    paths = np.pad(moves.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    corners = (_origins(dimension, steps)[:, None, None] + paths).reshape(-1, dimension + 1, dimension)
    if not of_simplex:
        return corners
    # This shear turns the part of the cube where x ≥ y ≥ z into the reference simplex.
    sheared = -np.diff(corners, axis=2, append=0)
    return sheared[(sheared >= 0).all(axis=(1, 2))]


def small_copies(nodes: Array, steps: int, *, of_simplex: bool) -> Array:
    """For each of the small cells that fill a cell of the same shape, where the cell's `nodes` lie in it."""
    dimension = nodes.shape[1]
    if not of_simplex:
        return np.asarray(nodes + _origins(dimension, steps)[:, None], dtype=float)
    corners = small_simplices(dimension, steps, of_simplex=True)
    return np.asarray(corners[:, :1] + nodes @ (corners[:, 1:] - corners[:, :1]), dtype=float)


def rows_of(points: Array | Indices, among: Array) -> Indices:
    """The row of `among` that each point is. Both hold whole numbers, but for rounding."""
    wanted, known = (np.rint(each).astype(int) for each in (points, among))
    rows = np.full(known.max(axis=0) + 1, -1)
    rows[tuple(known.T)] = np.arange(len(known))
    return rows[tuple(np.moveaxis(wanted, -1, 0))]


def _origins(dimension: int, steps: int) -> Indices:
    return np.array(list(itertools.product(range(steps), repeat=dimension)))
