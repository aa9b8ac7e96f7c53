"""What a search learns about its own optimum, kept for `check()` and the summary."""

from typing import NamedTuple


class Finding(NamedTuple):
    check: str  # the heading that `check()` gives it
    ok: bool  # whether the fit can be used as it is
    message: str
    warns: bool = False  # whether `fit()` says it too
