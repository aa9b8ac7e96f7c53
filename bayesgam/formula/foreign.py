"""Terms of brms and glmmTMB that bayesgam lacks, and what to write in their place."""

from bayesgam.errors import FormulaError
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, Literal, Node, is_call, label, summands, walk

_ERRORS = "Write ar1(time | g) for AR(1) errors"
_SERIES = 's(time, bs="ar1", by=g, id=1)'
_REGIONS = 'Write s(region, bs="mrf", xt=list(nb=nb)), or bs="bym2".'
_RELATED = 's(g, bs="re", xt=list(S=list(S))), where S is the inverse of their covariance matrix'
_SYMMETRY = "For a positive correlation that all levels of f share, write (1 | g) + (1 | g:f)."
_FIELD = 's(east, north, bs="spde")'

_OF_BRMS = {
    "me": "Write mi(x), and add the formula 'x | mi(error) ~ 1' and a family for it.",
    "mo": 'Write s(x, shape="increasing") or "decreasing", with the levels of x as numbers.',
    "gp": 'Write s(x, bs="gp", xt=list(range="estimate")).',
    "cs": 'For an effect that differs by category, use family="categorical".',
    "mm": 'Write s(cbind(g1, g2), by=cbind(0.5, 0.5), bs="re"), or your weights in by.',
    "mmc": 'Write s(cbind(g1, g2), by=cbind(x1, x2), bs="re") for the members\' slopes.',
    "gr": (
        'Write (1 | g). For an sd in each level of f, write s(g, bs="re", by=f), and for related '
        f"groups {_RELATED}."
    ),
    "car": _REGIONS,
    "sar": f"The nearest is a conditional autoregression. {_REGIONS}",
    "ar": f"{_ERRORS}, or {_SERIES} for a latent series in any family.",
    "ma": f"{_ERRORS}, which are the nearest.",
    "arma": f"{_ERRORS}, or {_SERIES}, which with Gaussian noise is ARMA(1, 1).",
    "cosy": "For a positive correlation between all rows of a group, write (1 | g).",
    "unstr": 'Give each time a column and a formula, with family="multivariate_normal".',
    "fcor": f"Give each row its own level of g, and write {_RELATED}.",
}
# These count only around a bar, since diag() and exp() have their uses.
_OF_GLMMTMB = {
    "us": "Write (1 + x | g), whose covariance is unstructured.",
    "diag": 'Write (1 + x || g), or s(g, bs="re", by=f) for the levels of a factor.',
    "homdiag": "For one sd in all levels of f, write (1 | g:f).",
    "cs": _SYMMETRY,
    "homcs": _SYMMETRY,
    "toep": f"Write (0 + f | g), whose covariance is unstructured, or {_SERIES}.",
    "ou": f"Write {_SERIES}, whose times may be uneven.",
    "exp": 'Write s(east, north, bs="gp", m=2, xt=list(range="estimate")).',
    "gau": f"Write {_FIELD}, whose Matérn covariance is the nearest.",
    "mat": f"Write {_FIELD}.",
    "propto": f"Write {_RELATED}.",
}
_AFTER_THE_BAR = {
    "subset": "Pass a list of tables, one for each response, with only its rows.",
    "index": "Merge the tables, so that each row holds what its formula reads.",
    "dec": "Model the times and the decisions as two responses, with a list of families.",
    "thres": 'Remove it, since family="ordinal" counts the levels of the response.',
    "cat": 'Remove it, since family="ordinal" counts the levels of the response.',
    "vreal": "Put the column in an expression, with nonlinear=True, or in offset().",
    "vint": "For trials, write cbind(successes, trials - successes) as the response.",
}


def refuse_foreign_terms(formula: object) -> None:
    """Refuse such a term wherever it stands in a formula, or in a list of them."""
    for text in formula if isinstance(formula, list | tuple) else [formula]:
        if isinstance(text, str):  # anything else is refused where the formula is read
            _check(parse(text))


def _check(tree: Node) -> None:
    if isinstance(tree, Call) and tree.function == "~" and tree.arguments[1:]:
        _check_additions(tree.arguments[0])
    for call in [node for node in walk(tree) if isinstance(node, Call)]:
        effects = _effects_of(call)
        if effects and call.function in _OF_GLMMTMB:
            raise _lacking(call, "glmmTMB", _OF_GLMMTMB[call.function])
        if effects and call.function == "ar1" and _drops_intercept(effects):
            raise FormulaError(
                f"{label(call)}: bayesgam lacks glmmTMB's ar1(), which is a latent series. Write "
                f"{_SERIES}, with a numeric time. Here ar1(time | g) means correlated errors."
            )
        if call.function in _OF_BRMS:
            raise _lacking(call, "brms", _OF_BRMS[call.function])


def _lacking(call: Call, package: str, mend: str) -> FormulaError:
    return FormulaError(f"{label(call)}: bayesgam lacks {package}'s {call.function}(). {mend}")


def _check_additions(left: Node) -> None:
    if isinstance(left, Call) and left.function == "|":
        for part in summands(left.arguments[1]):
            if isinstance(part, Call) and part.function in _AFTER_THE_BAR:
                raise _lacking(part, "brms", _AFTER_THE_BAR[part.function])


def _effects_of(call: Call) -> Node | None:
    """The left side of the bar in f(effects | group). Between comparisons, a bar is R's "or"."""
    inner = call.arguments[0] if call.arguments else None
    if not isinstance(inner, Call) or inner.function != "|":
        return None
    is_logical = any(is_call(part, "<", ">", "<=", ">=", "==", "!=") for part in walk(inner))
    return None if is_logical else inner.arguments[0]


def _drops_intercept(effects: Node) -> bool:
    """Whether they are written as times + 0, 0 + times, times - 1 or -1 + times."""
    parts = summands(effects)
    subtracted = [p.arguments[-1] for p in parts if isinstance(p, Call) and p.function == "-"]
    return Literal(1.0) in subtracted or (len(parts) > 1 and Literal(0.0) in parts)
