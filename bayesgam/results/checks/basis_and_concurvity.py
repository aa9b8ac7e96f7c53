"""The tables behind `check()`: basis dimension, concurvity and leverage."""

from bayesgam.results.checks.basis_dimension import basis_check
from bayesgam.results.checks.concurvity import concurvity
from bayesgam.results.checks.influence import leverage

__all__ = ["basis_check", "concurvity", "leverage"]
