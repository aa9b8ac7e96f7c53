"""The command line: it runs a command, and turns errors and warnings into plain messages."""

import os
import re
import sys
import warnings
from collections.abc import Sequence

import bayesgam as bg
from bayesgam.cli import fitting, saved_fits
from bayesgam.cli.files import READING
from bayesgam.cli.flags import parser

_COMMANDS = {
    "fit": fitting.fit,
    "auto": fitting.fit,
    "predict": saved_fits.predict,
    "explain": saved_fits.explain,
    "importance": saved_fits.importance,
    "export": saved_fits.export,
}


def _for_shell(message: object) -> str:
    """A message in which advice about arguments names the flags that do the same."""
    text = re.sub(r"read_table\(path, ([^)]*)\)", r"\1", str(message))
    for python, flag in {
        "dayfirst=True": "--dayfirst",
        "dayfirst=False": "--no-dayfirst",
        "missing=[]": '--missing ""',
        "step(holdout=0.5) or auto(holdout=0.5)": "--holdout 0.5",
        "save(data=False)": "--no-data",
        "data=False": "--no-data",
        "with parameter=": "with --parameter",
    }.items():
        text = text.replace(python, flag)
    return re.sub(rf"\b({'|'.join(READING)})=", r"--\1 ", text).replace("[...]", "...")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    arguments = parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("default", bg.BayesGAMWarning)
        warnings.showwarning = lambda message, *_: print(
            f"bayesgam: warning: {_for_shell(message)}", file=sys.stderr
        )
        try:
            _COMMANDS[arguments.command](arguments)
        except bg.BayesGAMError as error:
            print(f"bayesgam: error: {_for_shell(error)}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return 130
        except BrokenPipeError:  # the reader, such as `head`, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except OSError as error:  # such as a full disk behind standard output
            print(f"bayesgam: error: {error}", file=sys.stderr)
            return 2
    return 0
