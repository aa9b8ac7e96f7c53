"""Any family's response, known in some rows only to lie in a range, or recorded only within one.

Every bound belongs to its range: a count that is censored to the right at 5 is 5 or more.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.observed import INTERVAL, LEFT, RIGHT, SEEN, Observations, Values
from bayesgam.families.wrappers.ranges import Range, draw_within, log_probability, share_upto
from bayesgam.families.wrappers.wrapper import Wrapper
from bayesgam.state import Array, frozen

_CLIMBS = 80  # steps towards a row's best η


@frozen("family censored")
class Censored(Wrapper):
    """A row's likelihood is its density, or its range's probability, over that of its truncation.

    `expectation` and `variance` stay those of the latent response.
    """

    truncated: bool = False  # whether new responses have bounds too, and so another mean

    @property
    def joint_uncertainty(self) -> bool:  # type: ignore[override]
        return not self.inner.paired_bounds  # mgcv's families keep mgcv's intervals

    @property
    def has_mean(self) -> bool:  # type: ignore[override]
        return self.inner.has_mean and not self.truncated

    def _truncation(self, data: Observations) -> Range:
        return Range.including(self.inner, data, data.lowest, data.highest)

    def _censoring(self, data: Observations) -> tuple[Array, Range]:
        """Which rows are censored, and their ranges within the truncation. Others have no ends."""
        side = np.broadcast_to(data.side, data.y.shape)
        is_censored = side != SEEN
        if not self.discrete:  # "1 or more", of a share, is the point mass at 1
            is_censored &= (side != RIGHT) | self.allows(np.nextafter(data.y, np.inf))
        least = np.maximum(np.where(side == LEFT, -np.inf, data.y), data.lowest)
        ends = np.select([side == LEFT, side == INTERVAL], [data.y, data.upper], np.inf)
        most = np.minimum(ends, data.highest)
        return is_censored, Range.including(
            self.inner,
            data,
            np.where(is_censored, least, -np.inf),
            np.where(is_censored, most, np.inf),
        )

    def _plausible(self, data: Observations) -> Observations:
        """The rows with a value of the support where censored, since a bound need not be one."""
        is_censored = np.not_equal(data.side, SEEN)
        y = np.where(np.equal(data.side, INTERVAL), (data.y + data.upper) / 2, data.y)
        if self.discrete:
            counts = np.clip(np.round(y * data.size), 0, data.size if self.has_trials else None)
            return replace(data, y=np.where(is_censored, counts / data.size, y))
        is_allowed = self.allows(y)
        usual = np.median(y[is_allowed]) if is_allowed.any() else 0.5
        return replace(data, y=np.where(is_allowed, y, usual))

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        is_censored, ranges = self._censoring(data)
        truncation = self._truncation(data)
        data = self._plausible(data)
        repeats = data.weights if self.repeats_rows else 1.0
        density = repeats * log_probability(ops, self.inner, data, at, ranges)
        if not is_censored.all():
            density = ops.where(is_censored, density, self.inner.log_density(ops, data, at))
        return density - repeats * log_probability(ops, self.inner, data, at, truncation)

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        """P(Y < y) and P(Y ≤ y), which for a censored row are at the two ends of its range."""
        is_censored, ranges = self._censoring(data)
        truncation = self._truncation(data)
        data = self._plausible(data)
        at_y = Range.including(self.inner, data, data.y, data.y)
        ends = (
            np.where(is_censored, ranges.after, at_y.after),
            np.where(is_censored, ranges.upto, at_y.upto),
        )
        below, upto = (share_upto(self.inner, data, at, truncation, end) for end in ends)
        return below, upto

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        """New responses, which lie within the truncation and are never censored."""
        return draw_within(generator, self.inner, data, at, self._truncation(data))

    def completed(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        is_censored, ranges = self._censoring(data)
        return np.where(is_censored, draw_within(generator, self.inner, data, at, ranges), data.y)

    def misfit(self, data: Observations, at: Values) -> Array:
        return -2 * self.log_density(NumericOps, data, at)

    def deviance(self, data: Observations, at: Values) -> Array:
        """The deviance from each row's best η, at which an open range has probability 1."""
        is_censored, ranges = self._censoring(data)
        scale = at["sigma"] ** 2 if self.inner.dispersed else 1.0
        result = np.where(
            is_censored,
            self.misfit(data, at),
            self.inner.deviance(self._plausible(data), at) / scale,
        )
        is_between = np.isfinite(ranges.after) & np.isfinite(ranges.upto)
        rows = np.flatnonzero(is_between | self._truncation(data).is_bounded)
        if len(rows):
            of_rows = {name: np.broadcast_to(value, len(data))[rows] for name, value in at.items()}
            unit = self.spread(data, np.zeros(len(data)))
            result[rows] = self._gain_of_best_eta(data.take(rows), of_rows, unit)
        return result

    def _gain_of_best_eta(self, data: Observations, at: Values, unit: float) -> Array:
        """Each row's deviance by a search, which is limited since the best η may be infinite."""
        eta, step = at["eta"], np.full(len(data), unit / 8)
        least = start = self.misfit(data, at)
        for _ in range(_CLIMBS):
            with np.errstate(all="ignore"):
                trial = {**at, "eta": eta + step, "mu": self.transform.inverse(eta + step)}
                misfit = self.misfit(data, trial)
            is_better = misfit < least
            eta = np.where(is_better, eta + step, eta)
            least = np.where(is_better, misfit, least)
            step = np.where(is_better, np.clip(1.5 * step, -unit / 2, unit / 2), -step / 2)
        return start - least

    def escapes(self, data: Observations) -> Array | None:
        """A row escapes where what is known of it is that it lies at one end of its truncation."""
        is_censored, ranges = self._censoring(data)
        truncation = self._truncation(data)
        plain = self.inner.escapes(self._plausible(data))
        power = self.transform.power
        if power is not None and power < 0:  # the mean is infinite at a finite η
            return None
        at_y = Range.including(self.inner, data, data.y, data.y)
        has_range = is_censored | self.discrete
        at_top = has_range & (np.where(is_censored, ranges.upto, at_y.upto) == truncation.upto)
        at_foot = has_range & (np.where(is_censored, ranges.after, at_y.after) == truncation.after)
        return np.where(has_range, 1.0 * at_top - at_foot, 0.0 if plain is None else plain)

    def start(self, data: Observations) -> Array:
        return self.inner.start(self._plausible(data))

    def first_guesses(self, data: Observations) -> dict[str, float]:
        return self.inner.first_guesses(self._plausible(data))

    def typical_sigma(self, data: Observations) -> float:
        return self.inner.typical_sigma(self._plausible(data))

    def spread(self, data: Observations, offset: Array) -> float:
        return self.inner.spread(self._plausible(data), offset)
