"""The diagnostics of a sampler's run, and the problems that they show."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesgam.fitted.draws import Draws, energy_fraction
from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.cells import Cells
from bayesgam.results.checks import rhat_and_ess
from bayesgam.results.inference.parameters import components
from bayesgam.state import Array

RHAT_LIMIT = 1.01
_CHANCE_LIMIT = 1.03
ESS_PER_CHAIN = 100
BFMI_LIMIT = 0.3  # as in ArviZ and CmdStan
DEPTH_SHARE = 0.01  # of transitions that may stop at the greatest depth, which costs only time


@dataclass(frozen=True)
class Convergence:
    """R-hats, effective sample sizes and the sampler's own records, for one posterior."""

    table: pd.DataFrame  # r_hat, ess_bulk and ess_tail of each coefficient and variance component
    draws: Draws
    cells: Cells | None = None

    @property
    def disagreement(self) -> pd.Series:
        """The R-hats that are too high. Of thousands of group effects, a few will be by chance."""
        limits, r_hat = np.full(len(self.table), RHAT_LIMIT), self.table["r_hat"]
        if self.cells and r_hat.iloc[self.cells.flat].quantile(0.99) <= RHAT_LIMIT:
            limits[self.cells.flat] = _CHANCE_LIMIT
        return r_hat[r_hat > limits]

    @property
    def divergences(self) -> int:
        """The number of transitions that diverged."""
        return self._count(self.draws.divergences, "diverging")

    @property
    def at_max_depth(self) -> int:
        """How many trajectories were cut short by the limit on the tree's depth."""
        return self._count(self.draws.at_max_depth, "reached_max_treedepth")

    def _count(self, recorded: int | None, flag: str) -> int:
        """A count over the whole run or, in an older file without it, over the kept draws."""
        return int(self.draws.statistics[flag].sum()) if recorded is None else recorded

    @property
    def bfmi(self) -> Array | None:
        """Each chain's E-BFMI. Thinned energies cannot give it, as they look independent."""
        if self.draws.bfmi is None and self.draws.thin == 1:
            return energy_fraction(self.draws.statistics["energy"])
        return self.draws.bfmi

    @property
    def mixed_slowly(self) -> bool:
        """Whether the draws are poor for their number, and not just few."""
        chains, length = self.draws.coefficients.shape[:2]
        least = self.table[["ess_bulk", "ess_tail"]].min(axis=None)
        disagree = chains * length >= 4000 and len(self.disagreement)
        return bool(disagree or (length >= 500 and least < 0.1 * chains * length))

    @property
    def line(self) -> str:
        """The diagnostics in one line, for a summary."""
        return (
            f"{self.divergences} divergences, largest R-hat {self.table['r_hat'].max():.3f}, least "
            f"ESS {self.table['ess_bulk'].min():.0f} (tail {self.table['ess_tail'].min():.0f}), "
            f"{self.draws.statistics['n_steps'].mean():.1f} steps per draw"
        )

    @property
    def problems(self) -> list[str]:
        """A message, with advice, for each diagnostic that is out of bounds."""
        table, found = self.table, []
        chains, length = self.draws.coefficients.shape[:2]
        transitions = chains * length * self.draws.thin
        if self.divergences:
            found.append(
                f"{self.divergences} of {transitions} draws diverged, so the tails of the "
                "posterior may be biased. Give the weakly informed terms tighter priors, or lower "
                "k."
            )
        if self.at_max_depth > DEPTH_SHARE * transitions:
            found.append(
                f"{self.at_max_depth} of {transitions} draws reached the greatest tree depth, so "
                "the chains move slowly. Give the weakly informed terms tighter priors, or lower "
                "k or target_accept."
            )
        if self.bfmi is not None and (low := self.bfmi[self.bfmi < BFMI_LIMIT]).size:
            found.append(
                f"E-BFMI is below {BFMI_LIMIT} in {low.size} of {chains} chains (least "
                f"{low.min():.2f}), so the tails of the posterior may be unexplored. Give the "
                "variance components tighter priors, or simplify the model."
            )
        if len(high := self.disagreement):
            found.append(
                f"The chains disagree on {high.idxmax()} (R-hat "
                f"{high.max():.3f}, above {RHAT_LIMIT}). Sample again with more draws."
            )
        least = table[["ess_bulk", "ess_tail"]].min(axis=1).fillna(0)
        if least.min() < ESS_PER_CHAIN * chains:
            found.append(
                f"{least.idxmin()} has an effective sample size of only {least.min():.0f}, so its "
                "interval is imprecise. Sample again with more draws."
            )
        return found


def convergence(fitted: Fitted) -> Convergence:
    """Diagnose a posterior's coefficients, and those variance components that vary."""
    draws = fitted.result
    assert isinstance(draws, Draws)
    varying = {
        name: values
        for name, values in components(fitted.structure, draws.hyper).items()
        if np.ptp(values)
    }
    parts = [draws.coefficients, *(values[..., None] for values in varying.values())]
    found = np.vstack([rhat_and_ess.diagnose(part) for part in parts if part.size])
    index = [*fitted.structure.coefficient_names, *varying]
    return Convergence(
        pd.DataFrame(found, index, rhat_and_ess.COLUMNS), draws, fitted.structure.cells
    )
