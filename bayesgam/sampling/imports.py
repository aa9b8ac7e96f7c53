"""Import ArviZ and nutpie quietly, and no sooner than they are needed."""

import functools
import sys
import types
import warnings
from typing import Any

from bayesgam.caches import spare_cache_folders
from bayesgam.importing import collector_paused


@functools.cache
def import_arviz() -> Any:
    if isinstance(sys.modules.get("arviz"), _LaterArviz):
        del sys.modules["arviz"]
    with warnings.catch_warnings(), spare_cache_folders(), collector_paused():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces its successor on import
        import arviz
    return arviz


class _LaterArviz(types.ModuleType):
    """Imports ArviZ when one of its names is first used."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__version__":
            raise AttributeError(name)
        return getattr(import_arviz(), name)


@functools.cache
def import_nutpie() -> Any:
    """nutpie imports ArviZ, which takes longer than most models take to sample.

    It needs it only to convert a trace, so for the length of its import it gets a stand-in.
    """
    stand_in = _LaterArviz("arviz")
    vars(stand_in)["InferenceData"] = object  # which nutpie 0.16.8 names in its annotations
    sys.modules.setdefault("arviz", stand_in)
    try:
        with collector_paused():
            import nutpie
    finally:
        del vars(stand_in)["InferenceData"]
        if sys.modules.get("arviz") is stand_in:
            del sys.modules["arviz"]
    return nutpie
