"""Run an exported model in onnxruntime and in real databases."""

import contextlib
import functools
import glob
import importlib.util
import json
import os
import shutil
import sqlite3
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.errors import collected_warnings

ENGINES = ["sqlite", "duckdb", "postgresql", "onnx"]


def lacking(what):
    """A user's tests skip what their machine lacks. Those of .ci/run must not."""
    if os.environ.get("BAYESGAM_TEST_ALL_ENGINES"):
        pytest.fail(f"{what} is not installed.")
    pytest.skip(f"{what} is not installed.")


def needed(module):
    if importlib.util.find_spec(module) is None:
        lacking(module)
    return importlib.import_module(module)


@contextlib.contextmanager
def postgresql_server():
    """A connection to a new server, which listens only on a socket in a private folder."""
    psycopg = needed("psycopg")
    found = [*sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb")), shutil.which("initdb")]
    if not any(found):
        lacking("PostgreSQL")
    programs = Path(next(filter(None, found))).parent
    user = "nobody" if os.getuid() == 0 else None  # since the server refuses to run as root
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # which that user can reach
        if user:
            shutil.chown(folder, user)
        run = functools.partial(subprocess.run, check=True, capture_output=True, user=user, cwd="/")
        data = f"{folder}/data"
        run([programs / "initdb", "-D", data, "-U", "tester", "-E", "UTF8", "--no-locale", "-N"])
        options = f"-k {folder} -c listen_addresses= -c fsync=off"
        run([programs / "pg_ctl", "-D", data, "-o", options, "-l", f"{folder}/log", "start"])
        try:
            with psycopg.connect(host=folder, user="tester", dbname="postgres") as connection:
                connection.autocommit = True
                yield connection
        finally:
            run([programs / "pg_ctl", "-D", data, "-m", "immediate", "stop"])


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def _sql_type(column):
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    kind = pd.api.types.infer_dtype(column)
    if kind.startswith("date"):
        return "timestamptz" if getattr(column.dtype, "tz", None) else "timestamp"
    return {"boolean": "boolean", "integer": "bigint", "floating": "float8"}.get(kind, "text")


def _records(rows):
    return rows.astype(object).where(rows.notna(), None).to_numpy().tolist()


class Engines:
    """Scores rows from a file that it exports. PostgreSQL is started when it is first needed."""

    def __init__(self, folder, stack):
        self.folder, self.stack = Path(folder), stack

    @functools.cached_property
    def postgresql(self):
        return self.stack.enter_context(postgresql_server())

    @functools.cached_property
    def duckdb(self):
        return self.stack.enter_context(needed("duckdb").connect(config={"threads": 1}))

    def score(self, engine, fit, rows, table="houses"):
        """The predictions, as rows by categories if there are several."""
        if engine == "onnx":
            needed("onnx")
            fit.export(self.folder / "model.onnx")
            return self.run_onnx(self.folder / "model.onnx", rows)
        fit.export(self.folder / "model.sql", table=table, dialect=engine)
        query = (self.folder / "model.sql").read_text(encoding="utf-8")
        result = self.run_sql(engine, query, rows.assign(row_place=range(len(rows))), table)
        width = rows.shape[1] + 1
        assert [row[width - 1] for row in result] == list(range(len(rows)))
        values = np.array([row[width:] for row in result], dtype=float)
        return values[:, 0] if values.shape[1] == 1 else values

    def run_sql(self, engine, query, rows, table):
        columns = ", ".join(f"{quoted(name)} {_sql_type(rows[name])}" for name in rows)
        create = f"CREATE TABLE {quoted(table)} ({columns})"
        if engine == "sqlite":
            records = [
                [str(v) if isinstance(v, pd.Timestamp) else v for v in row]
                for row in _records(rows)
            ]
            with contextlib.closing(sqlite3.connect(":memory:")) as database:
                database.execute(create)
                marks = ", ".join("?" * rows.shape[1])
                database.executemany(f"INSERT INTO {quoted(table)} VALUES ({marks})", records)
                return database.execute(query).fetchall()
        database = getattr(self, engine)
        database.execute(f"DROP TABLE IF EXISTS {quoted(table)}")
        database.execute(create)
        if engine == "duckdb":
            database.register("given", rows)
            database.execute(f"INSERT INTO {quoted(table)} SELECT * FROM given")
            return _rows(database, query)
        with database.cursor().copy(f"COPY {quoted(table)} FROM STDIN") as copy:
            for record in _records(rows):
                copy.write_row(record)
        return database.execute(query).fetchall()

    def run_onnx(self, path, rows):
        needed("onnx").checker.check_model(str(path), full_check=True)
        runtime = needed("onnxruntime")
        options = runtime.SessionOptions()
        options.intra_op_num_threads = 1
        session = runtime.InferenceSession(str(path), options, providers=["CPUExecutionProvider"])
        kinds = json.loads(session.get_modelmeta().custom_metadata_map["inputs"])
        feed = {name: _tensor(rows[name], kind) for name, kind in kinds.items()}
        return session.run(None, feed)[0]


def _rows(database, query):
    return database.execute(query).df().astype(object).replace({pd.NA: None}).to_numpy().tolist()


def _tensor(column, kind):
    if kind == "text":
        return np.array(["" if pd.isna(value) else str(value) for value in column], dtype=object)
    if kind == "date":
        elapsed = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
        return (elapsed / pd.Timedelta(days=1)).to_numpy(float)
    return column.astype("Float64").to_numpy(float, na_value=np.nan)


def predicted(fit, rows):
    """predict()'s means, with NaN for each row that it refuses."""
    with collected_warnings(), np.errstate(all="ignore"):
        try:
            return fit.predict(rows, new_groups="zero")["mean"].to_numpy()
        except bg.DataError:
            if len(rows) == 1:
                return np.full(1, np.nan)
    parts = [predicted(fit, half) for half in (rows[: len(rows) // 2], rows[len(rows) // 2 :])]
    shape = max(part.shape[1:] for part in parts)
    blank = [np.full((len(part), *shape), np.nan) for part in parts]
    pairs = zip(parts, blank, strict=True)
    return np.concatenate([part if part.shape == gap.shape else gap for part, gap in pairs])


def assert_agrees(found, expected, tolerance=1e-7):
    assert found.shape == expected.shape and np.isfinite(expected).any()
    typical = np.nanmedian(np.abs(expected))
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=1e-3 * tolerance * typical)


@pytest.fixture(scope="session")
def engines(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Engines(tmp_path_factory.mktemp("exports"), stack)
