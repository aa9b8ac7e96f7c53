"""The mesh of a Matérn field, from a smooth's options: given, in a boundary, or the default."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayesgam.bases.base import BasisOptions
from bayesgam.bases.soap import read_boundary
from bayesgam.errors import DataError, FormulaError, ModelError, listing, warn
from bayesgam.processes.bounded_mesh import TangledBoundary, bounded_mesh
from bayesgam.processes.buffered_mesh import buffered_mesh
from bayesgam.processes.matern import Matern
from bayesgam.processes.mesh import Mesh, diameter
from bayesgam.state import Array

FEWEST_NODES = 30
MOST_NODES = 200_000
_FLAT = 1e-9  # a triangle's area, as a share of its longest side's square


def matern_field(points: Array, options: BasisOptions, is_product: bool) -> Matern:
    """The Matérn field on a mesh for the training points, which are rows of two coordinates."""
    label, xt = options.label, options.xt
    distinct = np.unique(points @ [1, 1j])
    places = np.column_stack([distinct.real, distinct.imag])
    if len(places) < 3:
        raise DataError(
            f"{label} has {len(places)} distinct place(s), and a field needs 3. Make a factor of "
            "the places."
        )
    for name, spread in zip(options.covariates, np.ptp(places, axis=0), strict=True):
        if spread == 0:
            raise DataError(f"{label}: '{name}' is constant. Write a smooth of the other alone.")
    _warn_of_degrees(places, options)
    if "mesh" in xt and "bnd" in xt:
        raise FormulaError(f"{label}: a mesh has its own boundary. Give mesh or bnd, but not both.")
    if options.knots is not None and ("mesh" in xt or "bnd" in xt):
        source = "mesh" if "mesh" in xt else "bnd"
        warn(f"{label}: knots have no effect, since the nodes come from {source}. Remove them.")
    loops: tuple[Array, ...] = ()
    if "bnd" in xt:
        loops, heights = read_boundary(options)
        if any(known is not None for known in heights):
            raise FormulaError(f'{label}: only bs="so" takes known values. Remove f from bnd.')
        mesh = _within_boundary(loops, _node_count(options, len(places), is_product), options)
    elif "mesh" in xt or options.knots is not None:
        mesh = _given_mesh(options) if "mesh" in xt else _joined_knots(options)
        if options.k not in (None, len(mesh.vertices)):
            warn(f"{label}: k={options.k} has no effect, since the nodes are given. Remove it.")
    else:
        mesh = buffered_mesh(places, _node_count(options, len(places), is_product))
    if (outside := mesh.locate(places)[0] < 0).any():
        raise DataError(
            f"{label}: the points {_show(places[outside])} lie outside the "
            f"{'boundary' if loops else 'mesh'}. Remove them, or widen it."
        )
    return Matern(mesh.vertices, mesh.triangles, diameter(places), loops)


def _node_count(options: BasisOptions, places: int, is_product: bool) -> int:
    """By default, a product has fewer, since it has so many for each time."""
    if options.k is None:
        return int(np.clip(2 * places, 200, 400) if is_product else np.clip(3 * places, 400, 1500))
    if options.k > MOST_NODES:
        raise ModelError(
            f"{options.label} asks for {options.k:,} nodes, and the limit is {MOST_NODES:,}. "
            "Lower k."
        )
    if options.k < FEWEST_NODES:
        warn(
            f"{options.label}: k={options.k} is too few nodes for a mesh, and was raised to "
            f"{FEWEST_NODES}."
        )
    return max(options.k, FEWEST_NODES)


def _within_boundary(loops: tuple[Array, ...], nodes: int, options: BasisOptions) -> Mesh:
    try:
        mesh = bounded_mesh(loops, nodes)
    except TangledBoundary as error:
        raise DataError(
            f"{options.label}: the boundary crosses or runs along itself near "
            f"{_show(error.point[None])}. List each loop's vertices in order, and keep the loops "
            "apart."
        ) from None
    if len(mesh.vertices) > (1.5 * nodes if options.k else 5 * nodes):
        warn(
            f"{options.label}: the mesh has {len(mesh.vertices):,} nodes and not {nodes:,}, since "
            "it follows every corner of the boundary. Simplify the boundary, or raise k."
        )
    return mesh


def _joined_knots(options: BasisOptions) -> Mesh:
    assert options.knots is not None
    knots = np.unique(options.knots, axis=0)
    try:
        mesh = Mesh(knots, scipy.spatial.Delaunay(knots - knots.mean(axis=0)).simplices)
    except scipy.spatial.QhullError:
        raise DataError(
            f"{options.label}: the knots are the mesh's nodes, and must not lie on one line. Give "
            "both coordinates of every node."
        ) from None
    return mesh.keeping(~_is_flat(mesh))


def _is_flat(mesh: Mesh) -> Array:
    return np.abs(mesh.signed_areas) <= _FLAT * mesh.side_lengths.max(axis=1) ** 2


def _given_mesh(options: BasisOptions) -> Mesh:
    try:
        vertices, triangles = _arrays(options.xt["mesh"], options.covariates)
    except (TypeError, ValueError, LookupError) as error:
        raise FormulaError(
            f'{options.label}: mesh must be {{"vertices": ..., "triangles": ...}}, with a row of '
            "2 finite coordinates for each vertex, and of 3 vertex numbers for each triangle."
        ) from error
    first = min(int(triangles.min()), 1)  # as R counts, if no corner is 0
    mesh = Mesh(vertices, triangles - first)
    if problem := _flaw(mesh, first):
        raise DataError(f"{options.label}: in the mesh, {problem}.")
    return mesh


def _arrays(given: Any, names: tuple[str, ...]) -> tuple[Array, Array]:
    if isinstance(given, scipy.spatial.Delaunay):
        given = given.points, given.simplices
    elif isinstance(given, Mapping) and "loc" in given:  # as fmesher and INLA name them
        given = given["loc"], given.get("graph", given)["tv"]
    elif isinstance(given, Mapping):
        given = given["vertices"], given["triangles"]
    vertices, triangles = given
    if isinstance(vertices, Mapping | pd.DataFrame) and all(name in vertices for name in names):
        vertices = np.column_stack([vertices[name] for name in names])
    vertices, triangles = np.array(vertices, dtype=float), np.array(triangles, dtype=float)
    if vertices.shape[1:] == (3,) and not vertices[:, 2].any():
        vertices = vertices[:, :2]
    if vertices.shape[1:] != (2,) or triangles.shape[1:] != (3,) or not len(triangles):
        raise ValueError("the wrong shape")
    if not np.isfinite(vertices).all() or not (np.abs(triangles) < 2**31).all():
        raise ValueError("not finite")
    if (triangles % 1).any():
        raise ValueError("not whole")
    return vertices, triangles.astype(int)


def _flaw(mesh: Mesh, first: int) -> str | None:
    """What is wrong with a mesh whose vertices and triangles the user counts from `first`."""
    size = len(mesh.vertices)
    if first < 0 or mesh.triangles.max() >= size:
        return f"the corners must count the {size} vertices, from 0 or from 1"
    if len(unused := np.setdiff1d(np.arange(size), mesh.triangles)):
        return f"the vertices {listing(unused + first)} belong to no triangle. Remove them"
    distinct, counts = np.unique(mesh.vertices, axis=0, return_counts=True)
    if len(distinct) < size:
        return f"the vertices {_show(distinct[counts > 1])} are listed twice. Merge them"
    if len(flat := np.flatnonzero(_is_flat(mesh))):
        return f"the triangles {listing(flat + first)} have no area. Remove them"
    # Turned anticlockwise, two neighbours run along their common edge in opposite directions.
    turned = np.where(mesh.signed_areas[:, None] > 0, mesh.triangles, mesh.triangles[:, ::-1])
    keys = turned * size + np.roll(turned, 1, axis=1)
    _, edge, uses = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
    covered = mesh.locate(mesh.centroids)[0] != np.arange(len(turned))
    if len(folded := np.flatnonzero((uses[edge] > 1).reshape(-1, 3).any(axis=1) | covered)):
        return f"the triangles {listing(folded + first)} overlap others. Check their corners"
    return None


def _show(points: Array) -> str:
    return listing((f"({east:.7g}, {north:.7g})" for east, north in points), 4)


def _warn_of_degrees(places: Array, options: BasisOptions) -> None:
    for order in ([0, 1], [1, 0]):
        names = [options.covariates[place] for place in order]
        if _look_like_degrees(places[:, order], names, is_swapped=order[0] == 1):
            ratio = np.cos(np.radians(np.abs(places[:, order[1]]).max()))
            warn(
                f"{options.label}: {names[0]} and {names[1]} look like degrees of longitude and "
                "latitude over a large area. The field takes them as equal lengths, but a degree "
                f"of longitude is as little as {ratio:.2f} of one of latitude there. Project them "
                'to kilometres, or use bs="sos". If they are lengths, end their names in _km or _m.'
            )
            return


def _look_like_degrees(places: Array, names: list[str], is_swapped: bool) -> bool:
    """Whether the columns may be longitude and latitude, and span 5 degrees or more."""
    (west, south), (east, north) = places.min(axis=0), places.max(axis=0)
    width, height = east - west, north - south
    if (
        west < -180
        or east > 360
        or width > 360
        or max(-south, north) > 90
        or max(width, height) < 5
    ):
        return False
    words = [set(re.findall("[a-z]+", name.lower())) for name in names]
    if (words[0] | words[1]) & {"km", "m", "utm"}:
        return False
    if words[0] & {"lon", "long", "lng", "longitude"} and words[1] & {"lat", "latitude"}:
        return True
    if is_swapped and west > -90:
        return False
    # Lengths this small are measured from a corner or the middle of the data, or alike both ways.
    is_global = width > 300 and south < -45 and north > 45
    off_equator = south > 10 or north < -10
    from_origin = abs(west) < 0.1 * width or abs(west + east) < 0.1 * width
    alike = abs(west - south) + abs(east - north) < 0.5 * max(width, height)
    return bool(is_global or (off_equator and not from_origin and not alike))
