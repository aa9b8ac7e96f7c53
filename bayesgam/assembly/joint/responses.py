"""Build each response of a joint model alone, and find which of them are tied together."""

import contextlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgam.assembly.build import Assembly, JointPart, as_texts
from bayesgam.assembly.entry import DEFAULT_FAMILY, Arguments, assemble_model
from bayesgam.assembly.frequencies import read_frequencies
from bayesgam.assembly.joint import arguments as share_out
from bayesgam.assembly.joint import unknowns
from bayesgam.assembly.joint.causes import causes_of
from bayesgam.assembly.joint.group_ties import random_terms
from bayesgam.assembly.joint.shared import build_shared, shared_columns
from bayesgam.assembly.joint.unknown_checks import check_response
from bayesgam.assembly.joint.unknowns import CovariateModel, Placeholders, Unknowns
from bayesgam.errors import BayesGAMError, ModelError, collected_warnings, warn
from bayesgam.families import read_family
from bayesgam.families.base import Family
from bayesgam.formula.joint import ResponseFormulas, for_cause, has_ties, sides, sort_formulas
from bayesgam.formula.parser import parse
from bayesgam.formula.response import read_left_side
from bayesgam.formula.syntax import Name, label, names_in
from bayesgam.formula.unknowns import (
    covariate_models,
    has_unknowns,
    modelled_covariate,
    true_formula,
    unknowns_in,
)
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
    unknowns: tuple[Unknowns, ...]  # of each set of responses that has any

    def unknowns_of(self, names: Sequence[str]) -> Unknowns | None:
        return next((each for each in self.unknowns if names[0] in each.units), None)

    @property
    def sets(self) -> list[list[str]]:
        return connected(self.built, [r.name for each in self.unknowns for r in each.records])


@dataclass(frozen=True)
class _Written:
    """One response, or one cause of a response, as the user wrote it."""

    formulas: ResponseFormulas
    texts: list[str]
    family: Family
    source: Source
    options: dict[str, Any]
    rivals: tuple[str, ...] = ()
    is_covariate: bool = False  # whether it is the model of one, or of its repeats


def is_joint(given: Arguments) -> bool:
    """Whether the arguments have several families or tables, a tie, mi() or competing risks."""
    texts = as_texts(given.formula)
    has_lists = any(isinstance(each, list | tuple) for each in (given.family, given.data))
    if has_lists or has_ties(texts) or has_unknowns(texts):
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
    lefts = {each.name: each.left for each in formulas}
    covariates = covariate_models(lefts, [sides(text)[1] for text in texts])
    if covariates and given.missing == "effect":
        raise ModelError(
            'mi() models the values in the gaps, and missing="effect" does without them. Choose '
            "one: remove missing, and write mi() around each covariate that has gaps."
        )
    written, censoring = _written(given, formulas, families, covariates)
    placeholders, rows = None, dict[str, Array]()
    if covariates:
        placeholders, written, rows = _with_placeholders(written, covariates, texts, context)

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
            common = {"constraints": given.constraints, "missing": given.missing}
            built[name] = _build(each, part, options[name] | common)
            check_response(built[name], covariates)
    shared = {}
    for name, text in shared_texts.items():
        readers = {k: built[k] for k, each in written.items() if name in each.formulas.shared}
        if not readers:
            raise ModelError(f"No response reads the shared predictor {name}. Remove its formula.")
        with naming(name):
            shared[name] = build_shared(name, text, columns[name], readers, options[name])
    causes = tuple(name for name, each in written.items() if each.rivals)
    found = []
    for names in connected(built, covariates) if placeholders else ():
        of_set = {name: built[name] for name in names}
        if placeholders and (each_set := placeholders.unknowns(of_set, rows)):
            found.append(each_set)
    return Responses(texts, built, shared, _aliases(written), causes, censoring, tuple(found))


def _with_placeholders(
    written: Mapping[str, _Written],
    covariates: Sequence[str],
    texts: Sequence[str],
    context: Mapping[str, Any],
) -> tuple[Placeholders, dict[str, _Written], dict[str, Array]]:
    """The responses on data without gaps, with a further one for any repeated measurements.

    The last result has the row of those data behind each row of a response's table.
    """
    source = written[covariates[0]].source
    for name, each in written.items():
        reads = name in covariates or any(unknowns_in(sides(text)[1]) for text in each.texts)
        if reads and each.source is not source:
            raise ModelError(
                f"mi() pairs the rows of {name} and {covariates[0]}, so pass one table for both."
            )
    models = {
        name: CovariateModel(each.formulas.left, each.texts, each.family, each.options["weights"])
        for name, each in written.items()
        if name in covariates
    }
    placeholders = Placeholders(models, source, texts, context)
    found, rows = dict(written), {}
    for name, each in written.items():
        if each.source is source:
            first = true_formula(each.texts[0]) if name in covariates else each.texts[0]
            found[name] = replace(each, source=placeholders.source, texts=[first, *each.texts[1:]])
            rows[name] = np.arange(len(source.index))
    for name in placeholders.repeats:
        recording, given = placeholders.recordings[name], written[name].options["frequencies"]
        counts = None if given is None else read_frequencies(given, source)
        title, text = recording.repeats_name, unknowns.repeats_formula(recording)
        table, rows[title] = placeholders.repeats_table(name, counts)
        options = {"weights": None, "frequencies": None if given is None else "frequencies"}
        formulas = ResponseFormulas(title, Name(title), [text], ())
        family = read_family("gaussian")
        found[title] = _Written(formulas, [text], family, table, options, is_covariate=True)
    return placeholders, found, rows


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
    if not isinstance(given.family, list | tuple) and (count := _count_with_covariates(given)) > 1:
        if given.family != DEFAULT_FAMILY or given.link is not None:
            raise ModelError(
                "Each covariate with a model needs a family too. Give a list, with one for each "
                f"response in their order, such as {[given.family, *['gaussian'] * (count - 1)]}."
            )
        names *= count
    links = given.link if isinstance(given.link, list | tuple) else [given.link] * len(names)
    if not names or len(links) != len(names):
        raise ModelError(
            f"There are {len(names)} families and {len(links)} links. Give a family for each "
            "response, and a link or None for each family."
        )
    return [read_family(name, link) for name, link in zip(names, links, strict=True)]


def _count_with_covariates(given: Arguments) -> int:
    """How many responses there are, if the only later ones are models of covariates."""
    pairs = list(map(sides, as_texts(given.formula)))
    wanted = [name for _, right in pairs for name in unknowns_in(right)]
    return 1 + sum(bool(left and modelled_covariate(left, wanted)) for left, _ in pairs[1:])


def _written(
    given: Arguments,
    formulas: Sequence[ResponseFormulas],
    families: Sequence[Family],
    covariates: Sequence[str],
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
    if len(covariates) < len(names) and all(each is given.weights for each in weights):
        # Trials, exposures and precisions are those of a response, and not of its covariates.
        weights = [None if name in covariates else given.weights for name in names]
    frequencies = share_out.for_each_response("frequencies", given.frequencies, names)
    found, censoring = {}, ""
    for k, each in enumerate(formulas):
        options = {"weights": weights[k], "frequencies": frequencies[k]}
        options["nonlinear"] = None if k else given.nonlinear
        whole = _Written(
            each,
            each.texts,
            families[k],
            sources[id(tables[k])],
            options,
            is_covariate=each.name in covariates,
        )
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
    if response.is_covariate:  # whose gaps are never meant
        return None
    for other in responses:
        if (
            other.source is source
            and other.formulas is not response.formulas
            and not other.is_covariate
        ):
            names = names_in(read_left_side(other.formulas.left).value)
            found.append(~source.table([name for name in names if name in source]).missing)
    return np.any(found, axis=0) if found else None


def _build(written: _Written, part: JointPart, options: Mapping[str, Any]) -> Assembly:
    options = {**written.options, **options, "part": part}
    built = assemble_model(written.texts, written.source, written.family, **options)
    structure, model = built.structure, built.structure.observation_model
    assert structure.response is not None
    if is_tied(built) and not (model.outcomes is None and model.has_true_likelihood):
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


def connected(built: Mapping[str, Assembly], covariates: Collection[str]) -> list[list[str]]:
    """The responses in sets, between which nothing is shared, correlated or unknown."""
    sets: list[tuple[list[str], set[object]]] = []
    for name, assembly in built.items():
        keys: set[object] = {use.name for spec in assembly.specs.values() for use in spec.shared}
        keys |= {(effect.tie,) for effect, _ in random_terms(assembly) if effect.tie}
        keys |= {("mi", column) for column in covariates if column in assembly.table.columns}
        met = [each for each in sets if each[1] & keys]
        names = [other for other in built if other == name or any(other in m[0] for m in met)]
        sets = [each for each in sets if each not in met]
        sets.append((names, keys.union(*(each[1] for each in met))))
    return sorted((names for names, _ in sets), key=lambda names: list(built).index(names[0]))
