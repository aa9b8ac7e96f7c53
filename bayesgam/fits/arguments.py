"""What the arguments of public methods have in common: their other names, and their descriptions.

A method's docstring describes under "Args:" only the arguments that are special to it. The class
decorator `shared_arguments` adds the rest, so that `help()` shows them all.
"""

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from bayesgam.errors import ModelError, suggest

_Class = TypeVar("_Class", bound=type)

# A method that has one of the documented names, on the right, also takes the name on the left.
SYNONYMS = {"data": "new", "terms": "term", "along": "x"}

_ARGUMENTS = """
    new: the rows: a DataFrame, or a dict of columns. The default is the training rows, to
        which the model was fitted.
    term: the label of a term, such as "s(x)", or a list of labels whose terms are summed.
    prob: the probability of the credible interval, which is equal-tailed by default.
    simultaneous: whether the band holds all rows at once with the probability `prob`, as
        for a whole curve. Otherwise it holds each row on its own.
    hdi: whether to give the shortest interval, in place of the equal-tailed one. It cannot
        be simultaneous.
    scale: "response" for the response's units, or "link" for the linear predictor.
    parameter: the parameter of the family, the category or the response that is meant, such
        as "sigma" or "zi", where the model has several.
    exclude: the label of a term to leave out, such as "(1 | g)", or a list of labels. The
        label "offset" leaves out the offsets.
    groups: the random effects that each row has. "fitted" gives it those of its own group,
        "typical" sets them to zero, and "population" averages over all groups that there
        could be. A new response then comes from a new group in each row.
    new_groups: what a group gets that the fit has not seen. "error" refuses it, "sample"
        draws its effects from the population of groups, and "zero" gives it none.
    weights: the prior weights, trials or exposures of new responses: a column's name, one
        number, or a number for each row. Trials, and weights that divide the variance, come
        by default from the column that the fit used.
    forecast: with ar1() errors, whether to condition on the observed residuals. The errors
        that are still to come are part of a new response, and not of the mean.
    times: for times to an event, a time or a list of them. The answer is then about the
        probability of surviving until each.
    horizon: for times to an event, one time. The answer is then about the restricted mean:
        the mean time without an event until then.
    id: what joins rows of `Surv(start, stop, event)` into patients: a column's name, or a
        value for each row. Each patient then counts once: with `times` along all their
        spans, and otherwise by their first.
    unconditional: for a mode, whether to add the uncertainty of the smoothing parameters. A
        posterior always has it.
    seed: chooses the random numbers: a mode's draws, the effects of new groups, and new
        responses. Answers of one fit with one seed come from the same draws.
    points: the number of grid points along each numeric covariate. A factor has all its
        levels.
    too_far: blanks the rows whose nearest observation is further than this, such as 0.1,
        with the covariates scaled to the unit square. For a level's curve, only that
        level's observations count.
    along: the covariate to follow, where the term has several. It may also be a column of
        the data, as x is for s(log(x)).
    others: on the response scale, where the model's other columns are. "typical" puts them
        at their median or commonest level, "average" averages over the training rows, and
        "given" takes them from `new`, as `predict` does.
    intercept: whether to add the uncertainty of the overall mean, so that the band of a
        straight line does not shrink to a point where it crosses zero.
    ratio: whether to give the effect's exponential: a relativity under a log link, an odds
        ratio under a logit, or a hazard ratio. It is 1 at a factor's first level, at 0 for a
        straight line, and on average for a smooth or a random effect.
    data: whether to keep the training rows. With False, the file has no row, nor any row's
        value other than the levels of factors. The loaded fit predicts with intervals, and
        a method that needs the rows raises an error.
    ax: the matplotlib axes to draw on. By default a new figure is made.
"""


class ArgumentError(ModelError, TypeError):
    """A call does not match a method's signature. It is a TypeError too, as Python's would be."""


def shared_arguments(cls: _Class) -> _Class:
    """Make a class's public methods accept `SYNONYMS`, and complete the "Args:" of each.

    An argument is described by the method's docstring, or else by the class's attribute
    `_ARGUMENTS`, or else by this module's `_ARGUMENTS`.
    """
    shared = _descriptions(_ARGUMENTS) | _descriptions(vars(cls).get("_ARGUMENTS", ""))
    for name, method in list(vars(cls).items()):
        if inspect.isfunction(method) and not name.startswith("_"):
            code = method.__code__
            names = code.co_varnames[1 : code.co_argcount + code.co_kwonlyargcount]
            if method.__doc__ and names:  # `python -OO` has no docstrings
                method.__doc__ = _with_descriptions(method.__doc__, names, shared)
            setattr(cls, name, _with_synonyms(method, names))
    return cls


def _descriptions(section: str) -> dict[str, str]:
    """The lines that describe each argument, from the indented body of an "Args:" section."""
    return {
        found[1]: found[0] for found in re.finditer(r"(?m)^ {4}(\w+): .*\n( {8}.*\n)*", section)
    }


def _with_descriptions(docstring: str, names: tuple[str, ...], shared: Mapping[str, str]) -> str:
    """A docstring whose "Args:" describes these arguments in order, with `shared` for any gaps."""
    text = inspect.cleandoc(docstring) + "\n"
    section = re.search(r"(?m)^Args:\n( .*\n)*\n?|^(?=Returns:|Example:)|\Z", text)
    assert section is not None
    written = _descriptions(section[0])
    lines = {name: shared.get(name, "") for name in names} | written
    return f"{text[: section.start()]}Args:\n{''.join(lines.values())}\n{text[section.end() :]}"


def _with_synonyms(method: Callable[..., Any], names: tuple[str, ...]) -> Callable[..., Any]:
    """Wrap a method whose arguments, after `self`, have these `names`."""

    @functools.wraps(method)
    def call(self: Any, *positional: Any, **keywords: Any) -> Any:
        for given in [name for name in keywords if name not in names]:
            documented = SYNONYMS.get(given)
            if documented not in names:
                raise ArgumentError(f"Unknown argument {given!r}. {suggest(given, names)}")
            if documented in keywords or documented in names[: len(positional)]:
                raise ArgumentError(
                    f"{given} is another name for {documented}, and {method.__name__} was given "
                    f"both. Pass only {documented}."
                )
            keywords[documented] = keywords.pop(given)
        return method(self, *positional, **keywords)

    return call
