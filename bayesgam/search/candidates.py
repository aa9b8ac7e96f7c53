"""The terms that the search may write: of one feature or of a pair, each in several sizes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bayesgam.search.features import Feature

FIRST_K = 10
_CURVE_SIZES = (5, 10, 20, 40, 80, 160, 320)
_MARGIN_SIZES = (3, 5, 8, 12, 18, 26, 36)
_GROUP_CURVE_SIZES = (1, 4, 7, 12, 20, 32)  # of which the first is a slope


@dataclass(frozen=True)
class Candidate:
    """A term, with the scale and the basis dimension of each of its features.

    Levels come last among the features, and have the size 1.
    """

    features: tuple[Feature, ...]
    scales: tuple[str, ...]
    sizes: tuple[int, ...]

    @classmethod
    def alone(cls, feature: Feature, k: int = FIRST_K) -> "Candidate":
        size = 1 if feature.is_levels else min(k, feature.distinct)
        return cls((feature,), (feature.text,), (size,))

    @classmethod
    def pair(cls, first: "Candidate", second: "Candidate") -> "Candidate":
        """The smallest interaction of two terms, on their scales."""
        parts = sorted((first, second), key=lambda part: part.features[0].is_levels)
        pair = cls(sum((p.features for p in parts), ()), sum((p.scales for p in parts), ()), ())
        sizes = [pair._ladder(place)[:2][-1] for place in range(2)]
        return replace(pair, sizes=tuple(sizes))

    @property
    def is_pair(self) -> bool:
        return len(self.features) == 2

    @property
    def key(self) -> frozenset[Feature]:
        """What it shares with its other sizes and scales."""
        return frozenset(self.features)

    @property
    def text(self) -> str:
        """The term as it stands in a formula. Every coefficient of it is penalized."""
        first, (x, *rest), (k, *_) = self.features[0], self.scales, self.sizes
        if first.is_levels:
            return f"(1 | {':'.join(self.scales)})"
        if not self.is_pair:
            return f"s({x}, {self._options})"
        if not self.features[1].is_levels:
            return f"ti({x}, {rest[0]}, {self._options})"
        if k == 1:
            return f"(0 + scale({x}) | {rest[0]})"
        basis = f'xt="cc", period={first.period:g}' if first.period else 'xt="cr"'
        group = rest[0] if self.features[1].is_text else f"factor({rest[0]})"
        return f's({x}, {group}, bs="fs", {basis}, k={k})'

    @property
    def _options(self) -> str:
        def each(values: list[str]) -> str:
            return values[0] if len(set(values)) == 1 else f"c({', '.join(values)})"

        bases = ['"cc"' if feature.period else '"cs"' for feature in self.features]
        periods = [f"{feature.period:g}" if feature.period else "NA" for feature in self.features]
        options = f"bs={each(bases)}, k={each([*map(str, self.sizes)])}"
        return options if set(periods) == {"NA"} else f"{options}, period={each(periods)}"

    def _ladder(self, place: int) -> list[int]:
        """The sizes that one of its features may have."""
        feature = self.features[place]
        if feature.is_levels:
            return [1]
        sizes: tuple[int, ...] = _CURVE_SIZES
        if self.is_pair:
            sizes = _GROUP_CURVE_SIZES if self.features[1].is_levels else _MARGIN_SIZES
        least = 4 if feature.period else 1
        return sorted({min(size, feature.distinct) for size in sizes if size >= least})

    def _moved(self, steps: tuple[int, ...]) -> "Candidate":
        sizes = []
        for place, (size, step) in enumerate(zip(self.sizes, steps, strict=True)):
            ladder = sorted({*self._ladder(place), size})
            sizes.append(ladder[min(max(ladder.index(size) + step, 0), len(ladder) - 1)])
        return replace(self, sizes=tuple(sizes))

    def resized(self, step: int) -> list["Candidate"]:
        """The terms that are one size larger, or smaller for a step of −1, in any direction."""
        moves = [(step, step), (step, 0), (0, step)] if self.is_pair else [(step,)]
        return [each for each in dict.fromkeys(map(self._moved, moves)) if each != self]

    def rescaled(self) -> Iterator["Candidate"]:
        """The curve of one feature on each of its other scales."""
        if not self.is_pair:
            others = (scale for scale in self.features[0].scales if scale != self.scales[0])
            yield from (replace(self, scales=(scale,)) for scale in others)
