"""Whether the mesh and the data of a Matérn field suit the range that was estimated."""

from collections.abc import Iterator

import numpy as np
import scipy

from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.placed import Placed
from bayesgam.processes.matern import Matern
from bayesgam.processes.mesh import distance_to_segments
from bayesgam.state import Array
from bayesgam.terms.latent import mesh_field
from bayesgam.terms.multipliers import multiplier_at

_EDGES_IN_RANGE = 2.5  # with fewer, the variance within a triangle is off by over a quarter
_WIDTHS_IN_RANGE = 2.0  # with more, even the farthest points have a correlation of 0.44
_LEAST_EDF = 2.0  # a field with less is all but absent, and its range means nothing
_SIGNIFICANT = 3.5  # a z statistic
_LEAST_CORRELATION = 0.15
_MOST_POINTS = 2000


def has_mesh(fitted: Fitted) -> bool:
    """Whether any term has a Matérn field."""
    return any(_fields(fitted))


def mesh_problems(fitted: Fitted) -> list[str]:
    """A message for each field whose mesh or data do not suit it."""
    problems = []
    for placed, field, estimate, points in _fields(fitted):
        mesh = field.mesh
        edge = float(np.median(mesh.side_lengths[mesh.locate(points)[0]].mean(axis=1)))
        is_seen = fitted.edf[placed] >= _LEAST_EDF
        is_short = is_seen and estimate < _EDGES_IN_RANGE * edge
        if not is_short and (correlation := _missed_correlation(fitted, placed, field, edge)):
            problems.append(
                f"The mesh of {placed.label} is too coarse: the residuals of neighbours that are "
                f"closer than its edges ({edge:.4g}) have the correlation {correlation:.2f}. That "
                f"detail is lost, and is taken for noise. Raise k above {field.rank:,}, or give a "
                "finer mesh."
            )
        elif is_seen and (problem := _problem(field, estimate, points, edge)):
            problems.append(f"The range of {placed.label} is about {estimate:.4g}, {problem}")
    return problems


def _missed_correlation(fitted: Fitted, placed: Placed, field: Matern, edge: float) -> float:
    """The correlation of residuals at places within one edge, or 0 unless it is significant.

    A mesh far too coarse for a field loses it whole, and its range then says nothing.
    """
    term, frame = placed.term, fitted.used_frame
    model = fitted.observation_model
    if (
        model.time_variables
        or model.outcomes is not None
        or placed.predictor != model.parameters.mu
    ):
        return 0.0
    rows = np.flatnonzero(multiplier := multiplier_at(term.by, frame))
    with np.errstate(all="ignore"):
        residuals = np.nan_to_num(model.score_residuals(fitted.data, fitted.at)[:, 0] * multiplier)[
            rows
        ]
    # Rows at different times of a product are set too far apart to be neighbours.
    parts = [
        points if margin.basis is field else 2 * edge * np.unique(points, return_inverse=True)[1]
        for margin in term.margins
        for points in [margin.points(frame.take(rows))]
    ]
    places, place = np.unique(np.column_stack(parts), axis=0, return_inverse=True)
    values = np.bincount(place.ravel(), residuals) / np.sqrt(np.bincount(place.ravel()))
    distances, nearest = scipy.spatial.KDTree(places).query(places, [2])
    pairs = np.column_stack([np.arange(len(places)), nearest])[distances[:, 0] < edge]
    first, second = values[np.unique(np.sort(pairs, axis=1), axis=0).T]
    if first @ second <= _SIGNIFICANT * np.linalg.norm(first * second):
        return 0.0
    correlation = float(first @ second / np.linalg.norm(first) / np.linalg.norm(second))
    return correlation if correlation > _LEAST_CORRELATION else 0.0


def _fields(fitted: Fitted) -> Iterator[tuple[Placed, Matern, float, Array]]:
    """Each Matérn field, with its range and some of the points that inform it."""
    for placed in fitted.structure.placed:
        if field := mesh_field(placed.term):
            estimate = field.range(fitted.belief().hyper_centre[placed.hyper])
            rows = np.flatnonzero(multiplier_at(placed.term.by, fitted.frame) * fitted.used)
            chosen = np.random.default_rng(0).permutation(rows)[:_MOST_POINTS]
            yield placed, field.matern, estimate, field.margin.points(fitted.frame.take(chosen))


def _problem(field: Matern, estimate: float, points: Array, edge: float) -> str | None:
    """What is wrong with a field's estimated range, as the end of a sentence, or None."""
    mesh = field.mesh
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
