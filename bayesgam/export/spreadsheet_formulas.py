"""The step from the linear predictors to the prediction, in a spreadsheet's formula language."""

from collections import Counter
from collections.abc import Mapping, Sequence

from bayesgam.export.graph import Input, Node, NotExportable, in_steps
from bayesgam.export.scoring import means_of
from bayesgam.results.evaluation.evaluator import Evaluator

_SPELLINGS = {
    **{name: name.upper() + "({0})" for name in ("exp", "sqrt", "abs", "sin", "gammaln")},
    "log": "LN({0})",
    "log1p": "LN(1 + {0})",
    "expm1": "(EXP({0}) - 1)",
    "arctan": "ATAN({0})",
    "log_ndtr": "LN(NORMSDIST({0}))",
    "floor": "INT({0})",
    "maximum": "MAX({0}, {1})",
    "minimum": "MIN({0}, {1})",
    "negate": "(-{0})",
    "multiply": "({0} * {1})",
    "divide": "({0} / {1})",
    "less": "{0} < {1}",
    "at_most": "{0} <= {1}",
    "equal": "{0} = {1}",
    "where": "IF({0}, {1}, {2})",
}
_SHORT = 24  # characters, which are repeated rather than named


def response_formulas(
    evaluator: Evaluator, symbols: Mapping[str, str], outputs: Sequence[str]
) -> list[tuple[str, str]]:
    """Pairs of a name and its formula: any helpers, and then the outputs."""
    predictors = {k: Node("number", settings=(Input(s, "number"),)) for k, s in symbols.items()}
    steps, places = in_steps(means_of(evaluator, predictors), _SPELLINGS)
    uses = Counter([*places, *(place for step in steps for place in step.arguments)])
    texts: list[str] = []
    lines: list[tuple[str, str]] = []
    for place, step in enumerate(steps):
        arguments = [texts[argument] for argument in step.arguments]
        if step.operation == "constant":
            text = repr(step.settings[0]).removesuffix(".0").replace("nan", "NA()")
        elif step.operation == "number":
            text = step.settings[0].name
        elif step.operation == "add":
            text = f"({' + '.join(arguments)})"
        elif step.operation == "any":
            text = f"OR({', '.join(arguments)})"
        elif step.operation in _SPELLINGS:
            text = _SPELLINGS[step.operation].format(*arguments)
        else:
            raise NotExportable(
                f"The {evaluator.target.name} of this family has no formula in a spreadsheet. "
                "Export SQL or ONNX."
            )
        if uses[place] > 1 and len(text) > _SHORT:
            lines.append((f"step_{len(lines) + 1}", text))
            text = lines[-1][0]
        texts.append(text)
    return [*lines, *zip(outputs, (texts[place] for place in places), strict=True)]
