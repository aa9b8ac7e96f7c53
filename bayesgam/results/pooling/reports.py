"""The summary and the checks of a pooled fit."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesgam.fitted.fitted import Fitted
from bayesgam.results.checks.convergence import Convergence
from bayesgam.results.checks.report import Check
from bayesgam.results.evaluation.bands import Interval, Quantity, describe
from bayesgam.results.evaluation.term_sums import linear_quantity, sum_of
from bayesgam.results.inference import summary
from bayesgam.results.inference.robust import describe_sandwich
from bayesgam.results.inference.significance import term_tests
from bayesgam.results.pooling import coefficients
from bayesgam.results.pooling.coefficients import SHARE, term_in
from bayesgam.results.pooling.common_rows import AmongOthers
from bayesgam.results.pooling.each import from_each, once_each
from bayesgam.results.pooling.joined_draws import JoinedBelief
from bayesgam.results.pooling.mode_bands import rubin_of
from bayesgam.results.pooling.rules import combined_test, imputations_needed
from bayesgam.results.text import Text
from bayesgam.state import Array

Part = str | tuple[str, pd.DataFrame]


def mean_edf(fits: Sequence[Fitted]) -> dict[str, float]:
    """By each term's label, the mean over the tables."""
    by_label = [{placed.label: edf for placed, edf in fitted.edf.items()} for fitted in fits]
    return {label: float(np.mean([each[label] for each in by_label])) for label in by_label[0]}


def method_line(fits: Sequence[Fitted]) -> str:
    belief = JoinedBelief([fitted.belief() for fitted in fits])
    head = f"Pooled from {len(fits)} imputed tables"
    if belief.of_modes:
        return f"{head} by Rubin's rules, each fitted by {getattr(fits[0].result, 'method', '')}"
    return f"{head}, with {len(belief.taken[0]):,} draws of NUTS from each"


def last_line(interval: Interval, has_draws: bool) -> str:
    within = " ess is the least within a fit, and r_hat the largest." * has_draws
    return (
        f"{SHARE} is the share of the variance that is due to the gaps.{within} Intervals hold "
        f"{100 * interval.prob:g}%."
    )


def summarize(
    fits: Sequence[AmongOthers],
    interval: Interval,
    convergence: Sequence[Convergence],
    components: pd.DataFrame,
) -> Text:
    """`convergence` has each posterior's, and is empty for modes."""
    own = [fit.own for fit in fits]
    parts = [
        *summary.describe_response(own[0]),
        method_line(own),
        *response_parts(fits, interval, convergence),
        *summary.shown_components(with_diagnostics(components, [c.table for c in convergence])),
        f"Total edf {sum(mean_edf(own).values()):.2f}. {last_line(interval, bool(convergence))}",
    ]
    return Text(";  ".join(own[0].structure.formulas), parts)


def response_parts(
    fits: Sequence[AmongOthers], interval: Interval, convergence: Sequence[Convergence]
) -> list[Part]:
    """What went wrong in any fit, and the tables of the coefficients and the smooths."""
    own = [fit.own for fit in fits]
    parts: list[Part] = [*_remarks(own, convergence)]
    table = coefficients.coefficient_table(own, coefficients.common_names(fits), interval)
    parts += [("Parametric coefficients", with_diagnostics(table, [c.table for c in convergence]))]
    if unlike := coefficients.unlike_terms(fits):
        parts.append(
            f"Each table builds its own columns for {', '.join(unlike)}, so those coefficients "
            "cannot be pooled. Use effect(), slope() or contrast()."
        )
    terms = _of_posteriors(own, interval, convergence) if convergence else _of_modes(own)
    terms.insert(3, SHARE, smooth_shares(fits))
    return [*parts, ("Smooth terms", terms)]


def _remarks(fits: Sequence[Fitted], convergence: Sequence[Convergence]) -> list[str]:
    remarks = [[message for _, _, message in fitted.result.findings] for fitted in fits]
    if not convergence:
        for found, fitted in zip(remarks, fits, strict=True):
            failed = not getattr(fitted.result, "converged", True)
            found += ["The fit did NOT converge, so these numbers may be wrong."] * failed
            found += describe_sandwich(fitted)
        return list(once_each(remarks).values())
    for found, each in zip(remarks, convergence, strict=True):
        found += each.problems
    table = pd.concat([each.table for each in convergence])
    line = (
        f"Within the fits: {sum(each.divergences for each in convergence)} divergences, largest "
        f"R-hat {table['r_hat'].max():.3f}, least ESS {table['ess_bulk'].min():.0f} (tail "
        f"{table['ess_tail'].min():.0f})"
    )
    return [line, *once_each(remarks).values()]


def with_diagnostics(table: pd.DataFrame, diagnostics: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """A table with the worst of each row's diagnostics within any fit, if there are any."""
    if not diagnostics:
        return table
    by_name = pd.concat(diagnostics).groupby(level=0)
    return table.join(by_name["ess_bulk"].min().rename("ess")).join(by_name["r_hat"].max())


def _smooth_labels(fitted: Fitted) -> list[str]:
    return [placed.label for placed in fitted.structure.smooths]


def _of_modes(fits: Sequence[Fitted]) -> pd.DataFrame:
    labels, edf = _smooth_labels(fits[0]), mean_edf(fits)
    tests = from_each(fits, lambda fitted: term_tests(fitted).reindex(labels))
    rows = []
    for label in labels:
        df = np.mean([each.loc[label, "ref_df"] for each in tests])
        p_values = np.array([each.loc[label, "p_value"] for each in tests])
        rows.append((edf[label], df, combined_test(p_values, df)))
    return pd.DataFrame(rows, labels, ["edf", "ref_df", "p_value"], dtype=float)


def _of_posteriors(
    fits: Sequence[Fitted], interval: Interval, convergence: Sequence[Convergence]
) -> pd.DataFrame:
    labels, belief = _smooth_labels(fits[0]), JoinedBelief([fitted.belief() for fitted in fits])

    def row(label: str) -> tuple[float, ...]:
        terms = [term_in(fitted, label) for fitted in fits]

        def edf(k: int) -> Array:
            place = fits[k].structure.placed.index(terms[k])
            return convergence[k].draws.edf[..., place].reshape(1, -1)

        mean, _, lower, upper = describe(belief.mixed(edf), interval)[0]
        found = pd.concat(c.table.iloc[p.places] for c, p in zip(convergence, terms, strict=True))
        return mean, lower, upper, found["ess_bulk"].min(), found["r_hat"].max()

    columns = ["edf", "edf_lower", "edf_upper", "ess", "r_hat"]
    return pd.DataFrame([row(label) for label in labels], labels, columns, dtype=float)


def smooth_shares(fits: Sequence[AmongOthers]) -> pd.Series:
    """The share of each smooth's variance that is due to the gaps, over a sample of the rows."""

    def values(fit: AmongOthers, label: str) -> Quantity:
        terms, frame = [term_in(fit, label)], fit.sample
        return linear_quantity(
            len(frame), lambda rows: sum_of(fit.structure, terms, frame.take(rows)), fit.belief()
        )

    shares = {}
    for label in _smooth_labels(fits[0]):
        pooled = rubin_of([values(fit, label) for fit in fits], slice(0, len(fits[0].sample)))
        between = pooled.between.sum()
        shares[label] = between and between / (between + pooled.within.sum())
    return pd.Series(shares, dtype=float)


def gap_shares(fits: Sequence[AmongOthers]) -> pd.Series:
    """Those of the coefficients and the smooths."""
    names = coefficients.common_names(fits)
    table = coefficients.coefficient_table([fit.own for fit in fits], names, Interval())
    return pd.Series({**table[SHARE], **smooth_shares(fits)}, dtype=float)


def joined_checks(checks: Sequence[Check], shares: Mapping[str, float]) -> Check:
    """Each fit's checks as one, and whether the tables are enough for these shares of variance."""
    found = [_enough_tables(pd.Series(shares, dtype=float).dropna(), len(checks))]
    tables = [check.findings for check in checks]
    for name in dict.fromkeys(name for table in tables for name in table["check"]):
        of_check = [table[table["check"] == name] for table in tables]
        problems = once_each([table.loc[~table["ok"], "message"] for table in of_check])
        found += [(name, False, message) for message in problems.values()]
        if not problems:
            passed = once_each([table["message"] for table in of_check])
            found += [(name, True, message) for message in passed.values()]
    lines: list[Part] = [
        f"{'ok     ' if ok else 'PROBLEM'} {name}: {message}" for name, ok, message in found
    ]
    title = f"{checks[0].title}, in each of {len(checks)} imputed tables"
    return Check(title, lines, pd.DataFrame(found, columns=["check", "ok", "message"]))


def _enough_tables(shares: pd.Series, count: int) -> tuple[str, bool, str]:
    if not len(shares):
        return "Imputations", True, "No coefficient or smooth can show whether they are enough."
    head = f"The gaps cause up to {shares.max():.0%} of the variance, in {shares.idxmax()}"
    if count >= (needed := imputations_needed(shares.max())):
        return "Imputations", True, f"{head}, for which {count} tables are enough."
    return (
        "Imputations",
        False,
        f"{head}. With only {count} tables, its sd would change by over 5% if you imputed again. "
        f"Use more imputations: about {needed}.",
    )
