"""Caches on disk: never stale, and never a reason that sampling fails."""

import ast
import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parent
_IMPORTED = time.time()
_lending = threading.RLock()


def cached_callback(signature: Any, notice: str = "") -> Callable[[Callable[..., int]], Any]:
    """`numba.cfunc`, cached under a digest of every source that the function may be built from.

    Numba alone would look only at the file that holds the function. Where there is no folder to
    write to, the function is compiled for this process only. `notice` goes to standard error just
    before any compiling.
    """
    import numba

    def decorate(function: Callable[..., int]) -> Any:
        with _announced(notice):
            # Whatever goes wrong with the cache, do without it. An error in the code recurs.
            with contextlib.suppress(Exception):
                if digest := source_digest(Path(function.__code__.co_filename)):
                    function.__qualname__ = f"{function.__name__}_{digest}"  # names its files
                    return _through_cache(function, signature)
            return numba.cfunc(signature)(function)

    return decorate


def _through_cache(function: Callable[..., int], signature: Any) -> Any:
    """Numba stops at a damaged file and leaves it there, so it is removed and written anew."""
    import numba

    build, earlier = numba.cfunc(signature, cache=True), _cached_files(function)
    current = [file for file in earlier if function.__qualname__ in file.name]
    try:
        callback = build(function)
    except Exception:
        if not current:
            raise
        for file in current:
            file.unlink(missing_ok=True)
        callback = build(function)
    if not callback.cache_hits:
        for stale in set(earlier) - set(current):
            with contextlib.suppress(OSError):
                stale.unlink()
    return callback


def _announced(notice: str) -> contextlib.AbstractContextManager[Any]:
    """Prints the notice, once, if Numba starts to compile anything."""
    from numba.core import event

    waiting = [notice] if notice else []

    class Announcer(event.Listener):
        def on_start(self, _: Any) -> None:
            if waiting:
                print(waiting.pop(), file=sys.stderr, flush=True)

        def on_end(self, _: Any) -> None:
            pass

    return event.install_listener("numba:run_pass", Announcer())


@functools.cache
def source_digest(path: Path) -> str | None:
    """A hash of the file and its imports, or None if they may differ from the code in memory."""
    import numba

    digest = hashlib.sha256(numba.__version__.encode())
    for source in sources(path):
        if _IMPORTED < source.stat().st_mtime <= time.time():  # an upgrade under a running process
            return None
        digest.update(hashlib.sha256(source.read_bytes()).digest())
    return digest.hexdigest()[:16]


def sources(path: Path) -> list[Path]:
    """The file, and each module of this package that it imports, directly or not."""
    found, waiting = set(), [path]
    while waiting:
        if (source := waiting.pop()) not in found:
            found.add(source)
            waiting.extend(_imported_files(source))
    return sorted(found)


def _imported_files(source: Path) -> Iterator[Path]:
    for node in _statements(ast.parse(source.read_bytes())):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _module_file(_PACKAGE.parent.joinpath(*alias.name.split(".")))
        elif isinstance(node, ast.ImportFrom):
            root = source.parents[node.level - 1] if node.level else _PACKAGE.parent
            module = root.joinpath(*(node.module or "").split("."))
            for alias in node.names:  # a module of a package, or else an object in a module
                yield from _module_file(module / alias.name) or _module_file(module)


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """`ast.walk` without the expressions, which are most nodes and hold no import statement."""
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield child
            yield from _statements(child)


def _module_file(module: Path) -> list[Path]:
    files = (module.with_suffix(".py"), module / "__init__.py")
    return [file for file in files if file.is_relative_to(_PACKAGE) and file.is_file()]


def _cached_files(function: Callable[..., int]) -> list[Path]:
    """What this version of Python has cached for the function, under any digest."""
    from numba.core.caching import FunctionCache

    module = Path(function.__code__.co_filename).stem
    python = f"py{sys.version_info.major}{sys.version_info.minor}"
    folder = Path(FunctionCache(function).cache_path)
    return list(folder.glob(f"{module}.{function.__name__}[-_]*.{python}*.nb[ic]"))


@contextlib.contextmanager
def spare_cache_folders() -> Iterator[None]:
    """While ArviZ and PyTensor are imported, lend them a temporary folder if theirs is read-only.

    ArviZ 0.23 and PyTensor write to their caches on import, and fail if they cannot. The
    environment is the whole process's, so a second thread waits until the first has put it back.
    """
    with _lending:
        lent = _variables_to_lend()
        before = {name: os.environ[name] for name in lent if name in os.environ}
        os.environ.update(lent)
        try:
            yield
        finally:
            for name in lent.keys() - before.keys():
                os.environ.pop(name, None)
            os.environ.update(before)


def _variables_to_lend() -> dict[str, str]:
    home, flags = Path(os.path.expanduser("~")), os.environ.get("PYTENSOR_FLAGS", "")
    lent = {}
    if not _is_writable(Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")):
        lent["XDG_CACHE_HOME"] = _temporary_folder()
    if "compiledir" not in flags and not _is_writable(home / ".pytensor"):
        lent["PYTENSOR_FLAGS"] = f"base_compiledir={_temporary_folder()},{flags}".rstrip(",")
    return lent


def _is_writable(folder: Path) -> bool:
    """Whether the folder, or else its nearest parent that exists, takes a new file."""
    try:
        existing = next(place for place in (folder, *folder.parents) if place.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError:
        return False
    return True


@functools.cache
def _temporary_folder() -> str:
    folder = tempfile.mkdtemp(prefix="bayesgam-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
