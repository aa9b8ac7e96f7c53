"""Refuse shared predictors and loadings that the data could not tell from other terms."""

from collections.abc import Sequence

import numpy as np

from bayesgam.assembly.build import Assembly
from bayesgam.assembly.joint.widening import Use
from bayesgam.errors import ModelError, listing
from bayesgam.linalg.matrix import dense
from bayesgam.state import Array
from bayesgam.structure.design import flat_coefficients

_HIDDEN = 1e-7  # the share of a column that is left, below which other columns span it


def check_identified(
    name: str, shared: Assembly, uses: Sequence[tuple[str, Assembly, Use, bool]]
) -> None:
    """Each use comes with its response's name and assembly, and whether its loading is fixed."""
    structure = shared.structure
    flat = np.flatnonzero(flat_coefficients(structure, shared.priors))
    # The flat columns, and last the predictor at coefficients that have nothing special to them.
    weights = np.zeros((structure.size, len(flat) + 1))
    weights[flat, np.arange(len(flat))] = 1
    weights[:, -1] = np.random.default_rng(0).uniform(1, 2, structure.size)
    sizes = np.linalg.norm(structure.matrix("mu", shared.frame).dot(weights), axis=0)
    left = [_beyond_own_terms(assembly, use, weights / sizes) for _, assembly, use, _ in uses]

    is_seen = [np.linalg.norm(columns[:, -1]) > _HIDDEN for columns in left]
    has_scale = any(seen and use[-1] for seen, use in zip(is_seen, uses, strict=True))
    for seen, (response, _, _, is_fixed) in zip(is_seen, uses, strict=True):
        if not is_fixed and not (seen and has_scale):
            mimic = uses[0][0] if seen else response
            raise ModelError(
                f"Nothing identifies the loading of shared({name}) in {response}, since the own "
                f"terms of {mimic} can mimic all of {name}. Remove those terms, or give {name} "
                "another."
            )
    _, values, directions = np.linalg.svd(np.vstack(left)[:, :-1], full_matrices=False)
    if (lost := np.abs(directions[values < _HIDDEN]).sum(axis=0) > 1e-3).any():
        names = listing(structure.coefficient_names[place] for place in flat[lost])
        raise ModelError(
            f"Nothing identifies {names} in the shared predictor {name}, since each response that "
            "reads it has such a term of its own. Remove it from one of them."
        )


def _beyond_own_terms(assembly: Assembly, use: Use, weights: Array) -> Array:
    """The shared columns times `weights`, less what the formula's own flat columns span."""
    assert assembly.data is not None
    structure, frame = assembly.structure, assembly.frame.where(assembly.data.mass > 0)
    first = use.terms[0].places[0]
    columns = sum(p.term.block(frame) @ weights[p.places - first] for p in use.terms)
    is_flat = flat_coefficients(structure, assembly.priors)
    own = [np.ones((len(frame), int(structure.observation_model.absorbs_constant)))]
    for placed in structure.terms_of(use.predictor):
        if is_flat[placed.places].any():
            own.append(dense(placed.term.block(frame)[:, is_flat[placed.places]]))
    basis = np.linalg.qr(np.hstack(own))[0]
    return columns - basis @ (basis.T @ columns)
