"""The names of files that users give, and how a file is replaced without risk to the older one."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bayesgam.errors import FileFormatError


def read_path(path: Any) -> Path:
    """A path, with ~ as the home folder."""
    name = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(name, str) or not name or "\0" in name:
        shown = repr(path) if isinstance(path, str | None) else f"a {type(path).__name__}"
        raise FileFormatError(f"path must be the name of a file, not {shown}.")
    return Path(os.path.expanduser(name))


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file that takes the place of `path` only once it is whole.

    If it replaces a file, it is private until then, and ends with that file's permissions.
    """
    target = Path(os.path.realpath(read_path(path)))
    temporary = target.parent / f".{secrets.token_hex(8)}.partial"
    try:
        older = target.stat() if target.exists() else None
        if older and not stat.S_ISREG(older.st_mode):
            raise OSError("it is a directory or a device, not a file")
        temporary.touch(0o600 if older else 0o666, exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if older:
            _inherit_access(temporary, older)
        temporary.replace(target)
    except OSError as error:
        raise FileFormatError(
            f"Cannot write '{path}': {error.strerror or error}. Any older file is untouched."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _inherit_access(file: Path, older: os.stat_result) -> None:
    """The older file's group and mode. What that group could do is not granted to another."""
    mode = stat.S_IMODE(older.st_mode)
    if file.stat().st_gid != older.st_gid:
        try:
            os.chown(file, -1, older.st_gid)
        except OSError:
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    file.chmod(mode)
