"""The left side of a formula: y, y | cens(side) + trunc(lb=0) + se(error), or Surv(time, event)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from bayesgam.errors import FormulaError, suggest
from bayesgam.formula.syntax import Call, Literal, Node, is_call, label

MEMBER = "(member)"  # the call into which the two columns of gfam are put
_ADDITIONS = ("cens", "trunc", "se", "mi")
_WRITTEN_ELSEWHERE = {
    "trials": "Write cbind(successes, trials - successes) as the response.",
    "weights": "Pass weights= to GAM.",
    "rate": "Add offset(log(exposure)) to the formula.",
}
_INTERVALS = 'For other censoring, write time | cens(side, upper), with "left" or "interval" sides.'


class UnknownSpec(NamedTuple):
    """The arguments of mi(), where it follows a covariate whose true values are unknown."""

    error: Node | None
    repeats: tuple[Node, ...]


@dataclass(frozen=True)
class ResponseSpec:
    """The response, and the expressions that say how it was observed."""

    value: Node
    side: Node | None = None  # of cens()
    upper: Node | None = None
    lowest: Node | None = None  # of trunc(), or the entry of Surv()
    highest: Node | None = None
    error: Node | None = None  # of se()
    residual_sd: bool = False  # whether σ adds to that error
    event: Node | None = None  # of Surv()
    member: Node | None = None  # the number of each row's family
    is_time: bool = False  # whether it is written with Surv()
    has_entry: bool = False
    unknown: UnknownSpec | None = None

    @property
    def nodes(self) -> list[Node]:
        parts = [self.value, self.event, self.member, *self.annotations]
        return [node for node in parts if node is not None]

    @property
    def annotations(self) -> list[Node]:
        """Those that may be a constant, and of which a bound may be infinite."""
        parts = [self.side, self.upper, self.lowest, self.highest, self.error]
        return [node for node in parts if node is not None]


def read_left_side(left: Node) -> ResponseSpec:
    """An `a | b` that calls none of brms's functions is R's "or"."""
    if isinstance(left, Call) and left.function == MEMBER:
        return ResponseSpec(left.arguments[0], member=left.arguments[1])
    additions: tuple[Node, ...] = ()
    if isinstance(left, Call) and left.function == "|":
        value, right = left.arguments
        parts = right.arguments if isinstance(right, Call) and right.function == "+" else (right,)
        if any(is_call(part, *_ADDITIONS, *_WRITTEN_ELSEWHERE) for part in parts):
            left, additions = value, parts
    is_time = isinstance(left, Call) and left.function == "Surv"
    spec = _survival(left) if isinstance(left, Call) and is_time else ResponseSpec(left)
    for addition in additions:
        spec = _add(spec, addition)
    return spec


def _add(spec: ResponseSpec, addition: Node) -> ResponseSpec:
    name = addition.function if isinstance(addition, Call) else label(addition)
    if not isinstance(addition, Call) or name not in _ADDITIONS:
        mend = _WRITTEN_ELSEWHERE.get(name, "Use cens(), trunc(), se() or mi().")
        raise FormulaError(f"{label(addition)} cannot follow the response's '|'. {mend}")
    if name == "mi":
        _refuse_twice(addition, spec.unknown and addition)
        return replace(spec, unknown=_unknown(addition))
    if name == "cens":
        given = _arguments(addition, ("side", "upper"), {"x": "side", "y2": "upper"})
        _require(addition, "side" in given, "cens(side) or cens(side, upper)")
        _refuse_twice(addition, spec.side or spec.event)
        return replace(spec, side=given["side"], upper=given.get("upper"))
    if name == "trunc":
        given = _arguments(addition, ("lb", "ub"), {})
        _require(addition, bool(given), "trunc(lb=0), trunc(ub=limit), or both")
        _refuse_twice(addition, given.get("lb") and spec.lowest)
        _refuse_twice(addition, given.get("ub") and spec.highest)
        return replace(
            spec, lowest=given.get("lb", spec.lowest), highest=given.get("ub", spec.highest)
        )
    given = _arguments(addition, ("error", "sigma"), {"x": "error"})
    switch = label(given.get("sigma", Literal(False)))
    valid = "error" in given and switch in ("TRUE", "T", "FALSE", "F")
    _require(addition, valid, "se(error) or se(error, sigma=TRUE)")
    _refuse_twice(addition, spec.error)
    return replace(spec, error=given["error"], residual_sd=switch.startswith("T"))


def _unknown(call: Call) -> UnknownSpec:
    spellings = "mi(), mi(error) or mi(repeats=cbind(first, second))"
    _require(call, len(call.arguments) + len(call.keywords) < 2, spellings)
    given = _arguments(call, ("error", "repeats"), {"sdy": "error"})
    repeats = given.get("repeats")
    if isinstance(repeats, Call) and is_call(repeats, "c", "cbind"):
        return UnknownSpec(None, repeats.arguments)
    return UnknownSpec(given.get("error"), () if repeats is None else (repeats,))


def _survival(call: Call) -> ResponseSpec:
    given = _arguments(call, ("time", "time2", "event", "type"), {})
    kind = given.pop("type", None)
    if kind not in (None, Literal("right"), Literal("counting")):
        raise FormulaError(f"{label(call)}: Surv() is for right censoring. {_INTERVALS}")
    _require(call, "time" in given, "Surv(time, event) or Surv(entry, exit, event)")
    if len(given) == 3:
        entry, exit_time, event = given["time"], given["time2"], given["event"]
        return ResponseSpec(exit_time, lowest=entry, event=event, is_time=True, has_entry=True)
    return ResponseSpec(given["time"], event=given.get("event", given.get("time2")), is_time=True)


def _arguments(call: Call, names: tuple[str, ...], synonyms: dict[str, str]) -> dict[str, Node]:
    """By name, with those that have none in the remaining places, as R matches them."""
    given = {synonyms.get(key, key): value for key, value in call.keywords}
    for key in given:
        if key not in names:
            raise FormulaError(f"{label(call)}: unknown argument '{key}'. {suggest(key, names)}")
    free = [name for name in names if name not in given]
    if len(call.arguments) > len(free):
        raise FormulaError(f"{label(call)} has too many arguments. It takes {', '.join(names)}.")
    given |= dict(zip(free, call.arguments, strict=False))
    return {key: value for key, value in given.items() if value != Literal(None)}


def _require(call: Call, condition: bool, spellings: str) -> None:
    if not condition:
        raise FormulaError(f"{label(call)}: write {spellings}.")


def _refuse_twice(call: Call, earlier: Node | None) -> None:
    if earlier is not None:
        raise FormulaError(
            f"{label(call)} repeats what {label(earlier)} says of the response. Remove one."
        )
