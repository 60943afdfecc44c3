"""Tables as people save them."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import derive, warned
from hypothesis import given
from hypothesis import strategies as st

import corrfit
from corrfit import InputError
from corrfit.physics.quantities import QUANTITIES
from corrfit.tables.files import cells
from corrfit.tables.headers import recognise
from corrfit.tables.numbers import overloads
from corrfit.tables.opening import open_table

CLEAN = "run,T_w [°C],q [kW/m²],Re\nA,20.5,1.25,1610000\nA,-3.5,12.5,1200\nB,100,0.5,23000\n"
EXPECTED = {"T_w": [293.65, 269.65, 373.15], "q": [1250, 12500, 500], "Re": [1.61e6, 1200, 23000]}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SPACES = CLEAN.replace(",", "   ")
VARIANTS = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "shift-jis": ("実験データ\n" + CLEAN.replace("°C", "℃").replace("²", "2")).encode("shift_jis"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": SEMICOLONS.encode(),
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t").encode(),
    "spaces and decimal commas": SEMICOLONS.replace(";", "  ").encode(),
    "european thousands": SEMICOLONS.replace("1610000", "1.610.000")
    .replace("1200", "1.200")
    .encode(),
    "only 1.200 as thousands": SEMICOLONS.replace("1200", "1.200").encode(),
    "quoted thousands": CLEAN.replace("1610000", '"1,610,000"').replace("1200", '"1,200"').encode(),
    "spaced thousands": CLEAN.replace("1610000", "1\u00a0610\u00a0000").encode(),
    "spaces": SPACES.encode(),
    "fortran": CLEAN.replace("1610000", "0.161E 07").replace("1200", "1.2D+03").encode(),
    "fortran in spaces": SPACES.replace("1610000", "0.161E 07").encode(),
    "unicode minus": CLEAN.replace("-3", "\u22123").encode(),
    "title and notes": f"Rig 3, March\nBore,8.62\n\n{CLEAN}\nTaken on 3 days, in May\n".encode(),
    "statistics": f"{CLEAN}Avg,39,4,5\nMax,100,12,9\nSt. Dev.,54,6,7\n".encode(),
    "a mean between runs": CLEAN.replace("B,", "Mean of A,8,7,8\nB,").encode(),
    "T_wall": CLEAN.replace("T_w ", "T wall ").encode(),
    "totals": f"{CLEAN}Mean,39,4.75,544733\n".encode(),
    "blank rows and columns": "".join(f",{line},,\n,,,\n" for line in CLEAN.splitlines()).encode(),
    "units row": ("run,T_w,q,Re\n,°C,kW/m2,-\n" + CLEAN.split("\n", 1)[1]).encode(),
    "units row in spaces": (
        "run T_w q Re\n- [°C] [kW/m2] [-]\n" + SPACES.split("\n", 1)[1]
    ).encode(),
    "spaces and case": CLEAN.replace(",", " , ")
    .replace("T_w", "tw")
    .replace("Re", "RE")
    .replace("A , -", "a , -")
    .encode(),
    "empty units row": CLEAN.replace("Re\n", "Re\n-,-,kW/m²,-\n").encode(),
    "parentheses": CLEAN.replace("[", "(").replace("]", ")").encode(),
    "suffixes": CLEAN.replace(" [°C]", "_degC").replace(" [kW/m²]", "_kW_m2").encode(),
    "common names": CLEAN.replace("T_w", "Wall temperature").replace("q ", "heat flux ").encode(),
    "label once": CLEAN.replace("A,-", ",-").encode(),
    "declared separator": f"sep=;\n{SEMICOLONS}".encode(),
}


def assert_clean(table):
    for name, values in EXPECTED.items():
        np.testing.assert_allclose(table.numbers(name), values)
    assert list(table.filled_down("run").labels("run")) == ["A", "A", "B"]


def written(tmp_path, content):
    path = tmp_path / "rig.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_reads_as_the_clean_file(tmp_path, variant):
    assert_clean(open_table(written(tmp_path, VARIANTS[variant])))


def workbook(tmp_path, sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the rig"])
    for title in sheets:
        sheet = book.create_sheet(title)
        rows = [["Rig 3"], [], ["run", "T_w", "q", "Re"], [None, "°C", "kW/m2", None]]
        for row in [
            *rows,
            ["A", 20.5, "1.25", 1610000],
            [None, -3.5, 12.5, 1200],
            ["B", 100, 0.5, 23000],
        ]:
            sheet.append([None, *row])
    book.save(tmp_path / "rig.xlsx")
    return tmp_path / "rig.xlsx"


def test_a_workbook_with_one_table_needs_no_sheet_name(tmp_path):
    table = open_table(workbook(tmp_path, ["Data"]))
    assert_clean(table)
    assert list(table.rows) == [5, 6, 7]


def test_several_tables_ask_for_the_sheet(tmp_path):
    path = workbook(tmp_path, ["May", "June"])
    with pytest.raises(InputError, match="May, June.*--sheet"):
        open_table(path)
    assert_clean(open_table(path, sheet="june"))


def test_a_cell_formatted_as_percent_is_scaled_once(tmp_path):
    book = openpyxl.Workbook()
    for row in (["x [%]", "h"], [0.25, 1], [50, 2]):
        book.active.append(row)
    book.active["A2"].number_format = "0%"
    book.save(tmp_path / "x.xlsx")
    np.testing.assert_allclose(derive("x", tmp_path / "x.xlsx"), [0.25, 0.5])


def test_a_truly_ambiguous_mark_names_the_option(tmp_path):
    path = written(tmp_path, "q;h\n1,250;7\n2,500;9\n")
    with pytest.raises(InputError, match="row 2.*1,250.*--decimal"):
        derive("q", path)
    assert list(derive("q", path, decimal=",")) == [1.25, 2.5]
    assert list(derive("q", path, decimal=".")) == [1250, 2500]


def test_an_unquoted_separator_is_not_allowed_to_slide_cells(tmp_path):
    with pytest.raises(InputError, match="row 3: 3 cells under 2"):
        open_table(written(tmp_path, "q,h\n1,2\n1,200,3\n4,5\n"))


@pytest.mark.parametrize("last", ["4,", ",4", "4,oops"])
def test_a_damaged_last_row_is_not_taken_for_a_note(tmp_path, last):
    assert len(open_table(written(tmp_path, f"q,h\n1,2\n2,3\n3,4\n{last}\n"))) == 4


def test_bad_cells_are_listed_by_file_row_and_skipped_only_on_request(tmp_path):
    path = written(tmp_path, "Title\n\nRe,f,note\n1e4,0.03,\n2e4,,\n3e4,n/a,x\n4e4,0.02,\n")
    with pytest.raises(
        InputError, match=r"(?s)rig.csv, column 'f'.*row 5: blank.*row 6: 'n/a'.*--skip-bad-rows"
    ):
        corrfit.check("blasius", path)
    checked = corrfit.check("blasius", path, skip_bad_rows=True)
    assert checked.rows == 2
    assert "rows 5, 6" in warned(checked, "rows-skipped")


@pytest.mark.parametrize(("wanted", "given"), [("P", "p [bar]"), ("x", "X"), ("q", "Q")])
def test_names_that_differ_by_case_are_never_guessed(wanted, given):
    with pytest.raises(InputError, match=f"--map {wanted}={given[0]}"):
        derive(wanted, {given: [0.5]})


@pytest.mark.parametrize(
    ("header", "name"),
    [("Tsat", "T_sat"), ("mass flux", "G"), ("Quality", "x"), ("HTC", "h"), ("p_sat_Pa", "P")],
)
def test_common_names_are_recognised(header, name):
    assert derive(name, {header: [0.5]}) == [0.5]


def test_every_listed_spelling_leads_to_its_own_quantity():
    listed = [
        (s, q.name) for q in QUANTITIES.values() for s in (q.name, *q.spellings, *q.long_names)
    ]
    assert [(s, name) for s, name in listed if recognise(s, None) != name] == []


def test_two_columns_for_one_quantity_must_be_settled():
    table = {"HTC": [1.0], "h_exp": [2.0]}
    with pytest.raises(InputError, match="HTC.*h_exp.*--map"):
        derive("h", table)
    assert derive("h", table, map={"h": "h_exp [kW/m2/K]"}) == [2000]


def test_a_mapping_keeps_a_header_unit_and_displaces_a_namesake():
    assert derive("h", {"h": [1.0], "alpha [kW/m2K]": [2.0]}, map={"h": "alpha"}) == [2000]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows"),
        (b"1,2\n3,4\n", "no header"),
        (b"\x89PNG\x00\x01\x02" * 9, "not a text"),
        (b"PK\x03\x04junk", "not a readable"),
    ],
)
def test_files_that_hold_no_table(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        open_table(written(tmp_path, content))


@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 100), ("MAX_ROWS", 10)])
def test_limits_are_enforced(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(cells, limit, value)
    with pytest.raises(InputError, match="over the limit"):
        open_table(written(tmp_path, "a,b\n" + "1,2\n" * 1000))


def test_where_takes_labels_numbers_and_derived_quantities():
    table = corrfit.datasets.load("niino-hydrogen")
    expected = (
        (table.tube != "TP002") & (table.T_w / table.T_b > 4) & table.run.isin(["24-2", "12-2"])
    ).sum()
    where = "tube != TP002 and theta > 4 and run in ['24-2', '12-2']"
    assert corrfit.check("colburn-bulk", table, where=where).rows == expected
    with pytest.raises(InputError, match="no row has tube 'TP9'"):
        corrfit.check("colburn-bulk", table, where="tube = TP9")


# Not a logger's code for an overload, which is refused.
NUMBERS = st.floats(-1e12, 1e12, allow_nan=False, allow_subnormal=False).filter(
    lambda value: not overloads(np.array([0.0, value])).any()
)


@given(
    rows=st.lists(st.tuples(NUMBERS, NUMBERS), min_size=1, max_size=8),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_numbers_in_any_dialect_come_back(tmp_path_factory, rows, marks, encoding, end):
    lines = [
        ["alpha", "beta"],
        *([f"{v:.17e}".replace(".", marks[1]) for v in row] for row in rows),
    ]
    content = end.join(marks[0].join(line) for line in lines).encode(encoding)
    table = open_table(written(tmp_path_factory.mktemp("any"), content))
    assert list(zip(table.numbers("alpha"), table.numbers("beta"), strict=True)) == rows


@given(st.text("ab,;\t\n \"'0123.-[]()#e%/", max_size=80))
def test_any_text_gives_a_table_or_a_clear_error(tmp_path_factory, text):
    try:
        frame = open_table(written(tmp_path_factory.mktemp("junk"), text)).frame()
    except InputError as error:
        assert "rig.csv" in str(error)
    else:
        assert isinstance(frame, pd.DataFrame) and len(frame) <= text.count("\n")
