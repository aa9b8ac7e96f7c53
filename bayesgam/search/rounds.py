"""The search: fit the terms, drop the weak, resize the rest, and add what the residuals ask for."""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from bayesgam.predictors.cell_choice import MANY_EFFECTS
from bayesgam.progress import counted
from bayesgam.search.additive import Additive, fit_additive
from bayesgam.search.blocks import Block, Blocks
from bayesgam.search.candidates import Candidate, Slopes, Surface, are_coordinates
from bayesgam.search.evidence import Trial, gram_of, natural_smoothing, try_block
from bayesgam.search.features import Feature
from bayesgam.search.pairs import PairScreen, roughness
from bayesgam.search.working import Working
from bayesgam.state import Array

# Log Bayes factors. A pair needs more, since it is the best of many.
_TO_STAY = 0.5
_PLAIN = 5.0
_FOR_PAIR = 3.0
_TO_CHANGE = 2.0
_PER_TERM = 2.0  # for having chosen it, and its λ
_PER_COEFFICIENT = 0.05
_ROUGH = 30.0  # of a pair's fine table, from which a surface is tried

_MOST_ROUNDS = 6
_MOST_TRIES = 2  # of another size or scale
_MOST_FEATURES = 100  # in the first fit, and among those that are paired
_SLOPES = range(10, 301)  # the counts of numbers for which a ridge is tried
_FEW_LIVE = 10  # features for each that plainly matters, beyond which each must show more
_ROWS_PER_TERM = 5  # with fewer, some of many terms would fit the noise exactly
_PAIRS_TRIED = 30
_PAIRS_PER_ROUND = 8


class Search:
    """`budget` bounds the number of coefficients, and `most_pairs` that of the interactions."""

    def __init__(
        self,
        features: Sequence[Feature],
        blocks: Blocks,
        working: Working,
        budget: int,
        most_pairs: int,
    ) -> None:
        self.features, self.blocks, self.working = features, blocks, working
        self.budget, self.most_pairs = budget, most_pairs
        self.screen = PairScreen(features)
        self.alone = {feature: Candidate.alone(feature) for feature in features}
        self.fit: Additive = fit_additive([], working, working.start, 1.0)
        self.admitted: set[Hashable] = set()  # so that no pair which was dropped comes back
        self.tries = Counter[Candidate]()
        self.to_stay = _TO_STAY
        count = sum(feature.interacts for feature in features)
        self.for_pair = _FOR_PAIR + np.log(max(count * (count - 1) / 2, 1)) / 2

    def run(self) -> list[Trial]:
        """The chosen terms, with their log Bayes factors given each other."""
        terms = self._first_terms()
        for _ in counted(range(_MOST_ROUNDS), "round"):
            before = {term.block.candidate for term in terms}
            terms = self._improved(terms)
            if {term.block.candidate for term in terms} != before:
                terms = self._refit(terms)
            kept = len(terms)
            terms = self._admit(terms, self._new_features(terms), _MOST_FEATURES)
            terms = self._admit(terms, self._new_pairs(terms), _PAIRS_PER_ROUND)
            if len(terms) > kept:
                terms = self._refit(terms)
            if {term.block.candidate for term in terms} == before:
                break
        return self._refit(terms)  # without the margins of any pair that has just gone

    def _first_terms(self) -> list[Trial]:
        """A curve of each number that matters or, where that is likelier, a ridge on them all."""
        null, pairs = self.fit, itertools.combinations(self.features, 2)
        maps = [Surface.of(*pair) for pair in pairs if are_coordinates(*pair)]
        mapped = {feature for surface in maps for feature in surface.features}
        curves = [each for feature, each in self.alone.items() if feature not in mapped]
        first = self._trials([*curves, *maps], null.at.residuals)
        live = sum(trial.gain > _PLAIN for trial in first)
        self.to_stay += np.log(max(len(self.features) / (_FEW_LIVE * (live + 1)), 1))
        starts = [self._admit([], first, _MOST_FEATURES)]
        numbers = [each for each in self.features if not (each.is_levels or each.period)]
        if len(numbers) in _SLOPES:
            others = [t for t in starts[0] if t.block.candidate.features[0] not in numbers]
            starts.append([*self._trials([Slopes.of(numbers)], null.at.residuals), *others])
        fits = []
        for start in starts:
            self.fit = null
            fits.append((self._refit([*map(self._loosened, start)]), self.fit))
        scale = min(fit.scale for _, fit in fits)
        worths = [fit.evidence(self.working, scale) - _PER_TERM * len(t) for t, fit in fits]
        terms, self.fit = fits[int(np.argmax(worths))]
        return terms

    def _trials(self, candidates: Iterable[Candidate], residuals: Array) -> list[Trial]:
        blocks = filter(None, map(self.blocks.build, candidates))
        weights, scale = self.fit.at.weights, self.fit.scale
        return [try_block(b, residuals, weights, scale) for b in blocks if b.size <= self.budget]

    def _loosened(self, trial: Trial) -> Trial:
        """A term that shows nothing alone may do so beside others, and so must start alive."""
        information = np.diag(gram_of(trial.block.columns, self.fit.at.weights))
        natural = natural_smoothing(trial.block.penalties, information)
        return replace(trial, smoothing=np.minimum(trial.smoothing, natural))

    def _least(self, term: Trial) -> float:
        """The log Bayes factor with which a term earns its place."""
        if term.block.candidate.is_pair:
            return self.for_pair + _PER_COEFFICIENT * term.block.size
        return self.to_stay if term.block.candidate.is_alone else _PLAIN

    def _refit(self, terms: list[Trial]) -> list[Trial]:
        """Fit the terms, and again without those that do not earn their place.

        A pair's features keep their own terms, from which a new level gets the mean curve.
        """
        needed = [self.alone[f] for term in terms for f in term.block.candidate.margins]
        present = {term.block.candidate.key for term in terms}
        absent = dict.fromkeys(each for each in needed if each.key not in present)
        terms = [*terms, *map(self._loosened, self._trials(absent, self.fit.at.residuals))]
        keys = {each.key for each in needed}
        least = [-np.inf if t.block.candidate.key in keys else self._least(t) for t in terms]
        self.fit = fit_additive(terms, self.working, self.fit.eta, self.fit.scale)
        kept = self.fit.without_weak(least)
        if len(kept) < len(terms):
            self.fit = fit_additive(kept, self.working, self.fit.eta, self.fit.scale)
            kept = [replace(t, gain=k.gain) for t, k in zip(self.fit.terms, kept, strict=True)]
        return kept

    def _has_room(self, others: Sequence[Trial], block: Block) -> bool:
        """No pair may take a grouping past `MANY_EFFECTS`, where a fit with many τ is slow."""
        blocks, candidate = [block, *(term.block for term in others)], block.candidate
        if candidate.is_pair:
            alike = [each for each in blocks if each.candidate.grouping == candidate.grouping]
            if candidate.grouping and sum(each.size for each in alike) > MANY_EFFECTS:
                return False
            if sum(each.candidate.is_pair for each in blocks) > self.most_pairs:
                return False
        has_rows = len(blocks) <= max(len(self.working) / _ROWS_PER_TERM, 2)
        return has_rows and sum(each.size for each in blocks) <= self.budget

    def _admit(self, terms: list[Trial], offered: list[Trial], most: int) -> list[Trial]:
        """The terms, and the best of those that are offered for which there is room."""
        found = list(terms)
        for trial in sorted(offered, key=lambda trial: self._least(trial) - trial.gain):
            if len(found) < len(terms) + most and self._has_room(found, trial.block):
                found.append(trial)
                self.admitted.add(trial.block.candidate.key)
        return found

    def _improved(self, terms: list[Trial]) -> list[Trial]:
        """Each term in the size and on the scale that suit its partial residuals best.

        The terms take turns, pairs first, so that a curve does not grow to do a surface's work.
        """
        found, residuals = list(terms), self.fit.at.residuals
        weights, scale = self.fit.at.weights, self.fit.scale
        order = [(not term.block.candidate.is_pair, -term.gain) for term in terms]
        for place in sorted(range(len(terms)), key=order.__getitem__):
            if terms[place].block.candidate.features[0].is_levels:
                continue
            partial = residuals + self.fit.part(place)
            current = try_block(terms[place].block, partial, weights, scale)
            best = self._best_form(current, partial, found[:place] + found[place + 1 :])
            if best is not current:
                found[place], residuals = best, partial - best.part(partial, weights)
                if (candidate := best.block.candidate).is_alone:
                    self.alone[candidate.features[0]] = candidate
        return found

    def _best_form(self, trial: Trial, residuals: Array, others: Sequence[Trial]) -> Trial:
        def worth(each: Trial) -> float:
            return each.gain - _PER_COEFFICIENT * each.block.size

        def best_of(candidates: Iterable[Candidate], margin: float) -> Trial:
            fresh = [each for each in candidates if self.tries[each] < _MOST_TRIES]
            self.tries.update(fresh)
            tried = [t for t in self._trials(fresh, residuals) if self._has_room(others, t.block)]
            best = max(tried, key=worth, default=trial)
            return best if worth(best) > worth(trial) + margin else trial

        start = trial = best_of(trial.block.candidate.rescaled(), _TO_CHANGE)
        while (larger := best_of(trial.block.candidate.resized(1), _TO_CHANGE)) is not trial:
            trial = larger
        return best_of(trial.block.candidate.resized(-1), 0) if trial is start else trial

    def _new_features(self, terms: list[Trial]) -> list[Trial]:
        present = {term.block.candidate.key for term in terms}
        absent = [each for each in self.alone.values() if each.key not in present]
        return [t for t in self._trials(absent, self.fit.at.residuals) if t.gain > self.to_stay + 1]

    def _new_pairs(self, terms: list[Trial]) -> list[Trial]:
        if sum(term.block.candidate.is_pair for term in terms) >= self.most_pairs:
            return []
        at, scale = self.fit.at, self.fit.scale
        used = [feature for term in terms for feature in term.block.candidate.features]
        paired = list(dict.fromkeys([*used, *self.features]))[:_MOST_FEATURES]
        features = [feature for feature in self.features if feature in paired]
        pairs = [
            Candidate.pair(self.alone[first], self.alone[second])
            for first, second in self.screen.ranked(features, at, scale)
        ]
        fresh = [pair for pair in pairs if pair.key not in self.admitted][:_PAIRS_TRIED]
        forms = [[pair, *pair.resized(-1)[:1]] for pair in fresh]
        for pair in pairs[:_PAIRS_PER_ROUND]:
            is_numbers = not any(each.is_levels or each.period for each in pair.features)
            if is_numbers and roughness(pair.features, at, scale) > _ROUGH:
                surface = Surface.of(*pair.features)
                forms += [[surface, *surface.resized(1)]] * (surface.key not in self.admitted)
                break
        found = []
        for candidates in forms:
            trials = [t for t in self._trials(candidates, at.residuals) if t.gain > self._least(t)]
            found += sorted(trials, key=lambda trial: self._least(trial) - trial.gain)[:1]
        return found
