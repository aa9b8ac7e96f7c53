"""Bayesian generalized additive models on PyMC, in mgcv's formula language.

    import bayesgam as bg

    model = bg.GAM("accel ~ s(times, k=20)", bg.datasets.load("mcycle"))
    mode, posterior = model.fit(), model.sample(seed=1)

The public API is what this module exports, and `bayesgam.sklearn`. The rest is internal.
"""

from typing import TYPE_CHECKING, Any

from bayesgam.importing import collector_paused as _collector_paused

with _collector_paused():
    from bayesgam import datasets
    from bayesgam.automatic import auto
    from bayesgam.bases import register_basis
    from bayesgam.bases.base import Basis
    from bayesgam.errors import (
        BayesGAMError,
        BayesGAMWarning,
        ConvergenceWarning,
        DataError,
        FileFormatError,
        FormulaError,
        ModelError,
    )
    from bayesgam.families import register_family
    from bayesgam.families.base import Family
    from bayesgam.families.parameter import Parameter
    from bayesgam.fits import Mode, Posterior, anova, compare, load, plot
    from bayesgam.fits.joint import JointMode, JointPosterior
    from bayesgam.fits.pooled import Pooled
    from bayesgam.fits.pooling import pool
    from bayesgam.fits.prior import Prior
    from bayesgam.model import GAM
    from bayesgam.predictor import Predictor
    from bayesgam.results.compare.cross_validation import CrossValidation
    from bayesgam.results.joint.validation import JointCrossValidation
    from bayesgam.scatterplot import local_polynomial
    from bayesgam.selection import Selection, step
    from bayesgam.structure.priors.hyperpriors import PC
    from bayesgam.tables.lags import lagged
    from bayesgam.tables.reader import read_table
    from bayesgam.version import __version__

if TYPE_CHECKING:
    from bayesgam.sampling.pymc.improper import ImproperGaussian

__all__ = [
    "GAM",
    "PC",
    "Basis",
    "BayesGAMError",
    "BayesGAMWarning",
    "ConvergenceWarning",
    "CrossValidation",
    "DataError",
    "Family",
    "FileFormatError",
    "FormulaError",
    "ImproperGaussian",
    "JointCrossValidation",
    "JointMode",
    "JointPosterior",
    "Mode",
    "ModelError",
    "Parameter",
    "Pooled",
    "Posterior",
    "Predictor",
    "Prior",
    "Selection",
    "__version__",
    "anova",
    "auto",
    "compare",
    "datasets",
    "lagged",
    "load",
    "local_polynomial",
    "plot",
    "pool",
    "read_table",
    "register_basis",
    "register_family",
    "step",
]


def __getattr__(name: str) -> Any:
    if name == "ImproperGaussian":  # which needs PyMC, whose import takes seconds
        from bayesgam.sampling.pymc.improper import ImproperGaussian

        return ImproperGaussian
    raise AttributeError(f"module 'bayesgam' has no attribute '{name}'")
