"""Build each response of a joint model alone, and find which of them are tied together."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgam.assembly.build import Assembly, JointPart, as_texts
from bayesgam.assembly.entry import Arguments, assemble_model
from bayesgam.assembly.joint import arguments as share_out
from bayesgam.assembly.joint.causes import causes_of
from bayesgam.assembly.joint.group_ties import random_terms
from bayesgam.assembly.joint.shared import build_shared, shared_columns
from bayesgam.errors import BayesGAMError, ModelError, collected_warnings, warn
from bayesgam.families import read_family
from bayesgam.families.base import Family
from bayesgam.formula.joint import ResponseFormulas, for_cause, has_ties, sides, sort_formulas
from bayesgam.formula.parser import parse
from bayesgam.formula.response import read_left_side
from bayesgam.formula.syntax import label, names_in
from bayesgam.state import Array
from bayesgam.structure.priors.smoothing_arguments import SmoothingRequest
from bayesgam.tables.containers import is_dask
from bayesgam.tables.table import Source


@dataclass(frozen=True)
class Responses:
    """The responses of a joint model, each without its ties, and the shared predictors."""

    formulas: tuple[str, ...]
    built: dict[str, Assembly]
    shared: dict[str, Assembly]
    aliases: dict[str, str]  # further names for the responses
    causes: tuple[str, ...]  # the responses that are competing risks
    censoring: str  # the level that is none of those


@dataclass(frozen=True)
class _Written:
    """One response, or one cause of a response, as the user wrote it."""

    formulas: ResponseFormulas
    texts: list[str]
    family: Family
    source: Source
    options: dict[str, Any]
    rivals: tuple[str, ...] = ()


def is_joint(given: Arguments) -> bool:
    """Whether the arguments have several families or tables, a tie, or competing risks."""
    texts = as_texts(given.formula)
    if any(isinstance(each, list | tuple) for each in (given.family, given.data)) or has_ties(
        texts
    ):
        return True
    try:
        with collected_warnings():
            left = sides(texts[0])[0]
            if left is None or read_left_side(left).event is None or is_dask(given.data):
                return False
            source = _source(given.data, given)
    except BayesGAMError:  # which building the model will explain
        return False
    return bool(causes_of(left, source, _context(given)))


@contextlib.contextmanager
def naming(name: str | None) -> Iterator[None]:
    """Begin the warnings and the error of a block with the name of a response, if it has one."""
    prefix = f"[{name}] " if name else ""
    try:
        with collected_warnings() as said:
            yield
    except BayesGAMError as error:
        raise type(error)(f"{prefix}{error}") from error
    finally:
        for message, category in said:
            warn(prefix + message, category)


def build_responses(given: Arguments) -> Responses:
    texts, context = as_texts(given.formula), _context(given)
    families = _families(given)
    parameters = [[parameter.name for parameter in family.parameters] for family in families]
    formulas, shared_texts = sort_formulas(texts, parameters, given.nonlinear is not None)
    if given.constraints and (formulas[1:] or shared_texts):
        raise ModelError("constraints are for a model with one response and no shared predictor.")
    written, censoring = _written(given, formulas, families)

    columns = {}
    for name, text in shared_texts.items():
        users = {k: each.source for k, each in written.items() if name in each.formulas.shared}
        columns[name] = shared_columns(name, text, users, context)
    options = _options(given, written, shared_texts)
    built = {}
    for name, each in written.items():
        needed = [column for key in each.formulas.shared for column in columns[key]]
        part = JointPart(tuple(needed), _is_elsewhere(each, list(written.values())))
        with naming(name if len(written) > 1 else None):
            built[name] = _build(each, part, options[name] | {"constraints": given.constraints})
    shared = {}
    for name, text in shared_texts.items():
        readers = {k: built[k] for k, each in written.items() if name in each.formulas.shared}
        if not readers:
            raise ModelError(f"No response reads the shared predictor {name}. Remove its formula.")
        with naming(name):
            shared[name] = build_shared(name, text, columns[name], readers, options[name])
    causes = tuple(name for name, each in written.items() if each.rivals)
    return Responses(texts, built, shared, _aliases(written), causes, censoring)


def _context(given: Arguments) -> Mapping[str, Any]:
    return given.context if isinstance(given.context, Mapping) else {}


def _source(data: Any, given: Arguments) -> Source:
    if isinstance(data, Source):
        return data
    if is_dask(data):
        raise ModelError("A joint model needs its rows in memory. Pass data.compute().")
    names = [name for text in as_texts(given.formula) for name in names_in(parse(text))]
    names += [each for each in (given.weights, given.frequencies) if isinstance(each, str)]
    return Source(data, names, optional=names)


def _families(given: Arguments) -> list[Family]:
    names = list(given.family) if isinstance(given.family, list | tuple) else [given.family]
    links = given.link if isinstance(given.link, list | tuple) else [given.link] * len(names)
    if not names or len(links) != len(names):
        raise ModelError(
            f"There are {len(names)} families and {len(links)} links. Give a family for each "
            "response, and a link or None for each family."
        )
    return [read_family(name, link) for name, link in zip(names, links, strict=True)]


def _written(
    given: Arguments, formulas: Sequence[ResponseFormulas], families: Sequence[Family]
) -> tuple[dict[str, _Written], str]:
    """The responses by name, with one for each competing cause, and the level of censoring."""
    names = [each.name for each in formulas]
    tables = list(given.data) if isinstance(given.data, list | tuple) else [given.data] * len(names)
    if len(tables) != len(names):
        raise ModelError(
            f"There are {len(tables)} tables for the responses {', '.join(names)}. Give one table "
            "for all, or a list with one for each, and a list of their families."
        )
    sources = {id(table): _source(table, given) for table in {id(t): t for t in tables}.values()}
    weights = share_out.for_each_response("weights", given.weights, names)
    frequencies = share_out.for_each_response("frequencies", given.frequencies, names)
    found, censoring = {}, ""
    for k, each in enumerate(formulas):
        options = {"weights": weights[k], "frequencies": frequencies[k]}
        options["nonlinear"] = None if k else given.nonlinear
        whole = _Written(each, each.texts, families[k], sources[id(tables[k])], options)
        if not (levels := causes_of(each.left, whole.source, _context(given))):
            found[each.name] = whole
            continue
        if censoring or set(levels[1:]) & set(names):
            raise ModelError(
                f"Only one response can have competing risks, and the causes of {each.name} need "
                "names that no other response has."
            )
        censoring, *causes = levels
        for cause in causes:
            texts = [for_cause(each.texts[0], cause), *each.texts[1:]]
            rivals = tuple(other for other in causes if other != cause)
            found[cause] = replace(whole, texts=texts, rivals=rivals)
    return found, censoring


def _options(
    given: Arguments, written: Mapping[str, _Written], shared: Mapping[str, str]
) -> dict[str, dict[str, Any]]:
    """The arguments of `assemble` for the terms of each response and shared predictor."""
    if both := set(written) & set(shared):
        raise ModelError(f"'{min(both)}' is both a response and a shared predictor. Rename one.")
    names = {name: [each.formulas.name, name] for name, each in written.items()}
    priors, sp, min_sp, penalties = (
        share_out.by_owner(argument, getattr(given, argument), names, shared)
        for argument in ("priors", "sp", "min_sp", "paraPen")
    )
    texts = {name: each.texts for name, each in written.items()}
    options = share_out.smooth_options(
        texts | {name: [text] for name, text in shared.items()}, given.knots, given.select
    )
    for name, each in options.items():
        smoothing = SmoothingRequest(sp.get(name), min_sp.get(name), penalties.get(name))
        each |= {"priors": priors.get(name), "smoothing": smoothing, "context": given.context}
    return options


def _is_elsewhere(response: _Written, responses: Sequence[_Written]) -> Array | None:
    """Which rows of a response's table have another response."""
    source, found = response.source, []
    for other in responses:
        if other.source is source and other.formulas is not response.formulas:
            names = names_in(read_left_side(other.formulas.left).value)
            found.append(~source.table([name for name in names if name in source]).missing)
    return np.any(found, axis=0) if found else None


def _build(written: _Written, part: JointPart, options: Mapping[str, Any]) -> Assembly:
    options = {**written.options, **options, "part": part}
    built = assemble_model(written.texts, written.source, written.family, **options)
    structure, model = built.structure, built.structure.observation_model
    assert structure.response is not None
    is_plain = model.outcomes is None and not (model.pools_scores or model.is_tuned)
    if is_tied(built) and not (is_plain and structure.family.has_likelihood):
        raise ModelError(
            "rr(), (1 | p | g) and shared() need a likelihood with one predictor for each "
            f"parameter, unlike that of {structure.family.name}. Use another family."
        )
    if not written.rivals:
        return built
    response = replace(structure.response, rivals=written.rivals)
    return replace(built, structure=replace(structure, response=response))


def _aliases(written: Mapping[str, _Written]) -> dict[str, str]:
    """A response may also be named by its whole left side, or by its column, such as its time."""
    aliases: dict[str, str] = {}
    for name, each in written.items():
        left, value = each.formulas.left, read_left_side(each.formulas.left).value
        for alias in () if each.rivals else (label(left), label(value), *names_in(value)[:1]):
            aliases.setdefault(alias, name)
    return {alias: name for alias, name in aliases.items() if alias not in written}


def is_tied(assembly: Assembly) -> bool:
    return any(spec.is_tied for spec in assembly.specs.values())


def connected(built: Mapping[str, Assembly]) -> list[list[str]]:
    """The responses in sets, between which nothing is shared or correlated."""
    sets: list[tuple[list[str], set[object]]] = []
    for name, assembly in built.items():
        keys: set[object] = {use.name for spec in assembly.specs.values() for use in spec.shared}
        keys |= {(effect.tie,) for effect, _ in random_terms(assembly) if effect.tie}
        met = [each for each in sets if each[1] & keys]
        names = [other for other in built if other == name or any(other in m[0] for m in met)]
        sets = [each for each in sets if each not in met]
        sets.append((names, keys.union(*(each[1] for each in met))))
    return sorted((names for names, _ in sets), key=lambda names: list(built).index(names[0]))
