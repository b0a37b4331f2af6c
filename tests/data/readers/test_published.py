"""Text as publishers lay it out, small and large: a large file goes through the compiled parser."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from cmlmt import DS, Control, ols
from cmlmt.data.readers import delimited

RNG = np.random.default_rng(7)
VALUES = RNG.integers(-999, 999, (30, 4)) / 100


@pytest.fixture(params=["python", "compiled"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_SMALL", 0 if request.param == "compiled" else 10**9)

    def write_and_read(content, *arguments, **options):
        (tmp_path / "data.txt").write_text(content, encoding="utf-8")
        return DS.from_file(tmp_path / "data.txt", *arguments, **options)

    return write_and_read


def lines(*rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def advice(call, name):
    """The value that the error gives for an argument."""
    with pytest.raises(ValueError, match=f"{name}=") as error:
        call()
    return {name: ast.literal_eval(re.search(rf"{name}=(\[.*?\]|'.*?'|\w+)", str(error.value))[1])}


def test_the_world_bank(read):
    def quoted(*cells):
        return "".join(f'"{cell}",' for cell in cells) + "\n"

    top = (
        "\ufeff"
        + quoted("Data Source", "Indicators")
        + "\n"
        + quoted("Last Updated Date", "2020-01-01")
        + "\n"
    )
    body = "".join(quoted(f"Land {k}, The", f"L{k}", "", *row) for k, row in enumerate(VALUES))
    data = read(top + quoted("Country Name", "Code", *range(2001, 2006)) + body)
    assert data.keys() == ("Country Name", "Code", "2001", "2002", "2003", "2004", "2005")
    assert_array_equal(data["2002"], VALUES[:, 0])


def test_notes_set_apart_at_the_end(read):
    notes = ",,,\n,,,\nData from database: Indicators,,,\nLast Updated: 06/28/2024,,,\n"
    assert_array_equal(read(lines("abcd", *VALUES) + notes).data_matrix, VALUES)


def test_eurostat(read):
    cells = [[f"A,PC,C{k}", *(f"{value} " for value in row)] for k, row in enumerate(VALUES)]
    cells[1][1], cells[2][1], cells[3][1] = ": ", ": c", f"{VALUES[3, 0]} bp"
    text = lines(["freq,unit,geo\\TIME_PERIOD", "2019 ", "2020 ", "2021 ", "2022 "], *cells, delimiter="\t")
    assert_array_equal(read(text, "2019", missing="drop")["2019"], np.delete(VALUES[:, 0], [1, 2]))


@pytest.mark.parametrize("delimiter", [",", "  "])
def test_ken_french(read, delimiter):
    def table(first, rows):
        return lines(
            [" " * 8 * (delimiter != ","), "Mkt-RF", "SMB", "HML", "RF"],
            *([first + k, *row] for k, row in enumerate(rows)),
            delimiter=delimiter,
        )

    months = np.where(np.arange(12)[:, None] == [99, 0, 99, 99], -99.99, VALUES[:12])
    text = "Made from the 202401 database.\nMissing data are indicated by -99.99 or -999.\n\n" + table(
        200101, months
    )
    text += (
        "\n Annual Factors: January-December \n"
        + table(2001, VALUES[12:])
        + "\nCopyright 2024 Kenneth R. French\n"
    )
    first = advice(lambda: read(text), "skip_footer")
    assert_array_equal(read(text, ["SMB", "RF"], missing="drop", **first).data_matrix, VALUES[1:12, [1, 3]])
    second = advice(lambda: read(text), "skip_rows")
    assert_array_equal(read(text, **second)["Mkt-RF"], VALUES[12:, 0])
    assert read(text, "SMB", missing="drop", skip_rows=3, header=True, **first).num_dropped == 1


def test_nist(reference_data):
    for path in (reference_data / "nist").glob("*/*.dat"):
        assert_array_equal(DS.from_file(path).data_matrix, np.loadtxt(path, skiprows=60), path.name)


def test_notes_that_look_like_data(read):
    notes = "A study\nData:  1 Response (y)\n  2 Parameters\n\n  b1 = 500 250 2.3E+02\n  b2 = 1 5 5.5E-04\n\n"
    data = read(notes + "Data:  y   x\n-----------\n" + lines(*VALUES[:6, :2], delimiter="  "))
    assert data.keys() == ("y", "x") and data.data_matrix.tolist() == VALUES[:6, :2].tolist()


@pytest.mark.parametrize("name", ['"{}"', '"car {}"'])
@pytest.mark.parametrize("delimiter", " \t,")
def test_row_names_from_r(read, name, delimiter):
    rows = ([name.format(2 * k + 1), *row[:2]] for k, row in enumerate(VALUES))
    data = read(lines(['"miles"', '"weight"'], *rows, delimiter=delimiter))
    assert_array_equal([data.miles, data.weight], VALUES[:, :2].T)


def test_a_header_that_lacks_a_name_is_in_doubt(read):
    text = lines(["miles", "weight"], *([2 * k, *row[:2]] for k, row in enumerate(VALUES)))
    assert_array_equal(read(text, header=True, **advice(lambda: read(text), "skip_rows")).miles, VALUES[:, 0])


def test_numbers_as_names(read):
    days = pd.date_range("2020", periods=30).date
    assert_array_equal(
        read(lines(["Date", 3, 12, 60, 120], *np.column_stack([days, VALUES])))["12"], VALUES[:, 1]
    )
    with pytest.raises(ValueError, match="may be a header"):
        read(lines(["Bond", 0.5, 1, 2, 5], *([f"B{k}", *row] for k, row in enumerate(VALUES))))


def test_a_row_of_units(read):
    assert read(lines(["Output", "Hours"], ["(bn)", "[index]"], *VALUES[:, :2])).keys() == ("Output", "Hours")
    text = lines(["Real output", "Hours worked"], ["billions", "index"], *VALUES[:, :2])
    for data in (
        read(text, header=True, **advice(lambda: read(text), "skip_rows")),
        read(text, "Real output"),
    ):
        assert_array_equal(data["Real output"], VALUES[:, 0])


@pytest.mark.parametrize("label", ["{:02}.2022", "2022.{:02}", "24.{:02}", "{}.5"])
def test_other_columns_do_not_make_a_price_a_thousand_times_as_large(read, label):
    text = lines(
        ["Monat", "Preis"], *([label.format(k + 1), f"1,{701 + k}"] for k in range(12)), delimiter=";"
    )
    with pytest.raises(ValueError, match="Pass decimal"):
        read(text, "Preis")
    assert read(text, "Preis", decimal=",").Preis[0] == 1.701


@pytest.mark.parametrize(
    "labels", [("none", "some", "missing"), ("Na", "K", "nil"), ("+", "-", "0"), ("None", "a", "b")]
)
def test_labels_are_not_taken_for_gaps(read, labels):
    text = lines("yg", *([value, labels[k % 3]] for k, value in enumerate(VALUES[:, 0])), [1, "NA"], [2, ""])
    assert ols("y ~ C(g)", read(text), missing="drop").num_obs == 30


def test_namibia(read):
    text = lines("yg", *([value, ("ZA", "NA", "BW")[k % 3]] for k, value in enumerate(VALUES[:, 0])))
    for name, rows in (("text", 30), ("na_values", 20)):
        options = advice(lambda: ols("y ~ g", read(text), missing="drop"), name)
        assert ols("y ~ g", read(text, **options), missing="drop").num_obs == rows


@pytest.mark.parametrize("odd", ["A{}", "ACME"])
def test_codes_with_letters_keep_their_rows(read, odd):
    firms = [100 + k // 10 if k < 800 else odd.format(k // 10) for k in range(1000)]
    text, ctl = (
        lines(["y", "firm"], *zip(RNG.normal(size=1000), firms, strict=True)),
        Control(cov_par_type="cluster", cluster="firm"),
    )
    out = ols("y ~ 1", read(text, missing="drop"), ctl=ctl)
    assert out.num_obs == 1000 and len(ols("y ~ C(firm)", read(text)).estimates) == len(set(firms))
    with pytest.raises(ValueError, match=r"text=\['firm'\]"):
        read(text).firm  # noqa: B018


@pytest.mark.parametrize("gap", [":", "ND"])
def test_a_column_that_is_mostly_gaps(read, gap):
    text = lines("yx", *([y, gap if k % 3 else x] for k, (y, x) in enumerate(VALUES[:, :2])))
    assert_allclose(
        ols("y ~ x", read(text), missing="drop").estimates, np.polyfit(*VALUES[::3, 1::-1].T, 1)[::-1]
    )


def test_a_value_with_a_remark_is_not_dropped(read):
    text = lines("yx", *VALUES[:, :2], [1.5, "<0.5"])
    options = advice(lambda: ols("y ~ x", read(text), missing="drop"), "na_values")
    assert ols("y ~ x", read(text, **options), missing="drop").num_obs == 30


def test_dates_and_booleans_are_those_of_a_frame(read):
    table = pd.DataFrame({"y": VALUES[:, 0], "day": pd.date_range("2020", periods=3, freq="YS").repeat(10)})
    table["on"] = VALUES[:, 1] > 0
    data = read(table.to_csv(index=False))
    with pytest.raises(ValueError, match="holds dates"):
        ols("y ~ day", data)
    for text in ("y ~ C(day) + C(on)", "y ~ day.dt.year + I(~on)"):
        assert ols(text, data).par.names == ols(text, table).par.names
    assert ols("y ~ C(day.str[:4])", data).par.names[1] == "b[C(day.str[:4])[T.2021]]"
    assert (data.day[0], data.on.dtype) == ("2020-01-01", float)


@pytest.mark.parametrize(
    "top",
    [
        [["date", "a", "b"], ["Transform:", 5, 5]],
        [["date", "a", "b"], ["", "bn USD", ""]],
        [["date", "a", "b"], ["year", 1000, "%"]],
        [["Series", "First", "Second"], ["Multiplier:", 1, 1], ["date", "a", "b"], ["Decimals", 4, 4]],
    ],
)
def test_rows_about_the_table_are_no_data(read, top):
    text = lines(*top, *([1990 + k, *row[:2]] for k, row in enumerate(VALUES)))
    assert_array_equal(read(text, ["a", "b"]).data_matrix, VALUES[:, :2])


@pytest.mark.parametrize("row", [["", "(1)", "(2)"], ["", 2019, 2020]])
def test_a_second_row_of_names_is_no_data(read, row):
    assert_array_equal(
        read(lines("gab", row, *([f"L{k}", *own[:2]] for k, own in enumerate(VALUES)))).a, VALUES[:, 0]
    )


def test_rows_without_numbers_are_counted(read):
    text = lines("gab", ["Autauga", "(D)", "(D)"], *([f"L{k}", *row[:2]] for k, row in enumerate(VALUES)))
    assert read(text + "\nSouth Sudan,,\n", ["g", "a"], missing="drop").num_dropped == 2


def test_long_amounts_are_numbers_and_long_identifiers_are_not_rounded(read):
    assert read(lines("ab", *([k, 3 * 10**14 * k] for k in range(1, 9)))).b[-1] == 24e14
    assert len(set(read(lines("ab", *([k, k] for k in range(600)), [0, 2**53], [0, 2**53 + 1])).b)) == 602


def test_commas_within_the_labels_of_r(read):
    rows = ([f'"{k + 1}"', f'"July, {1990 + k}"', *row[:2]] for k, row in enumerate(VALUES))
    assert_array_equal(read(lines(['"date"', '"y"', '"x"'], *rows, delimiter=" ")).y, VALUES[:, 0])


def test_files_that_were_joined(read):
    assert_array_equal(read(lines("abcd", *VALUES[:20], "abcd", *VALUES[20:])).data_matrix, VALUES)


CELLS = [
    "1",
    "-2.5",
    "1.234",
    "1,234",
    "0,5",
    " 7 ",
    "1e3",
    "+4",
    ".5",
    "5.",
    "1_0",
    "0x1",
    "inf",
    "nan",
    "",
    " ",
]
CELLS += [
    "NA",
    ".",
    "x",
    "TRUE",
    "$3",
    "(5)",
    "12%",
    '"8"',
    '"a;b"',
    ' "c"',
    '"d\ne"',
    '"f',
    "1;2",
    "\n",
    "é",
]


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.integers(0, 599), st.integers(0, 2), st.sampled_from(CELLS)), max_size=3),
    st.sampled_from(CELLS[:9]),
)
def test_both_parsers_agree(tmp_path_factory, changes, usual):
    rows, path = [[str(k), usual, f"g{k % 3}"] for k in range(600)], tmp_path_factory.mktemp("both") / "t.csv"
    for row, column, cell in changes:
        rows[599 - row][column] = cell
    path.write_text(lines("abc", *rows, delimiter=";"), encoding="utf-8")

    def outcome(call):
        try:
            return call()
        except ValueError as error:
            return str(error)

    def columns():
        data = DS.from_file(path)
        return [outcome(lambda name=name: data._with_gaps(name).tolist()) for name in data]

    with pytest.MonkeyPatch.context() as patch:
        found = [patch.setattr(delimited, "_SMALL", size) or outcome(columns) for size in (0, 10**9)]
    np.testing.assert_equal(*found)
