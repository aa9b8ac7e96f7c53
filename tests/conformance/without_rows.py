"""The checks of a fit that is saved without its rows: what the file holds, and what it answers."""

import json
import re
from collections import Counter

import h5py
import numpy as np
import pandas as pd
from conformance.study import Outcome, Study, attempt

import bayesgam as bg

NEEDS_ROWS = "saved without them, by save(data=False)"
NOTES = r"Saved without its training rows\n(Without the data.*?its\s+size\.\n)*"  # in a summary
LABEL = 7_000_000  # from which the rows' labels count


def written(path):
    """Each array of a file and each number of its description, by name; and all its text."""
    arrays, texts = {}, []

    def visit(name, item):
        texts.extend(map(str, item.attrs.values()))
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "iuf":
            arrays[name] = np.asarray(item[()], float).ravel()
        elif isinstance(item, h5py.Dataset):
            texts.extend(map(str, np.ravel(item[()])))

    with h5py.File(path) as file:
        file.visititems(visit)
        texts.append(file["bayesgam/description"][()].tobytes().decode())
    del arrays["bayesgam/description"]
    found = {}

    def walk(node, where):
        if isinstance(node, dict) and "array" in node:
            values = arrays.pop(node["array"], np.zeros(0))
            found[where] = values.reshape(node["shape"]) if values.size else values
        elif isinstance(node, dict | list):
            for key, part in node.items() if isinstance(node, dict) else enumerate(node):
                walk(part, f"{where}/{key}")
        elif isinstance(node, int | float):
            found[where] = np.array([node], float)

    walk(json.loads(texts[-1])["fit"], "")
    return found | arrays, "\n".join(texts)


def _among(values, known, tolerance):
    """Which values are within a tolerance of one of the sorted `known` ones."""
    after = np.clip(np.searchsorted(known, values), 1, len(known) - 1)
    return np.minimum(np.abs(values - known[after - 1]), np.abs(values - known[after])) < tolerance


def leaks(path, rows):
    """Where a file has values of the continuous columns, or shifted copies of them, or labels.

    A shifted copy keeps the differences between values, so the commonest shift would stand out.
    """
    arrays, text = written(path)
    found = sorted(set(re.findall(r"(?<![.\d])\d+", text)) & set(map(str, rows.index)))
    found += [f"labels in {k}" for k, v in arrays.items() if np.isin(v, rows.index).any()]
    for name, column in rows.select_dtypes(float).items():
        known = np.unique(column[np.isfinite(column) & (column != column.round(6))])
        if len(known) < len(rows) / 4:
            continue
        tolerance = 1e-13 * np.abs(known).max()
        for where, array in arrays.items():
            if _among(array.ravel(), known, tolerance).any():
                found.append(f"{name} in {where}")
            elif array.ndim < 3 and len(array) > 2 and array.size <= 3 * len(array):
                for values in array.reshape(len(array), -1).T:
                    values = np.unique(values[np.isfinite(values)])
                    values = values[:: len(values) // 8 + 1]
                    shifts = np.round((known[:, None] - values) / (1e3 * tolerance)).ravel()
                    if len(values) > 2:
                        spread = np.diff(values).min() > 1e6 * tolerance
                        if spread and Counter(shifts).most_common(1)[0][1] > 2:
                            found.append(f"{name}, shifted, in {where}")
    return found


def continuous(case):
    """The case's rows, with labels of their own, and without ties in x and z."""
    rows = case.simulate()
    jitter = np.random.default_rng(0).uniform(0, 1e-4, (len(rows), 2))
    rows[["x", "z"]] += jitter
    return rows.set_axis(LABEL + rows.index)


def reloaded(study, path):
    """The outcome of saving a study's fit without rows, and a study of the fit that is loaded."""
    study.fit  # noqa: B018
    saving = attempt(lambda: study.fitting.result.save(path, data=False))
    loaded = Study(study.case, study.rows, sampled=study.sampled)
    loaded.fitting = Outcome(None if saving.error else bg.load(path))
    return saving, loaded


def difference(got, expected, tolerance):
    """How two results differ, or None. Numbers may differ by a share of their column's size."""
    if hasattr(expected, "dims"):
        got, expected = got.values.ravel(), expected.values.ravel()
    if isinstance(expected, pd.DataFrame | pd.Series):
        if not got.index.equals(expected.index) or got.shape != expected.shape:
            return "its rows differ"
        got, expected = pd.DataFrame(got), pd.DataFrame(expected)
        if not got.select_dtypes(exclude="number").equals(expected.select_dtypes(exclude="number")):
            return "its labels differ"
        got, expected = (table.select_dtypes("number").to_numpy(float) for table in (got, expected))
    if not isinstance(expected, np.ndarray | float | int):
        is_same = re.sub(NOTES, "", str(got), flags=re.DOTALL) == str(expected)
        return None if is_same else "its text differs"
    size = np.abs(np.nan_to_num(expected, posinf=0, neginf=0)).max(initial=0)
    if np.allclose(got, expected, 0, tolerance * size, equal_nan=True):
        return None
    return f"it is off by {np.nanmax(np.abs(np.subtract(got, expected))) / size:.1e} of its size"


def same_or_refused(original, loaded, questions, tolerance):
    """Complaints of answers that are not the original's, and the names of those that need rows."""
    complaints, refused = [], []
    for question in original.applicable(questions):
        got = loaded.ask(question)
        if isinstance(got.error, bg.ModelError) and NEEDS_ROWS in str(got.error):
            refused.append(question.name)
            continue
        if question.name == "effect on a grid" and not got.error:  # whose ends are rounded
            arguments = question.arguments(original) | {"points": None, "new": got.result}
            expected = attempt(lambda given=arguments: original.call("effect", given))
            got = Outcome(got.result[expected.result.columns], None, got.warnings)
        else:
            expected = original.ask(question)
        if got.error or expected.error:
            is_same = str(got.error) == str(expected.error)
            fault = None if is_same else (got if got.error else expected).fault
        elif question.name == "idata":
            fault = difference(*(o.result["posterior"]["beta"] for o in (got, expected)), 0)
        else:
            fault = difference(
                got.result, expected.result, tolerance * (1 + 99 * question.per_unit)
            )
        if not fault and len(got.warnings) != len(expected.warnings) and question.name != "plot":
            fault = f"it warns {got.warnings}, and the original {expected.warnings}"
        complaints += [f"{question.name}: {fault}"] if fault else []
    return complaints, refused
