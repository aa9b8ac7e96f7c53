"""The curves that a formula can call by name, each defined by an expression."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from bayesgam.errors import FormulaError, suggest
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, Literal, Name, Node, label


@dataclass(frozen=True)
class Curve:
    """A function of its `arguments`, of which a last one called `bottom` is 0 by default.

    Attributes:
        kinds: for the arguments in which it is not linear, what sort of number to start from.
        convention: where two sets of arguments give the same curve, a test of the usual one.
    """

    arguments: str
    definition: str
    kinds: Mapping[str, str] = field(default_factory=dict)
    convention: str | None = None

    @property
    def names(self) -> list[str]:
        return self.arguments.split(", ")


CURVES = {
    "logistic": Curve(
        "x, top, mid, width, bottom",
        "bottom + (top - bottom) * plogis((x - mid) / width)",
        {"mid": "location", "width": "distance"},
        "(width > 0) + (bottom == 0)",
    ),
    "gompertz": Curve(
        "x, top, mid, width",
        "top * exp(-exp((mid - x) / width))",
        {"mid": "location", "width": "distance"},
    ),
    "asymptotic": Curve(
        "x, initial, final, rate", "final + (initial - final) * exp(-rate * x)", {"rate": "rate"}
    ),
    "michaelis_menten": Curve("x, top, half", "top * x / (half + x)", {"half": "size"}),
    "hill": Curve(
        "x, top, half, power, bottom",
        "top + (bottom - top) / (1 + (x / half)^power)",
        {"half": "size", "power": "number"},
        "(power > 0) + (bottom == 0)",
    ),
    "oral_dose": Curve(
        "time, dose, absorption, elimination, clearance",
        "dose * elimination * absorption / (clearance * (absorption - elimination))"
        " * (exp(-elimination * time) - exp(-absorption * time))",
        {"absorption": "rate", "elimination": "rate"},
        "absorption > elimination",
    ),
    "hinge": Curve("x, breakpoint", "pmax(x - breakpoint, 0)", {"breakpoint": "location"}),
    # R's self-starting models, with its arguments.
    "SSlogis": Curve(
        "input, Asym, xmid, scal",
        "logistic(input, Asym, xmid, scal)",
        {"xmid": "location", "scal": "distance"},
    ),
    "SSfpl": Curve(
        "input, A, B, xmid, scal",
        "logistic(input, B, xmid, scal, A)",
        {"xmid": "location", "scal": "distance"},
        "scal > 0",
    ),
    "SSgompertz": Curve(
        "x, Asym, b2, b3", "Asym * exp(-b2 * b3^x)", {"b2": "number", "b3": "decay"}
    ),
    "SSasymp": Curve(
        "input, Asym, R0, lrc", "asymptotic(input, R0, Asym, exp(lrc))", {"lrc": "log rate"}
    ),
    "SSmicmen": Curve("input, Vm, K", "michaelis_menten(input, Vm, K)", {"K": "size"}),
    "SSfol": Curve(
        "Dose, input, lKe, lKa, lCl",
        "oral_dose(input, Dose, exp(lKa), exp(lKe), exp(lCl))",
        {"lKe": "log rate", "lKa": "log rate"},
        "lKa > lKe",
    ),
}


def curve_arguments(call: Call) -> dict[str, Node]:
    """The arguments of a curve by name. Those without a name take the remaining places."""
    names, given = CURVES[call.function].names, dict(call.keywords)
    for key in given:
        if key not in names:
            raise FormulaError(f"{label(call)}: unknown argument '{key}'. {suggest(key, names)}")
    free = [name for name in names if name not in given]
    given |= dict(zip(free, call.arguments, strict=False))
    if len(call.arguments) > len(free) or set(names) - set(given) - {"bottom"}:
        optional = " bottom may be left out." * ("bottom" in names)
        raise FormulaError(f"{label(call)}: write {call.function}({', '.join(names)}).{optional}")
    return {name: given.get(name, Literal(0.0)) for name in names}


def written_out(call: Call) -> Node:
    """The definition of a curve, with the call's arguments put into it."""
    return substituted(parse(CURVES[call.function].definition), curve_arguments(call))


def substituted(node: Node, values: Mapping[str, Node]) -> Node:
    """An expression with other expressions in the places of some names."""
    if isinstance(node, Call):
        return replace(node, arguments=tuple(substituted(a, values) for a in node.arguments))
    if isinstance(node, Name) and node.name in values:
        return Call("(", (values[node.name],), operator=True)
    return node
