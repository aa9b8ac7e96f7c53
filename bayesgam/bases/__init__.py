"""One file per basis, in NumPy and SciPy alone."""

import dataclasses

from bayesgam import state
from bayesgam.bases.adaptive import Adaptive
from bayesgam.bases.base import Basis
from bayesgam.bases.bspline import BSpline, CyclicPSpline, PSpline
from bayesgam.bases.cubic import CubicSpline, CyclicCubicSpline
from bayesgam.bases.gaussian_process import GaussianProcess
from bayesgam.bases.markov_field import MarkovField
from bayesgam.bases.shrinkage import ShrunkCubicSpline, ShrunkThinPlate
from bayesgam.bases.soap import BoundaryFilm, InteriorFilm, SoapFilm
from bayesgam.bases.sphere import SphericalSpline
from bayesgam.bases.tent import Tent
from bayesgam.bases.thin_plate import Duchon, ThinPlate
from bayesgam.bases.wavelet import Wavelet
from bayesgam.errors import ModelError

BASES: dict[str, type[Basis]] = {
    "tp": ThinPlate,
    "ts": ShrunkThinPlate,
    "ds": Duchon,
    "cr": CubicSpline,
    "cs": ShrunkCubicSpline,
    "cc": CyclicCubicSpline,
    "ps": PSpline,
    "cp": CyclicPSpline,
    "bs": BSpline,
    "ad": Adaptive,
    "tent": Tent,
    "wavelet": Wavelet,
    "gp": GaussianProcess,
    "sos": SphericalSpline,
    "mrf": MarkovField,
    "so": SoapFilm,
    "sf": BoundaryFilm,
    "sw": InteriorFilm,
}
GROUPED = ("re", "fs", "sz")  # built in `terms`, from a factor and other bases
LATENT = ("ar1", "rw1", "rw2", "iid", "spde", "bym2")  # in `processes`, unless a user takes a name
_BUILT_IN = frozenset((*BASES, *GROUPED)) - {"sf", "sw", "wavelet"}  # which users may have taken


def soap_film(name: str) -> type[SoapFilm] | None:
    """The kind of soap film that a name stands for, if any. It may be a user's own basis."""
    kind = BASES.get(name)
    return kind if kind and issubclass(kind, SoapFilm) else None


def is_wavelet(name: str | None) -> bool:
    return BASES.get(name or "") is Wavelet


def register_basis(name: str, basis: type[Basis]) -> None:
    """Make a basis of your own available in formulas, as `s(x, bs=name)`.

    A saved fit holds the basis's fields but not its code, so register it again before you load such
    a fit.

    Args:
        name: The value of `bs` that selects it. The names of the built-in splines are refused.
        basis: A frozen dataclass that subclasses `Basis`.

    Example:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Cubic(bg.Basis):
        ...     @classmethod
        ...     def build(cls, x, options):
        ...         return cls(), [np.diag([0.0, 0, 1, 1])]
        ...
        ...     def evaluate(self, x):
        ...         return x ** np.arange(4)
        >>> bg.register_basis("cubic", Cubic)
        >>> fit = bg.GAM("temp ~ s(month, bs='cubic')", bg.datasets.load("nottem")).fit()
        >>> fit.basis_check()["k_limit"].tolist()
        [3.0]
    """
    if not isinstance(name, str):
        raise ModelError(f"The name of a basis must be text, such as 'mine', not {name!r}.")
    if name in _BUILT_IN:
        raise ModelError(f"The basis '{name}' is built in. Choose another name.")
    if not (
        isinstance(basis, type) and issubclass(basis, Basis) and dataclasses.is_dataclass(basis)
    ):
        raise ModelError(f"The basis '{name}' must be a dataclass that subclasses bayesgam.Basis.")
    BASES[name] = basis
    if basis not in state.TAGS:
        state.register(f"user basis {name}", basis)
