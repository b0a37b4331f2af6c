"""Files as people save them give the numbers of the clean file, or an error that says what settles it."""

import gzip
import json
import struct

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal

from cmlmt import DS, Control, cmlmt, cmlmt_boot, models, ols
from cmlmt.saving.gauss import write_data_set
from tests.support.textbook import EXPECTED, frame, probit, spector

TABLES = {name: frame(name) for name in ("spector", "food", "usconsumption", "ces", "dem2gbp")}
SWAP = str.maketrans(",.", ".,")


def as_text(table, delimiter=",", number=repr, name=str, title=(), gap=(), end="\n", edge=""):
    lines = [*title, edge + delimiter.join(map(name, table.columns)), *gap]
    for k, row in enumerate(table.itertuples(index=False)):
        lines += [edge + delimiter.join(map(number, row)), *(gap if k % 7 == 3 else ())]
    return end.join(lines) + end


def with_comma(value):
    return repr(value).replace(".", ",")


VARIANTS = {
    "clean": lambda t: as_text(t).encode(),
    **{
        code: lambda t, code=code: as_text(t).encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")
    },
    **{
        code: lambda t, code=code: as_text(t, title=["Größe é"]).encode(code)
        for code in ("cp1252", "cp850", "mac-roman")
    },
    "windows": lambda t: as_text(t, end="\r\n").encode() + b"\x1a",
    "old mac": lambda t: as_text(t, end="\r").encode().rstrip(),
    "semicolons": lambda t: as_text(t, ";", with_comma).encode(),
    "tabs": lambda t: as_text(t, "\t", with_comma).encode("utf-16"),
    "bars": lambda t: as_text(t, " | ").encode(),
    "aligned": lambda t: as_text(t, " ", lambda v: f"{v!r:>22}").encode(),
    "spaces and commas": lambda t: as_text(t, "  ", with_comma).encode(),
    "quoted": lambda t: as_text(t, ", ", lambda v: f'"{v:,}"', lambda n: f'"{n}"').encode(),
    "quoted commas": lambda t: as_text(t, ",", lambda v: f'"{with_comma(v)}"').encode(),
    "german": lambda t: as_text(t, ";", lambda v: f"{v:,}".translate(SWAP)).encode(),
    "french": lambda t: as_text(t, ";", lambda v: f"{v:,}".replace(",", "\xa0").replace(".", ",")).encode(
        "cp1252"
    ),
    "swiss": lambda t: as_text(t, ";", lambda v: f"{v:,}".replace(",", "'")).encode(),
    "fortran": lambda t: as_text(t, " ", lambda v: f"{v:.17E}".replace("E", "D")).encode(),
    "accounting": lambda t: as_text(t, "\t", lambda v: f"${v:,}" if v >= 0 else f"(${-v:,})").encode(),
    "title": lambda t: as_text(t, title=["Survey of 1993", "Source: table 5, page 2", ""]).encode(),
    "padded title": lambda t: as_text(
        t, title=["Survey" + "," * (t.shape[1] - 1), "," * (t.shape[1] - 1)]
    ).encode(),
    "empty rows": lambda t: as_text(t, gap=["", "," * (t.shape[1] - 1), "  "]).encode(),
    "names": lambda t: as_text(t, name=lambda n: f" {n.swapcase()}\xa0").encode(),
    "margins": lambda t: as_text(t, ";", with_comma, end=";\n", edge=";").encode(),
    "sep line": lambda t: as_text(t, ";", title=["sep=;"]).encode(),
    "numpy": lambda t: b"# " + as_text(t, " ", "{:.18e}".format).encode(),
    "gzip": lambda t: gzip.compress(as_text(t).encode()),
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, *arguments, **options):
        (tmp_path / "data.txt").write_bytes(content.encode() if isinstance(content, str) else content)
        return DS.from_file(tmp_path / "data.txt", *arguments, **options)

    return write_and_read


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", TABLES)
def test_text_as_people_save_it(name, variant, read):
    table = TABLES[name]
    assert_array_equal(read(VARIANTS[variant](table)).data_matrix, table)
    assert_array_equal(
        read(VARIANTS[variant](table), table.columns[::-1], chunk_rows=25).data_matrix, table.iloc[:, ::-1]
    )


@pytest.mark.parametrize("suffix", ["xlsx", "dta", "parquet", "dat"])
def test_other_formats(suffix, tmp_path):
    table, path = TABLES["spector"].copy(), tmp_path / f"spector.{suffix}"
    table["extra"] = np.where(np.arange(32) == 5, np.nan, 1.234)
    writers = {
        "xlsx": lambda: table.to_excel(path, index=False, startrow=2, startcol=1),
        "dta": lambda: table.to_stata(path, write_index=False, version=118),
        "parquet": lambda: table.to_parquet(path, row_group_size=10),
        "dat": lambda: write_data_set(path, table.columns, table.to_numpy()),
    }
    writers[suffix]()
    for chunk_rows in (None, 7):
        data = DS.from_file(path, chunk_rows=chunk_rows)
        assert_allclose(
            models.probit("grade ~ gpa + tuce + psi", data).estimates, EXPECTED["probit"]["estimates"]
        )
        with pytest.raises(ValueError, match=r"'extra' of spector\.\w+ is missing or not a number in row 5"):
            ols("GPA ~ extra", data)
        kept = DS.from_file(path, ["extra", "GPA"], chunk_rows, missing="drop")
        assert_array_equal(kept.data_matrix, table.dropna()[["extra", "GPA"]])
    whole = path.read_bytes()
    for length in (len(whole) - 9, len(whole) // 2, 60):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="cut short"):
            DS.from_file(path)


def test_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    for title, rows in (
        ("a", [["Title"], [], ["x", "g"], [1.234, "u"], ["2.5", "v"]]),
        ("b", [["y"], [True], [3]]),
    ):
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(ValueError, match=r"several sheets: 'a', 'b'\. Pass sheet"):
        DS.from_file(path)
    assert DS.from_file(path, "X").X.tolist() == [1.234, 2.5]
    assert DS.from_file(path, sheet="b").y.tolist() == [1, 3]
    with pytest.raises(ValueError, match="delimiter does not apply"):
        DS.from_file(path, delimiter=";")


@pytest.mark.parametrize(
    ("content", "message", "options", "right"),
    [
        ("a;b\n1.234;1\n2.500;2\n", "Pass decimal=", {"decimal": ","}, [[1234, 1], [2500, 2]]),
        ('a,b\n"1,234",1\n7,2\n', "Pass decimal=", {"decimal": "."}, [[1234, 1], [7, 2]]),
        ("1,25\n3,5\n", "one number or two", {"decimal": ","}, [[1.25], [3.5]]),
        ("1,25\n3,5\n", "one number or two", {"delimiter": ","}, [[1, 25], [3, 5]]),
        ("id,2019\n1,5\n2,6\n", "may be a header", {"header": True}, [[1, 5], [2, 6]]),
        ("0,1,2\n1.5,5,3\n", "may be a header", {"header": False}, [[0, 1, 2], [1.5, 5, 3]]),
        ("a,b\n1,2\n3,4\nSource: us\n", "Line 4 .* skip_footer", {"skip_footer": 1}, [[1, 2], [3, 4]]),
        ("n,b\nx,2\ny,4\nTotal,6\n", "starts with 'Total'", {"skip_footer": 1, "vnames": "b"}, [[2], [4]]),
        ("a,b,c\n1,2\n3,4.5\n", "3 names, but the rows have 2", {"skip_rows": 1}, [[1, 2], [3, 4.5]]),
        ("a,b\nkg,cm\n1,2\n3,4.5\n", "Line 1 or 2", {"header": True, "skip_rows": 1}, [[1, 2], [3, 4.5]]),
        ('ret\n1.5\n""\n2.5\n', "missing", {"missing": "drop"}, [[1.5], [2.5]]),
        ("a,b\n1,Москва\n".encode("cp1251"), "pass encoding", {"vnames": "a"}, [[1]]),
        (
            "c,2019,2020\nUS,1.5,2\nUK,3,4\n",
            "may be a header",
            {"header": True, "vnames": "2020"},
            [[2], [4]],
        ),
        (",0,1\n0,1.5,2\n1,3,4\n", "may be a header", {"header": True, "vnames": [1]}, [[1.5], [3]]),
        ("a,a\n1,2\n", "could be columns 0 and 1", {"vnames": [1]}, [[2]]),
        ("a,b\n1,2\n3,x\n5,6\n", "row 1 .* 'x' at line 3", {"missing": "drop"}, [[1, 2], [5, 6]]),
    ],
)
def test_what_is_in_doubt_is_settled_by_an_argument(content, message, options, right, read):
    with pytest.raises(ValueError, match=message):
        read(content).data_matrix  # noqa: B018
    assert read(content, **options).data_matrix.tolist() == right


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("a,b\n", "no rows"),
        ("ret\n#DIV/0!\n1.5\n2.5\n", "Line 1 or 2"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "Line 4 .* cut short"),
        ('a,b\n1,2\n3,"4', "never closed"),
        ("a;b\n1.5;1\n2,5;2\n", "mixes decimal marks: '1.5' at line 2 and '2,5' at line 3"),
        ("a,b\n1,2\n".encode("utf-16")[:-1], "cut short"),
        (gzip.compress(b"a,b\n" + b"1,2\n" * 50, mtime=0)[:-12], "cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), r"Save it as plain \.xlsx"),
        (bytes(range(256)), "is not text"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_refusals(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content).data_matrix  # noqa: B018


def test_the_decimal_mark_may_show_only_at_the_end(read):
    data = read("a;b\n" + "1.234;1,234\n" * 120_000 + "2;0,5\n", chunk_rows=50_000)
    assert (data.a[0], data.b[0]) == (1234, 1.234)


def test_missing_values_matter_only_where_they_are_used(read):
    gaps = ["", "NA", "n/a", ".", "NULL", "#N/A", "-", "NaN", "-999.0", "oops"]
    content = "y,x,note\n" + "".join(f"{k},{gap},ok\n{k},{k * k},\n" for k, gap in enumerate(gaps))
    assert ols("y ~ 1", read(content)).num_obs == 20
    with pytest.raises(ValueError, match=r"'x' of data.txt is missing or not a number in rows 0, 2, 4"):
        read(content, ["y", "x"])
    with pytest.raises(TypeError, match="'note' is not numeric: row 0"):
        read(content.replace(",\n", ",ok\n"), ["note"]).data_matrix  # noqa: B018
    for out in (
        ols("y ~ x", read(content, ["y", "x"], missing="drop", na_values=-999)),
        ols("y ~ x", read(content, na_values=-999), missing="drop"),
    ):
        assert (out.num_obs, out.num_dropped) == (10, 10)


def test_weights_and_clusters_by_name(read):
    table = TABLES["spector"].assign(w=np.arange(32) % 3, firm=[f"é {k // 4}" for k in range(32)])
    data = read(table.to_csv(index=False).encode("cp1252"), ["GRADE", "GPA"])
    found = [
        cmlmt(
            lambda p, d: probit(p, DS(y=d.GRADE, x=d.GPA[:, None] ** [0, 1])),
            [0, 0],
            ds,
            Control(weights=w, cluster=firm, cov_par_type="cluster"),
        )
        for ds, w, firm in ((data, "W", "firm"), (DS(table), table.w, table.firm))
    ]
    assert_array_equal(found[0].cov_par, found[1].cov_par)
    assert data.data_matrix.shape == (32, 2)
    with pytest.raises(KeyError, match="Did you mean 'GPA'"):
        read(as_text(TABLES["spector"]), "GAP")


def test_long_identifiers_and_labels_stay_text(read):
    data = read("id,code,x\n12345678901234567891,007,1\n12345678901234567892,NA,2\n", text="code")
    assert (len(set(data.id)), data.code.tolist()) == (2, ["007", "NA"])


def test_gauss_samples(reference_data):
    for name, right in json.loads((reference_data / "gauss/expected.json").read_text()).items():
        if "v92" in right["format"]:
            with pytest.raises(ValueError, match=r"v92 file, and only v96 can be read. Open it in GAUSS"):
                DS.from_file(reference_data / "gauss" / name)
            continue
        data = DS.from_file(reference_data / "gauss" / name)
        matrix = np.column_stack([data._with_gaps(column) for column in data])
        assert matrix.shape == (right["rows"], right["columns"]) and list(data) == (
            right.get("names") or list(data)
        )
        assert_allclose(np.nansum(matrix, axis=0), right["column_sums_skipping_missing"], rtol=1e-9)


def test_what_is_written_is_what_gauss_writes(reference_data, tmp_path):
    data = DS.from_file(reference_data / "gauss/grunfeld")
    write_data_set(tmp_path / "again.dat", list(data), data.data_matrix)
    assert (tmp_path / "again.dat").read_bytes() == (reference_data / "gauss/grunfeld.dat").read_bytes()


def test_draws_as_a_gauss_data_set(tmp_path):
    boot = cmlmt_boot(probit, np.zeros(4), spector(), num_samples=5)
    boot.to_gauss(tmp_path / "draws.dat")
    data = DS.from_file(tmp_path / "draws.dat")
    assert data.keys() == boot.par.names
    assert_array_equal(data.data_matrix, boot.draws)


def gauss_bytes(matrix, named):
    """By the published layout, not by our writer."""
    rows, columns = matrix.shape
    tail = b"".join(f"c{k}".encode().ljust(32, b"\0") for k in range(columns)) + bytes([1]) * columns
    tail = tail + bytes(-len(tail) % 8) if named else struct.pack("<2i", rows, columns)
    words = [
        2**32 - 1,
        0,
        2**32 - 1,
        0,
        2**32 - 1,
        0,
        0,
        0xABCDEF01 + named,
        1,
        0,
        1,
        1008,
        8,
        0,
        1 + named,
        2,
        1,
        0,
    ]
    words += [128 + len(tail), 0, rows * named, columns * named] + [0] * 10
    return struct.pack("<32I", *words) + tail + matrix.astype("<f8").tobytes()


MATRICES = arrays(
    float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(-1e9, 1e9, width=32) | st.just(np.nan)
)


@given(MATRICES, st.booleans(), st.data())
def test_any_gauss_file_is_read_exactly_or_refused(tmp_path_factory, matrix, named, data):
    path, content = tmp_path_factory.mktemp("gauss") / "file.dat", gauss_bytes(matrix, named)
    path.write_bytes(content)
    found = DS.from_file(path)
    assert_array_equal(np.column_stack([found._with_gaps(name) for name in found]), matrix)
    path.write_bytes(content[: data.draw(st.integers(8, len(content) - 1))])
    with pytest.raises(ValueError, match="cut short"):
        DS.from_file(path)
    at = data.draw(st.sampled_from([20, 28, 48, 52, 72, *((80, 84) if named else (128, 132))]))
    word = data.draw(st.binary(min_size=4, max_size=4).filter(lambda word: word != content[at : at + 4]))
    path.write_bytes(content[:at] + word + content[at + 4 :])
    with pytest.raises(ValueError, match=r"damaged|GAUSS"):
        DS.from_file(path)


def test_a_gauss_text_column(tmp_path):
    labels = np.frombuffer(b"north\0\0\0southern", "<f8")
    (tmp_path / "t.dat").write_bytes(gauss_bytes(np.column_stack([labels, [1, 2]]), True))
    assert DS.from_file(tmp_path / "t.dat").c0.tolist() == ["north", "southern"]


def test_parquet_types(tmp_path):
    table = pd.DataFrame(
        {"g": pd.Categorical(["u", "v"]), "b": [True, False], "id": [2**60, 2**60 + 1]}, index=[5, 3]
    )
    table.to_parquet(tmp_path / "t.parquet")
    data = DS.from_file(tmp_path / "t.parquet")
    assert {name: data[name].tolist() for name in data} == {
        "g": ["u", "v"],
        "b": [1, 0],
        "id": [2**60, 2**60 + 1],
    }


def test_row_numbers_from_r(read):
    assert read('"a" "b"\n"1" 1.5 7\n"2" 2.5 8\n', ["a", "b"]).data_matrix.tolist() == [[1.5, 7], [2.5, 8]]
