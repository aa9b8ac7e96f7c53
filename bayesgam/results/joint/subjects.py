"""The effects of subjects that are taken as new, given their rows in several responses.

At each draw of all else, a subject's effects are roots times standard normal variables z. Their
distribution given the subject's rows is approximated by Laplace's method, and then corrected by
importance weights. Those give the subject's marginal likelihood too.
"""

import functools
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.observed import Observations
from bayesgam.fitted.belief import population_root
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.scalar_belief import with_uncertain_scalars
from bayesgam.observations.model import RowData
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.populations import sobol_points
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.tables.table import Table
from bayesgam.terms.grouping import Grouping

_STEP = 1e-3  # of a finite difference in z
_MOST_STEPS = 60  # of Newton's method
_MOST_CUTS = 8  # of one of its steps
_NEAR = 0.1  # the squared distance from a mode, in sds, at which one more step is enough
_CANDIDATES = 24  # for each draw, among which the weights choose
_DF = 8.0  # of the t distribution that proposes them
_HERMITE_POINTS = {1: 9, 2: 5, 3: 4, 4: 3}  # along each axis, by the length of z
_BLOCK = 200_000  # rows times draws, in memory at once


@dataclass(frozen=True)
class SubjectRows:
    """Some rows of one response: the data's columns, the variables, and the responses."""

    table: Table
    frame: Table
    data: Observations
    subjects: Array  # the number of each row's subject


def subject_terms(fitted: Fitted, factors: tuple[str, ...]) -> list[Placed]:
    """The random terms that give each level of these factors its own effects."""
    return [p for p in fitted.structure.placed if p.term.effects and p.group_variables == factors]


class _Response:
    """One response's fit, with other groups in the place of the subjects that it was fitted to."""

    def __init__(
        self, fitted: Fitted, grouping: Grouping, seed: int, draws: Array | slice, name: str
    ) -> None:
        old, belief = fitted.structure, with_uncertain_scalars(fitted, fitted.belief(seed=seed))
        own = subject_terms(fitted, grouping.variables)
        changed = {placed.term: placed.term.for_groups(grouping) for placed in own}
        changed |= {p.term: replace(p.term, warp=None) for p in old.placed if p.warp}  # type: ignore[call-arg]
        self.fitted, self.structure = fitted, old.with_terms(changed)
        self.hyper = belief.hyper[draws]
        self.weights = np.zeros((self.structure.size, len(self.hyper)))
        self.terms: list[tuple[object, Array, Array]] = []  # each one's source, places and roots
        for before, after in zip(old.placed, self.structure.placed, strict=True):
            if before not in own:
                self.weights[after.places] = belief.column_weights[before.places][:, draws]
                continue
            assert before.term.population is not None
            source = before.term.population.source or (name, before.label)
            self.terms.append((source, after.places, population_root(before, self.hyper)))

    def rows(self, given: SubjectRows) -> RowLikelihood:
        structure, frame = self.structure, given.frame
        matrices = {name: structure.matrix(name, frame) for name in structure.named}
        data = RowData(given.table, frame, given.data, matrices, structure.offsets(frame))
        return structure.observation_model.rows(structure, data)

    def weights_at(self, z: Mapping[object, Array], draws: Array) -> Array:
        """All column weights by `draws`, where each source has subjects by draws by variables."""
        weights = self.weights[:, draws]
        for source, places, roots in self.terms:
            effects = np.einsum("def,sdf->sed", roots[draws], z[source])
            weights[places] = effects.reshape(len(places), -1)
        return weights


class Subjects:
    """`fits` are the responses that have subjects' effects, and `rows` what is known of them."""

    def __init__(
        self,
        fits: Mapping[str, Fitted],
        rows: Mapping[str, SubjectRows],
        grouping: Grouping,
        seed: int = 0,
        draws: Array | slice = slice(None),
    ) -> None:
        self.count = len(grouping.members)
        self._responses = {k: _Response(fit, grouping, seed, draws, k) for k, fit in fits.items()}
        self._draws = np.arange(len(next(iter(self._responses.values())).hyper))
        widths = {
            source: roots.shape[-1]
            for response in self._responses.values()
            for source, _, roots in response.terms
        }
        edges = np.cumsum([0, *widths.values()])
        self._spans = dict(zip(widths, map(slice, edges[:-1], edges[1:]), strict=True))
        self.width = int(edges[-1])
        self._rows = []
        for name, given in rows.items():
            places = given.subjects, np.arange(len(given.subjects))
            sums = sparse.csr_array((np.ones(len(places[1])), places), (self.count, len(places[1])))
            self._rows.append((self._responses[name], self._responses[name].rows(given), sums))

    @np.errstate(all="ignore")
    def _log_density(self, z: Array, draws: Array) -> Array:
        """Of each subject's rows and z, which is subjects by `draws` by variables."""
        total = -np.sum(z**2, axis=-1) / 2 - self.width * np.log(2 * np.pi) / 2
        for response, rows, sums in self._rows:
            thetas = response.hyper.T[response.structure.first_scalar :]
            for some in spans(len(draws), _BLOCK // len(rows.data) // 8 + 1):
                by_source = {source: z[:, some, span] for source, span in self._spans.items()}
                weights = response.weights_at(by_source, draws[some])
                at = rows.at_draws(weights, thetas[:, draws[some]])
                total[:, some] += sums @ rows.log_densities(NumericOps, at).T
        return np.nan_to_num(total, nan=-1e300, neginf=-1e300)

    def _derivatives(self, z: Array, value: Array, draws: Array) -> tuple[Array, Array]:
        """The gradient and minus the Hessian, by finite differences about a known `value`."""
        steps = _STEP * np.eye(self.width)
        up, down = (
            np.stack([self._log_density(z + sign * step, draws) - value for step in steps], axis=-1)
            for sign in (1, -1)
        )
        hessian = (up + down)[..., None] * np.eye(self.width)
        for a, b in itertools.combinations(range(self.width), 2):
            both = self._log_density(z + steps[a] + steps[b], draws) - value
            hessian[..., a, b] = hessian[..., b, a] = both - up[..., a] - up[..., b]
        return (up - down) / (2 * _STEP), -hessian / _STEP**2

    def _newton(self, z: Array, draws: Array) -> tuple[Array, Array]:
        """Each subject's mode at each draw, and a root of the covariance about it."""
        value = self._log_density(z, draws)
        for _ in range(_MOST_STEPS):
            gradient, hessian = self._derivatives(z, value, draws)
            curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian).clip(-1e100, 1e100))
            root = axes / np.sqrt(np.maximum(curvatures, 0.5))[..., None, :]
            step = np.einsum("...ij,...kj,...k->...i", root, root, gradient)
            if not (is_far := np.sum(step * gradient, axis=-1) > _NEAR).any():
                return z + step, root
            start, is_searching = z, is_far
            for share in 0.25 ** np.arange(_MOST_CUTS):
                trial = self._log_density(start + share * step, draws)
                is_better = is_searching & (trial > value)
                z = np.where(is_better[..., None], start + share * step, z)
                value, is_searching = np.where(is_better, trial, value), is_searching & ~is_better
                if not is_searching.any():
                    break
            if (is_searching == is_far).all():
                break
        return z, root

    @functools.cached_property
    def _laplace(self) -> tuple[Array, Array]:
        """`_newton` at all draws, from the modes at the first."""
        first = self._newton(np.zeros((self.count, 1, self.width)), self._draws[:1])[0]
        return self._newton(np.repeat(first, len(self._draws), axis=1), self._draws)

    def log_likelihoods(self) -> Array:
        """Of each subject's rows with its effects integrated out, as subjects by draws."""
        if not self.width:
            return self._log_density(np.zeros((self.count, len(self._draws), 0)), self._draws)
        modes, root = self._laplace
        total = np.full(modes.shape[:2], -np.inf)
        for point, weight in _rule(self.width):
            values = self._log_density(modes + root @ point, self._draws)
            total = np.logaddexp(total, values + np.log(weight) + point @ point / 2)
        return total + np.linalg.slogdet(root)[1] + self.width * np.log(2 * np.pi) / 2

    def fits(self, generator: np.random.Generator, names: Iterable[str]) -> dict[str, Fitted]:
        """Some responses' fits, which know the subjects, with one z for each draw."""
        modes, root = self._laplace
        chosen, best = modes, np.full(modes.shape[:2], -np.inf)
        for _ in range(_CANDIDATES):
            noise = generator.standard_normal(modes.shape)
            noise /= np.sqrt(generator.chisquare(_DF, (*modes.shape[:2], 1)) / _DF)
            proposal = -(_DF + self.width) / 2 * np.log1p(np.sum(noise**2, axis=-1) / _DF)
            z = modes + (root @ noise[..., None])[..., 0]
            # The greatest of these picks a candidate in proportion to its weight.
            score = self._log_density(z, self._draws) - proposal + generator.gumbel(size=best.shape)
            chosen, best = np.where((score > best)[..., None], z, chosen), np.maximum(best, score)
        by_source = {source: chosen[..., span] for source, span in self._spans.items()}
        found = {}
        for name in names:
            response = self._responses[name]
            weights = response.weights_at(by_source, self._draws).T
            draws = Draws(weights[None], response.hyper[None], np.empty(0), {})
            found[name] = replace(response.fitted, structure=response.structure, result=draws)
        return found


def _rule(width: int) -> Iterable[tuple[Array, float]]:
    """Points and weights for the mean of a smooth function of standard normal variables."""
    if width not in _HERMITE_POINTS:
        return [(point, 1 / len(sobol_points(width))) for point in sobol_points(width)]
    nodes, weights = special.roots_hermitenorm(_HERMITE_POINTS[width])
    places = map(list, itertools.product(range(len(nodes)), repeat=width))
    return [(nodes[k], float(np.prod(weights[k] / weights.sum()))) for k in places]
