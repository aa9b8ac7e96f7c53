"""The search: fit the terms, drop the weak, resize the rest, and add what the residuals ask for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesgam.progress import counted
from bayesgam.search.additive import Additive, fit_additive
from bayesgam.search.blocks import Blocks
from bayesgam.search.candidates import Candidate
from bayesgam.search.evidence import Trial, gram_of, natural_smoothing, try_block
from bayesgam.search.features import Feature
from bayesgam.search.pairs import PairScreen
from bayesgam.search.working import Working
from bayesgam.state import Array

# Log Bayes factors. A pair needs more, since it is the best of many.
_TO_STAY = 1.0
_FOR_PAIR = 3.0
_TO_CHANGE = 2.0
_PER_COEFFICIENT = 0.05
_MOST_ROUNDS = 6
_MOST_FEATURES = 100  # in the first fit, and among those that are paired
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
        self.rejected: set[frozenset[Feature]] = set()
        count = sum(feature.interacts for feature in features)
        self.for_pair = _FOR_PAIR + np.log(max(count * (count - 1) / 2, 1)) / 2

    def run(self) -> list[Trial]:
        """The chosen terms, with their log Bayes factors given each other."""
        first = [self._try(each, self.fit.at.residuals) for each in self.alone.values()]
        terms = self._within_budget([], [t for t in first if t], _MOST_FEATURES)
        terms = self._refit([*map(self._loosened, terms)])
        for number in counted(range(_MOST_ROUNDS), "round"):
            before = {term.block.candidate for term in terms}
            terms = self._improved(terms)
            if number:
                terms = self._within_budget(terms, self._new_pairs(terms), _PAIRS_PER_ROUND)
            terms = self._within_budget(terms, self._new_features(terms), _MOST_FEATURES)
            if number and {term.block.candidate for term in terms} == before:
                break
            terms = self._refit(terms)
        return terms

    def _try(self, candidate: Candidate, residuals: Array) -> Trial | None:
        block = self.blocks.build(candidate)
        if block is None or block.size > self.budget:
            return None
        return try_block(block, residuals, self.fit.at.weights, self.fit.scale)

    def _loosened(self, trial: Trial) -> Trial:
        """A term that shows nothing alone may do so beside others, and so must start alive."""
        information = np.diag(gram_of(trial.block.columns, self.fit.at.weights))
        natural = natural_smoothing(trial.block.penalties, information)
        return replace(trial, smoothing=np.minimum(trial.smoothing, natural))

    def _least(self, term: Trial) -> float:
        if term.block.candidate.is_pair:
            return self.for_pair + _PER_COEFFICIENT * term.block.size
        return _TO_STAY

    def _refit(self, terms: list[Trial]) -> list[Trial]:
        """Fit the terms, and again without those that do not earn their place."""
        self.fit = fit_additive(terms, self.working, self.fit.eta, self.fit.scale)
        kept = self.fit.without_weak([*map(self._least, terms)])
        if len(kept) < len(terms):
            self.rejected |= {t.block.candidate.key for t in terms if t.block.candidate.is_pair} - {
                t.block.candidate.key for t in kept
            }
            self.fit = fit_additive(kept, self.working, self.fit.eta, self.fit.scale)
            kept = [replace(t, gain=k.gain) for t, k in zip(self.fit.terms, kept, strict=True)]
        return kept

    def _within_budget(self, terms: list[Trial], offered: list[Trial], most: int) -> list[Trial]:
        """The terms, and the best of those that are offered for which there is room."""
        room, taken = self.budget - sum(term.block.size for term in terms), list[Trial]()
        for trial in sorted(offered, key=lambda trial: self._least(trial) - trial.gain):
            if trial.block.size <= room and len(taken) < most:
                room -= trial.block.size
                taken.append(trial)
        return terms + taken

    def _improved(self, terms: list[Trial]) -> list[Trial]:
        """Each term in the size and on the scale that suit its partial residuals best."""
        room, found = self.budget - sum(term.block.size for term in terms), list(terms)
        for place in np.argsort([-term.gain for term in terms]):
            term, residuals = terms[place], self.fit.partial_residuals(place)
            if term.block.candidate.features[0].is_levels:
                continue
            current = try_block(term.block, residuals, self.fit.at.weights, self.fit.scale)
            best = self._best_form(current, residuals, room + term.block.size)
            if best is not current:
                found[place], room = best, room + term.block.size - best.block.size
                if not (candidate := best.block.candidate).is_pair:
                    self.alone[candidate.features[0]] = candidate
        return found

    def _best_form(self, trial: Trial, residuals: Array, most: int) -> Trial:
        def worth(each: Trial) -> float:
            return each.gain - _PER_COEFFICIENT * each.block.size

        def best_of(candidates: Sequence[Candidate], margin: float) -> Trial:
            tried = filter(None, (self._try(each, residuals) for each in candidates))
            best = max((t for t in tried if t.block.size <= most), key=worth, default=trial)
            return best if worth(best) > worth(trial) + margin else trial

        trial = best_of(list(trial.block.candidate.rescaled()), _TO_CHANGE)
        start = trial
        while (larger := best_of(trial.block.candidate.resized(1), _TO_CHANGE)) is not trial:
            trial = larger
        return best_of(trial.block.candidate.resized(-1), 0) if trial is start else trial

    def _new_features(self, terms: list[Trial]) -> list[Trial]:
        present = {term.block.candidate.key for term in terms}
        absent = [each for each in self.alone.values() if each.key not in present]
        trials = [self._try(each, self.fit.at.residuals) for each in absent]
        return [trial for trial in trials if trial and trial.gain > _TO_CHANGE]

    def _new_pairs(self, terms: list[Trial]) -> list[Trial]:
        room = self.most_pairs - sum(term.block.candidate.is_pair for term in terms)
        if room <= 0:
            return []
        at, present = self.fit.at, {term.block.candidate.key for term in terms}
        used = [feature for term in terms for feature in term.block.candidate.features]
        features = list(dict.fromkeys([*used, *self.features]))[:_MOST_FEATURES]
        ranked = self.screen.ranked(features, at, self.fit.scale)
        fresh = [pair for pair in ranked if frozenset(pair) not in present | self.rejected]
        found = []
        for first, second in fresh[:_PAIRS_TRIED]:
            candidate = Candidate.pair(self.alone[first], self.alone[second])
            trials = [
                self._try(each, at.residuals) for each in (candidate, *candidate.resized(-1)[:1])
            ]
            trial = max(filter(None, trials), key=lambda t: t.gain - self._least(t), default=None)
            if trial and trial.gain > self._least(trial):
                found.append(trial)
        return sorted(found, key=lambda trial: self._least(trial) - trial.gain)[:room]
