"""Whether the mesh and the data of a Matérn field suit the range that was estimated."""

from collections.abc import Iterator

import numpy as np

from bayesgam.assembly.structure import Placed
from bayesgam.processes.matern import Matern
from bayesgam.processes.mesh import distance_to_segments
from bayesgam.results.fitted import Fitted
from bayesgam.state import Array
from bayesgam.terms.latent import Latent, ProcessPenalty

_EDGES_IN_RANGE = 2.5  # with fewer, the variance within a triangle is off by over a quarter
_WIDTHS_IN_RANGE = 2.0  # with more, even the farthest points have a correlation of 0.44
_LEAST_EDF = 2.0  # a field with less is all but absent, and its range means nothing
_MOST_POINTS = 2000


def has_mesh(fitted: Fitted) -> bool:
    return any(_fields(fitted))


def mesh_problems(fitted: Fitted) -> list[str]:
    problems = []
    for placed, field, estimate, points in _fields(fitted):
        if fitted.edf[placed] < _LEAST_EDF:
            continue
        if problem := _problem(field, estimate, points):
            problems.append(f"The range of {placed.label} is about {estimate:.4g}, {problem}")
    return problems


def _fields(fitted: Fitted) -> Iterator[tuple[Placed, Matern, float, Array]]:
    """Each Matérn field, with its range and some of the points that inform it."""
    for placed in fitted.structure.placed:
        term = placed.term
        if not (isinstance(term, Latent) and isinstance(term.penalty, ProcessPenalty)):
            continue
        for place, (margin, field) in enumerate(zip(term.margins, term.processes, strict=True)):
            if isinstance(field, Matern):
                x = term.penalty.with_extras(fitted.belief().hyper_centre[placed.hyper])[place][1]
                rows = np.flatnonzero(term.multiplier(fitted.frame) * fitted.used)
                chosen = np.random.default_rng(0).permutation(rows)[:_MOST_POINTS]
                yield placed, field, float(np.exp(x[0])), margin.points(fitted.frame.take(chosen))


def _problem(field: Matern, estimate: float, points: Array) -> str | None:
    mesh = field.mesh
    edge = float(np.median(mesh.side_lengths[mesh.locate(points)[0]].mean(axis=1)))
    if estimate < _EDGES_IN_RANGE * edge:
        return (
            f"and the mesh is too coarse for it: its edges at the data are about {edge:.4g} long. "
            "The range and the sd are then biased, and detail is lost. Raise k above "
            f"{field.rank:,}, or give a finer mesh, until the range spans 3 to 5 edges."
        )
    if estimate > _WIDTHS_IN_RANGE * field.diameter:
        return (
            f"far longer than the data are wide ({field.diameter:.4g}). The data cannot tell such "
            "a range from a longer one with a larger sd, nor the field's level from the intercept. "
            "The fitted values hold. Add the coordinates as linear terms, or sample with a prior "
            "for the range."
        )
    if field.loops:
        return None
    buffer = float(np.median(distance_to_segments(points, *mesh.vertices[mesh.rim.T])))
    if buffer < min(estimate, field.diameter) / 4:
        return (
            f"and half of the data lie within {buffer:.4g} of the mesh's edge, where the field's "
            "variance is up to doubled. Give a mesh with a wider buffer, or give its edge as bnd "
            "if the field really ends there."
        )
    return None
