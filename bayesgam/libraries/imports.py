"""Import ArviZ and nutpie quietly, and no sooner than they are needed."""

import builtins
import contextlib
import functools
import sys
import threading
import types
import warnings
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from typing import Any

from bayesgam.caches import spare_cache_folders
from bayesgam.importing import collector_paused

_importing_nutpie = threading.Lock()


@functools.cache
def import_arviz() -> Any:
    with spare_cache_folders(), _without_announcement(), collector_paused():
        import arviz
    return arviz


@contextlib.contextmanager
def _without_announcement() -> Iterator[None]:
    """ArviZ 0.23 announces its successor on import. One filter comes and goes, and no other."""
    filters: Any = warnings.filters
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning, "arviz$")
    added = filters[0]
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # another thread may have reset the filters
            filters.remove(added)


@functools.cache
def import_nutpie() -> Any:
    """nutpie imports ArviZ, which takes longer than most models take to sample.

    It needs it only to convert a trace, so it gets a stand-in, which no other module sees.
    """
    with _importing_nutpie, collector_paused():
        finder = _NutpieFinder()
        # The list is replaced and not edited, since another thread may be going through it.
        sys.meta_path = [finder, *sys.meta_path]
        try:
            import nutpie
        finally:
            sys.meta_path = [other for other in sys.meta_path if other is not finder]
    return nutpie


class _NutpieFinder:
    """Finds the one module of nutpie that imports ArviZ, and leaves all others to Python."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, _: Any = None, /
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == "nutpie.sample" else None
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        spec.loader = _WithoutArviz(name, spec.loader.path)
        return spec


class _WithoutArviz(SourceFileLoader):
    """Runs a module with an `__import__` of its own, by which ArviZ is a stand-in."""

    def exec_module(self, module: types.ModuleType) -> None:
        stand_in = _LaterArviz("arviz")
        vars(stand_in)["InferenceData"] = object  # which nutpie 0.16.8 names in its annotations

        def import_module(name: str, *arguments: Any, **keywords: Any) -> Any:
            if name == "arviz" and name not in sys.modules:
                return stand_in
            return builtins.__import__(name, *arguments, **keywords)

        vars(module)["__builtins__"] = vars(builtins) | {"__import__": import_module}
        super().exec_module(module)
        del vars(stand_in)["InferenceData"]


class _LaterArviz(types.ModuleType):
    """Imports ArviZ when one of its names is first used."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__version__":
            raise AttributeError(name)
        return getattr(import_arviz(), name)
