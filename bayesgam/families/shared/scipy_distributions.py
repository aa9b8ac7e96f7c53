"""SciPy distributions of the families that SciPy lacks.

scipy.stats is slow to import, so a family imports this module only when it needs a distribution.
"""

import numpy as np
from scipy import special, stats

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.shared import cole_green_formulas, shash_formulas
from bayesgam.state import Array


class _ColeGreen(stats.rv_continuous):
    """The distribution of y/μ in Cole and Green's family."""

    def _argcheck(self, sigma: Array, nu: Array) -> Array:
        return (sigma > 0) & np.isfinite(nu)

    def _pdf(self, x: Array, sigma: Array, nu: Array) -> Array:
        return np.exp(self._logpdf(x, sigma, nu))

    def _logpdf(self, x: Array, sigma: Array, nu: Array) -> Array:
        return cole_green_formulas.ratio_log_density(NumericOps, np.log(x), sigma, nu) - np.log(x)

    def _cdf(self, x: Array, sigma: Array, nu: Array) -> Array:
        return np.exp(self._logcdf(x, sigma, nu))

    def _sf(self, x: Array, sigma: Array, nu: Array) -> Array:
        return np.exp(self._logsf(x, sigma, nu))

    def _logcdf(self, x: Array, sigma: Array, nu: Array) -> Array:
        return cole_green_formulas.ratio_log_tails(NumericOps, np.log(x), sigma, nu)[0]

    def _logsf(self, x: Array, sigma: Array, nu: Array) -> Array:
        return cole_green_formulas.ratio_log_tails(NumericOps, np.log(x), sigma, nu)[1]

    def _ppf(self, share: Array, sigma: Array, nu: Array) -> Array:
        kept = special.ndtr(cole_green_formulas.truncation_point(sigma, nu))
        z = np.where(nu > 0, -special.ndtri((1 - share) * kept), special.ndtri(share * kept))
        safe = np.where(nu == 0, 1.0, nu)
        with np.errstate(over="ignore", divide="ignore"):
            log_ratio = np.log1p(np.maximum(nu * sigma * z, -1)) / safe
            return np.exp(np.where(nu == 0, sigma * z, log_ratio))


box_cox_cole_green = _ColeGreen(a=0.0, name="box_cox_cole_green")


class _SinhArcsinh(stats.rv_continuous):
    """The distribution of the standardized response z in the sinh-arcsinh family."""

    def _argcheck(self, epsilon: Array, delta: Array) -> Array:
        return np.isfinite(epsilon) & (delta > 0)

    def _pdf(self, z: Array, epsilon: Array, delta: Array) -> Array:
        return np.exp(self._logpdf(z, epsilon, delta))

    def _logpdf(self, z: Array, epsilon: Array, delta: Array) -> Array:
        return shash_formulas.log_kernel(NumericOps, z, epsilon, delta) + np.log(delta)

    def _cdf(self, z: Array, epsilon: Array, delta: Array) -> Array:
        return special.ndtr(shash_formulas.as_normal(NumericOps, z, epsilon, delta))

    def _sf(self, z: Array, epsilon: Array, delta: Array) -> Array:
        return self._cdf(-z, -epsilon, delta)

    def _logcdf(self, z: Array, epsilon: Array, delta: Array) -> Array:
        return special.log_ndtr(shash_formulas.as_normal(NumericOps, z, epsilon, delta))

    def _logsf(self, z: Array, epsilon: Array, delta: Array) -> Array:
        return self._logcdf(-z, -epsilon, delta)

    def _ppf(self, share: Array, epsilon: Array, delta: Array) -> Array:
        return np.sinh((np.arcsinh(special.ndtri(share)) + epsilon) / delta)

    def _stats(self, epsilon: Array, delta: Array) -> tuple[Array, Array, None, None]:
        mean = shash_formulas.standard_mean(epsilon, delta)
        square = (np.cosh(2 * epsilon / delta) * shash_formulas.mean_cosh(2 / delta) - 1) / 2
        return mean, square - mean**2, None, None


sinh_arcsinh = _SinhArcsinh(name="shash")


class _PowerNormal(stats.rv_continuous):
    """The distribution of a y whose Box–Cox transformation z is normal.

    The values of z that no y has count as 0 or ∞.
    """

    def _argcheck(self, power: Array, mean: Array, sd: Array) -> Array:
        return np.isfinite(power + mean) & (sd > 0)

    def _cdf(self, y: Array, power: Array, mean: Array, sd: Array) -> Array:
        return special.ndtr((special.boxcox(y, power) - mean) / sd)

    def _sf(self, y: Array, power: Array, mean: Array, sd: Array) -> Array:
        return special.ndtr((mean - special.boxcox(y, power)) / sd)

    def _ppf(self, share: Array, power: Array, mean: Array, sd: Array) -> Array:
        z = mean + sd * special.ndtri(share)
        return np.where(power * z > -1, special.inv_boxcox(z, power), np.where(z > 0, np.inf, 0))


power_normal = _PowerNormal(a=0.0, name="power_normal")
