import re
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg

CLEAN = "site,x,y\nÅs,1.5,10\nNîmes,-2.25,\nÅs,1000.125,30\n"
EXPECTED = {"site": ["Ås", "Nîmes", "Ås"], "x": [1.5, -2.25, 1000.125], "y": [10, np.nan, 30]}
FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows line ends": CLEAN.replace("\n", "\r\n").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "declared separator": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "title": ("Survey of 2020, final\n\n" + CLEAN).encode(),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n").encode(),
    "padding": CLEAN.replace(",", " , ").encode(),
    "thousands": CLEAN.replace("1000.125", '"1,000.125"').encode(),
    **{
        word: CLEAN.replace(",\n", f",{word}\n").encode()
        for word in ("NA", "n/a", "#N/A", "NULL", "-", ".", "None")
    },
}


@pytest.fixture
def written(tmp_path):
    def write(content):
        (path := tmp_path / "table.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return write


def assert_expected(table):
    pd.testing.assert_frame_equal(table, pd.DataFrame(EXPECTED), check_dtype=False)


@pytest.mark.parametrize("form", FORMS)
def test_a_file_reads_as_the_clean_one(form, written):
    assert_expected(bg.read_table(written(FORMS[form])))


def test_workbooks_and_parquet(tmp_path):
    pd.DataFrame(EXPECTED).to_excel(tmp_path / "a.xlsx", index=False, startrow=2, startcol=0)
    pd.DataFrame(EXPECTED).to_parquet(tmp_path / "a.parquet")
    for name in ("a.xlsx", "a.parquet"):
        assert_expected(bg.read_table(tmp_path / name))


def test_a_code_page_is_read_with_a_warning(written):
    with pytest.warns(bg.BayesGAMWarning, match="Windows-1252"):
        assert_expected(bg.read_table(written(CLEAN.encode("cp1252"))))
    assert_expected(bg.read_table(written(CLEAN.encode("mac-roman")), encoding="mac-roman"))


@pytest.mark.parametrize(
    ("cells", "message", "option", "first"),
    [
        (["1,234", "2,345", "3,456"], "decimal mark or a thousands", {"decimal": ","}, 1.234),
        (
            ["01/02/2024", "02/02/2024", "03/02/2024"],
            "day or the month",
            {"dayfirst": True},
            pd.Timestamp("2024-02-01"),
        ),
    ],
)
def test_an_ambiguous_column_stops_the_model(cells, message, option, first, written):
    path = written("x;y\n" + "".join(f"{cell};{n}\n" for n, cell in enumerate(cells)))
    with pytest.raises(bg.DataError, match=message):
        bg.GAM("y ~ x", path)
    assert bg.read_table(path, **option)["x"][0] == first


@pytest.mark.parametrize("term", ["x", "s(x)", "s(z, by=x)"])
def test_a_stray_word_names_its_line(term, data, written):
    text = data.assign(x=data.x.astype(object).mask(data.index == 40, "broken")).to_csv(index=False)
    with pytest.raises(bg.DataError, match="'broken'.*line 42"):
        bg.GAM(f"y ~ {term}", written(text))


def test_a_level_that_looks_missing_is_not_lost_silently(written):
    path = written("region,y\nEU,1\nNA,2\nNone,3\n")
    with pytest.warns(bg.BayesGAMWarning, match="'NA' was read as missing.*'None' was kept"):
        bg.read_table(path)
    assert list(bg.read_table(path, missing=[])["region"]) == ["EU", "NA", "None"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"1,2\n3,4\n", "add a header"),
        (b"a,b\n1,2\n1,2,3\n", "line 3"),
        (b"\x89PNG\0\0\0\1 and so on", "not a CSV"),
        (b"PK\x03\x04 cut short", "Cannot read"),
    ],
)
def test_what_is_no_table_is_refused(content, message, written):
    with warnings.catch_warnings(), pytest.raises(bg.FileFormatError, match=re.escape(message)):
        bg.read_table(written(content))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["(0.17)", "0.17-", "2.5", "-1"], [-0.17, -0.17, 2.5, -1]),
        (["(1,234.50)", "( 2 )", "1e-3-", "-"], [-1234.5, -2, -0.001, np.nan]),
        (["1.234,5-", "(0,17)", "3−"], [-1234.5, -0.17, -3]),
        (["(3)", "4-", "5"], [-3, -4, 5]),
        (["(-3)", "4", "5"], ["(-3)", "4", "5"]),
        (["-3-", "(4", "5"], ["-3-", "(4", "5"]),
    ],
)
def test_negative_numbers_as_accounts_write_them(cells, expected, written):
    table = bg.read_table(written("x;y\n" + "".join(f"{cell};(1)\n" for cell in cells)))
    np.testing.assert_array_equal(list(table["x"]), expected)
    assert list(table["y"]) == [-1] * len(cells)


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as book:
        for name, table in sheets.items():
            pd.DataFrame(table).to_excel(book, sheet_name=name, index=False)
    return path


def test_the_sheet_with_the_columns_is_found(data, tmp_path):
    data = data[["y", "x"]][:30]
    expected = bg.GAM("y ~ x", data).fit().coefficients
    path = workbook(tmp_path / "a.xlsx", notes={"About": ["A survey"]}, rows=data)
    np.testing.assert_allclose(bg.GAM("y ~ x", path).fit().coefficients, expected)
    path = workbook(tmp_path / "b.xlsx", part=data[["x"]], rows=data, later=data[:9])
    with pytest.warns(bg.BayesGAMWarning, match="part, rows, later; 'rows' was read"):
        np.testing.assert_allclose(bg.GAM("y ~ x", path).fit().coefficients, expected)


@pytest.mark.parametrize("decimal", [None, ","])
def test_true_numbers_in_a_workbook_have_no_thousands(decimal, tmp_path):
    path = workbook(tmp_path / "a.xlsx", rows={"x": [1.234, 2.345], "typed": ["1,5", "2,5"]})
    table = bg.read_table(path, decimal=decimal)
    assert table.to_dict("list") == {"x": [1.234, 2.345], "typed": [1.5, 2.5]}


@pytest.mark.parametrize(
    ("writer", "argument", "value"),
    [
        ("to_csv", "sheet", "a"),
        ("to_excel", "encoding", "cp1250"),
        ("to_parquet", "encoding", "cp1250"),
        ("to_parquet", "decimal", ","),
        ("to_parquet", "missing", []),
        ("to_parquet", "dayfirst", False),
        ("to_parquet", "sheet", "a"),
    ],
)
def test_an_argument_that_cannot_apply_warns(writer, argument, value, tmp_path):
    getattr(pd.DataFrame(EXPECTED), writer)(path := tmp_path / "a.xlsx", index=False)
    with pytest.warns(bg.BayesGAMWarning, match=f"Ignored {argument}="):
        assert_expected(bg.read_table(path, **{argument: value}))
