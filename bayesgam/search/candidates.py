"""The terms that the search may write: of one feature or of a pair, each in several sizes."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

from bayesgam.search.features import Feature
from bayesgam.search.screening import words_of

FIRST_K = 10
_CURVE_SIZES = (5, 10, 20, 40, 80, 160, 320)
_MARGIN_SIZES = (3, 5, 8, 12, 18, 26, 36)
_GROUP_CURVE_SIZES = (1, 4, 7, 12, 20, 32)  # of which the first is a slope
_SURFACE_SIZES = (30, 100, 250, 600)
_SURFACE_KNOTS = (200, 300, 450, 1000)  # fewer than the default, whose basis takes long to build
_EAST = {"lon", "long", "lng", "longitude", "easting", "east", "x"}
_NORTH = {"lat", "latitude", "northing", "north", "y"}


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
    def is_alone(self) -> bool:
        return len(self.features) == 1

    @property
    def is_pair(self) -> bool:
        return len(self.features) == 2

    @property
    def key(self) -> Hashable:
        """What it shares with its other sizes and scales."""
        return frozenset(self.features)

    @property
    def margins(self) -> tuple[Feature, ...]:
        """The features that must have terms of their own beside it."""
        return self.features if self.is_pair else ()

    @property
    def grouping(self) -> tuple[Feature, ...]:
        """The features whose levels each have their own coefficients."""
        return tuple(feature for feature in self.features if feature.is_levels)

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
        """The terms that are one size larger, or smaller for a step of −1, in any direction.

        A curve may also leap, since many seasons or spikes show only once k can follow them.
        """
        moves: list[tuple[int, ...]] = [(step, step), (step, 0), (0, step)]
        if not self.is_pair:
            moves = [(step,), (3,)] if step > 0 else [(step,)]
        return [each for each in dict.fromkeys(map(self._moved, moves)) if each != self]

    def rescaled(self) -> Iterator["Candidate"]:
        """The curve of one feature on each of its other scales."""
        if not self.is_pair:
            others = (scale for scale in self.features[0].scales if scale != self.scales[0])
            yield from (replace(self, scales=(scale,)) for scale in others)


@dataclass(frozen=True)
class Surface(Candidate):
    """A thin plate spline of two numbers, whose knots follow the data as no grid does.

    It suits a map, whose rows crowd into towns. Its one size is the number of its functions.
    Its knots are no rows' own points, so it can be saved and exported without them.
    """

    @classmethod
    def of(cls, first: Feature, second: Feature) -> "Surface":
        """Coordinates keep their common unit, and any other numbers are standardized."""
        pattern = "{}" if are_coordinates(first, second) else "scale({})"
        scales = tuple(pattern.format(feature.plain) for feature in (first, second))
        return cls((first, second), scales, _SURFACE_SIZES[:1])

    @property
    def key(self) -> Hashable:
        return "surface", frozenset(self.features)

    @property
    def margins(self) -> tuple[Feature, ...]:
        return ()

    @property
    def text(self) -> str:
        (k,) = self.sizes
        knots = _SURFACE_KNOTS[_SURFACE_SIZES.index(k)]
        return f's({", ".join(self.scales)}, bs="ts", k={k}, xt=list(centres={knots}))'

    def resized(self, step: int) -> list[Candidate]:
        place = _SURFACE_SIZES.index(self.sizes[0]) + step
        return [replace(self, sizes=(k,)) for k in _SURFACE_SIZES[max(place, 0) : place + 1]]


@dataclass(frozen=True)
class Slopes(Candidate):
    """A ridge regression on many numbers, for where each of them tells a little.

    One sd for all their slopes is then far better known than one for each curve.
    """

    @classmethod
    def of(cls, features: Sequence[Feature]) -> "Slopes":
        return cls(tuple(features), tuple(feature.text for feature in features), (1,))

    @property
    def text(self) -> str:
        return " + ".join(f's(scale({x}), bs="re", id="slopes")' for x in self.scales)

    def resized(self, step: int) -> list[Candidate]:
        return []

    def rescaled(self) -> Iterator[Candidate]:
        yield from ()


def are_coordinates(first: Feature, second: Feature) -> bool:
    """Whether two numbers' names differ as pickup_lat and pickup_lon do, or x and y."""
    if first.is_levels or second.is_levels:
        return False
    own, other = (set(words_of(feature.column)) for feature in (first, second))
    differences = [own - other, other - own]
    return any(
        east and north and east <= _EAST and north <= _NORTH
        for east, north in (differences, differences[::-1])
    )
