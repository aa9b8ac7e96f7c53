"""Score the automatic estimators beside EBM and LightGBM on real tables, for docs/auto.md.

    pip install interpret-core lightgbm
    python benchmarks/tables.py FOLDER [--methods bayesgam EBM LightGBM] [--tables credit ...]

FOLDER holds the files that `TABLES` names. Each method has its defaults and one thread. A quarter
of the rows is held out. The time is the CPU's, from the raw table to the predictions.
"""

import argparse
import json
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn import datasets
from threadpoolctl import threadpool_limits

# By name: the file or scikit-learn's loader, the response, and columns that would give it away.
TABLES: dict[str, tuple[Any, str, list[str]]] = {
    "credit": ("tables/credit.csv.gz", "Status", []),
    "lending": ("tables/lending.csv.gz", "Class", []),
    "ames": ("tables/ames.csv.gz", "log_price", []),
    "housing": ("tables/housing.csv.gz", "median_house_value", []),
    "hotel": ("tables/hotel.csv.gz", "avg_price_per_room", []),
    "car": ("tables/car.csv.gz", "clm", ["numclaims", "claimcst0"]),
    "chicago": ("chicago.csv", "death", []),
    "swer": ("swer.csv", "exra", []),
    "mack": ("mack.csv", "egg.dens", ["egg.count"]),
    "mpg": ("mpg.csv", "hw.mpg", ["city.mpg"]),
    "wesdr": ("wesdr.csv", "ret", []),
    "diabetes": (datasets.load_diabetes, "target", []),
    "cancer": (datasets.load_breast_cancer, "target", []),
    "concrete": ("modeldata/concrete.csv", "compressive_strength", []),
    "attrition": ("modeldata/attrition.csv", "Attrition", []),
    "mlc_churn": ("modeldata/mlc_churn.csv", "churn", []),
    "wa_churn": ("modeldata/wa_churn.csv", "churn", []),
    "Sacramento": ("modeldata/Sacramento.csv", "price", []),
    "stackoverflow": ("modeldata/stackoverflow.csv", "Salary", []),
    "car_prices": ("modeldata/car_prices.csv", "Price", []),
}
METHODS = ("bayesgam", "EBM", "LightGBM")
SINGLE_ROWS = 200


def estimator(method: str, is_binary: bool) -> Any:
    if method == "EBM":
        from interpret import glassbox

        kinds = glassbox.ExplainableBoostingRegressor, glassbox.ExplainableBoostingClassifier
        return kinds[is_binary](n_jobs=1)
    if method == "LightGBM":
        import lightgbm

        return (lightgbm.LGBMRegressor, lightgbm.LGBMClassifier)[is_binary](n_jobs=1, verbose=-1)
    from bayesgam.sklearn import GAMClassifier, GAMRegressor

    return (GAMRegressor, GAMClassifier)[is_binary](auto=True)


def measure(folder: Path, table: str, method: str) -> dict[str, Any]:
    source, response, telling = TABLES[table]
    data = source(as_frame=True).frame if callable(source) else pd.read_csv(folder / source)
    X, y = data.drop(columns=[response, *telling]), data[response].to_numpy()
    if method == "LightGBM":
        X = X.astype(dict.fromkeys(X.select_dtypes(exclude="number"), "category"))
    is_test = np.random.default_rng(0).random(len(data)) < 0.25
    is_binary = len(set(y)) == 2
    model = estimator(method, is_binary)

    start = time.process_time()
    model.fit(X[~is_test], y[~is_test])
    score = model.predict_proba if is_binary else model.predict
    predicted = score(X[is_test])
    seconds = time.process_time() - start

    if is_binary:
        loss = -np.log(predicted[y[is_test, None] == model.classes_]).mean()
    else:
        loss = np.sqrt(np.mean((predicted - y[is_test]) ** 2))
    times = []
    for place in np.flatnonzero(is_test)[:SINGLE_ROWS]:
        row = X.iloc[[place]]
        start = time.perf_counter()
        score(row)
        times.append(time.perf_counter() - start)
    figures = {"loss": loss, "cpu_seconds": seconds, "one_row_ms": 1000 * np.median(times)}
    rounded = {name: float(f"{value:.5g}") for name, value in figures.items()}
    return {"table": table, "method": method, "rows": len(X), "columns": X.shape[1], **rounded}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for table in arguments.tables:
            for method in arguments.methods:
                print(json.dumps(measure(arguments.folder, table, method)), flush=True)


if __name__ == "__main__":
    main()
