"""Find an offset that the response contradicts, such as an exposure that lacks its log.

An offset has no coefficient that could shrink it. A wrong one therefore ruins all other estimates,
or makes the likelihood overflow, and nothing in the results points to it.
"""

import contextlib
import re
from collections.abc import Iterator

import numpy as np
import scipy

from bayesgam.assembly.build import Assembly
from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import ModelError, warn
from bayesgam.families.observed import Observations
from bayesgam.linalg.matrix import dense
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.table import Table

# The range of an offset, in typical effects, from which it is tried against the data.
_WIDE = 15.0
_WIDE_FOR_EXPOSURE = 2.5
_OVERFLOWING = 20.0  # from which it is doubted even if the data cannot be asked
_WORSE = 10.0  # the loss of log likelihood that counts against an offset
_MOST_ROWS = 2000


@contextlib.contextmanager
def minding_offsets(assembly: Assembly) -> Iterator[None]:
    """Warn of doubtful offsets before a fit, and name them in its error if the fit then fails."""
    doubts = " ".join(doubtful_offsets(assembly))
    if doubts:
        warn(doubts)
    try:
        yield
    except (ArithmeticError, RuntimeError, ValueError) as error:
        if not doubts:
            raise
        raise ModelError(f"The model cannot be fitted. {doubts}") from error


def doubtful_offsets(assembly: Assembly) -> Iterator[str]:
    """A message for each formula whose offset is wide, and makes the fit much worse."""
    structure, data = assembly.structure, assembly.data
    for parameter in structure.parameters.linked:
        predictor = structure.named[parameter]
        if data is None or not predictor.offsets:
            continue
        offset = predictor.written_offset(assembly.frame)
        rows = _some_rows(offset, np.flatnonzero(data.mass > 0))
        frame, offset = assembly.frame.take(rows), offset[rows]
        with np.errstate(all="ignore"):
            if message := _doubt(structure, parameter, frame, data.take(rows), offset):
                yield message


def _some_rows(offset: Array, rows: Array) -> Array:
    """Evenly spaced in the order of the offset, from its least value to its greatest."""
    places = np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).round().astype(int)
    return rows[np.argsort(offset[rows], kind="stable")[places]]


def _doubt(
    structure: Structure, parameter: str, frame: Table, data: Observations, offset: Array
) -> str | None:
    family, predictor = structure.family, structure.named[parameter]
    links = {p.name: p.link for p in family.parameters}
    model = structure.observation_model
    link = family.link if predictor is structure.mu_predictor else links[parameter]
    spread = model.response_spread(parameter, data)
    unit = (predictor.spread if spread is None else spread) or 1.0
    name = " + ".join(predictor.offsets)
    is_logged = re.search(r"(?i)log|(?<![a-z])ln", name)
    may_be_exposure = link in ("log", "cloglog") and offset.min() >= 0 and not is_logged
    least = _WIDE_FOR_EXPOSURE if may_be_exposure else _WIDE
    if np.ptp(np.append(offset, 0)) < least * unit:
        return None
    left = _unabsorbed(structure, parameter, frame, offset)
    width = np.ptp(np.append(left, 0)) / unit
    if width < least:
        return None
    if model.time_variables:  # so that a row's likelihood needs more than its parameters
        is_worse = width > _OVERFLOWING
    else:
        without = _best_log_likelihood(structure, parameter, data, 0 * offset, unit)
        is_worse = _best_log_likelihood(structure, parameter, data, left, unit) < without - _WORSE
    if not is_worse:
        return None
    mend = f"Check its units, or write {name} as an ordinary term."
    if may_be_exposure:
        mend = f"If it is an exposure, write offset(log({name}))."
    return (
        f"offset({name}) runs from {offset.min():.4g} to {offset.max():.4g}, which is far more "
        f"than the data bear out, so it distorts all estimates. An offset is added on the scale of "
        f"the link, which is {link}. {mend}"
    )


def _unabsorbed(structure: Structure, parameter: str, frame: Table, offset: Array) -> Array:
    """The part of an offset that the unpenalized coefficients of its formula cannot take back."""
    terms = [term for term in structure.named[parameter].terms if term.free]
    constant = np.full((len(frame), 1), float(structure.observation_model.absorbs_constant))
    columns = np.hstack([constant, *(dense(term.block(frame)[:, : term.free]) for term in terms)])
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    return offset - columns @ np.linalg.lstsq(columns, offset)[0]


def _best_log_likelihood(
    structure: Structure, parameter: str, data: Observations, offset: Array, unit: float
) -> float:
    """With only an intercept and this offset in one formula, and other parameters at a guess."""
    family = structure.family
    linear = structure.observation_model.first_values(data)
    linear["mu"] = family.transform(np.average(family.start(data), weights=data.mass))
    rows = {key: np.full(len(data), value) for key, value in linear.items()}

    def loss(shift: float) -> float:
        at = family.at(rows | {parameter: rows[parameter] + offset + shift})
        total = np.sum(family.log_density(NumericOps, data, at))
        return -float(total) if np.isfinite(total) else 1e300

    shifts = np.linspace(-offset.max() - 3 * unit, -offset.min() + 3 * unit, 25)
    best, step = min(shifts, key=loss), shifts[1] - shifts[0]
    found = scipy.optimize.minimize_scalar(loss, bounds=(best - step, best + step))
    return -min(found.fun, loss(best))
