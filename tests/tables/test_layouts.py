"""Loggers' files, workbooks and digitisers' exports. All the numbers here are synthetic."""

import odfdo
import openpyxl
import pytest
import xlwt
from helpers import CASES, as_option, derive, power_law, suggested, warned
from pytest import approx

import corrfit
from corrfit import InputError
from corrfit.tables.opening import open_table

FORM = "h = C * q^m"
ROWS = "10,1.9\n20,3.1\n40,5.0\n"
Q, H = [1e4, 2e4, 4e4], [1900, 3100, 5000]


@pytest.fixture
def file(tmp_path):
    def write(text, name="rig.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def assert_read(path, times=1, **options):
    assert derive("q", path, **options) == approx(Q * times)
    assert derive("h", path, **options) == approx(H * times)


def test_an_overload_is_a_bad_cell():
    with pytest.raises(InputError, match="row 6: 9.9e.37 is a logger's code"):
        corrfit.check(FORM, CASES / "overload_q.csv")
    fit = corrfit.fit(FORM, CASES / "overload_q.csv", skip_bad_rows=True)
    assert (fit.rows, fit.point["C"], fit.point["m"]) == approx((7, 2.74, 0.708), rel=0.02)


@pytest.mark.parametrize("code", [-9.9e37, 9.91e37, 3.4e38, -9999, -999.9, 7999, 32767, 1e9])
def test_other_codes_for_no_reading(code):
    with pytest.raises(InputError, match="row 1: .* is a logger's code"):
        derive("own", {"own": [20.5, code, 80]})


@pytest.mark.parametrize("values", [[5e3, 9999, 2e4], [1e7, 1e8, 1e9], [-500, -999, 300]])
def test_a_true_reading_may_equal_a_code(values):
    assert list(derive("own", {"own": values})) == values


def test_merged_cells_hold_for_their_range():
    assert power_law(CASES / "merged_unit.xlsx")[1] == approx(2.70, rel=0.01)
    assert corrfit.check(FORM, CASES / "merged_vert.xlsx").rows == 8


def test_hidden_rows_are_announced_and_can_be_left_out():
    message = warned(corrfit.check(FORM, CASES / "hidden.xlsx"), "hidden-rows")
    assert message.startswith("4 rows") and "--skip-hidden-rows " in message
    assert power_law(CASES / "hidden.xlsx", skip_hidden_rows=True)[::2] == approx(
        (8, 0.710), abs=1e-3
    )


SHEET = [
    ["Boiling tests"],
    ["run", "Measured", None, "x [%]", "G"],
    [None, "q", "h"],
    [None, "kW/m2", "kW/m2K", None, "kg/m2s"],
    ["A", 10, 1.9, 0.25, 300],
    [None, 20, 3.1, 0.5, None],
    ["B", 40, 5.0, 0.75, 400],
    ["B", 99, 99, 0.99, 999],
]
# First and last row, first and last column.
MERGED = [
    (0, 0, 0, 4),
    (1, 2, 0, 0),
    (1, 1, 1, 2),
    (1, 2, 3, 3),
    (1, 2, 4, 4),
    (4, 5, 0, 0),
    (4, 5, 4, 4),
]


def as_xlsx(path):
    book = openpyxl.Workbook()
    for row in SHEET:
        book.active.append(row)
    for top, bottom, left, right in MERGED:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    for row in range(5, 9):
        book.active.cell(row, 4).number_format = "0%"
    book.active.row_dimensions[8].hidden = True
    book.save(path)


def as_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data", cell_overwrite_ok=True)
    for r, row in enumerate(SHEET):
        for c, value in enumerate(row):
            sheet.write(r, c, value, xlwt.easyxf(num_format_str="0%" if c == 3 else "General"))
    for span in MERGED:
        sheet.merge(*span)
    sheet.row(7).hidden = True
    book.save(path)


def as_ods(path):
    book, sheet = odfdo.Document("spreadsheet"), odfdo.Table("Data")
    sheet.set_values(SHEET)
    for r in range(4, 8):
        sheet.set_cell((3, r), odfdo.Cell(SHEET[r][3], cell_type="percentage"))
    for top, bottom, left, right in MERGED:
        sheet.set_span((left, top, right, bottom))
    sheet.get_elements("table:table-row")[7].set_attribute("table:visibility", "collapse")
    book.body.clear()
    book.body.append(sheet)
    book.save(path)


@pytest.mark.parametrize("write", [as_xlsx, as_xls, as_ods])
def test_every_kind_of_workbook_reads_as_it_looks(write, tmp_path):
    write(path := tmp_path / f"rig.{write.__name__[3:]}")
    assert_read(path, skip_hidden_rows=True)
    table = open_table(path, skip_hidden_rows=True)
    assert list(table.labels("run")) == ["A", "A", "B"]
    assert [*table.numbers("G"), *table.numbers("x")] == approx([300, 300, 400, 0.25, 0.5, 0.75])


@pytest.mark.parametrize(
    ("header", "style", "name", "si"),
    [
        ("x [%]", r"0.0\%", "x", 0.005),
        ("x", '0.0" %"', "x", 0.005),
        ("q", '0.0 "kW/m2"', "q", 500),
        ("q", "#,##0.0;[Red]-0.0", "q", 0.5),
    ],
)
def test_a_number_format_may_show_a_unit(header, style, name, si, tmp_path):
    book = openpyxl.Workbook()
    for row in ([header, "h"], [0.5, 1], [0.5, 2]):
        book.active.append(row)
    book.active["A2"].number_format = book.active["A3"].number_format = style
    book.save(tmp_path / "x.xlsx")
    assert derive(name, tmp_path / "x.xlsx") == approx([si] * 2)


def test_labview_units_and_segments():
    assert power_law(CASES / "lvm_units.lvm", "dp", "V")[1] == approx(12_080, rel=0.01)
    assert power_law(CASES / "lvm_segs.lvm")[::2] == approx((16, 0.710), abs=1e-3)


def labview(*units):
    head = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n"
    head += "X_Columns\tNo\n***End_of_Header***\n"
    rows = "\t10,000\t1,900\n\t20,000\t3,100\n\t40,000\t5,000\n"
    return head + "".join(
        f"\nChannels\t2\t\nSamples\t3\t3\nY_Unit_Label\t{unit}\tkW/m2K\n***End_of_Header***\n"
        f"X_Value\tq\th\tComment\n{rows}"
        for unit in units
    )


def test_labview_with_decimal_commas_and_no_time(file):
    assert_read(file(labview("kW/m2", "kW/m2"), "rig.lvm"), times=2)


def test_a_campbell_logger():
    quantities = corrfit.check(FORM, CASES / "toa5.dat").quantities
    assert (len(open_table(CASES / "toa5.dat")), quantities.loc["q", "greatest"]) == (8, 90_000)


def test_quoted_headers_with_the_unit_twice():
    checked = corrfit.check("lockhart-martinelli", CASES / "unit_twice.csv", set={"fluid": "R134a"})
    assert (checked.rows, checked.quantities.loc["P", "median"]) == (6, 570_000)


HEADERS = {
    "processing above units": "q,h\nSmp,Avg\nkW/m2,kW/m2K\n",
    "units above names": "kW/m2,kW/m2K\nq,h\n",
    "labelled units above names": "Channel,101,102\nUnits,kW/m2,kW/m2K\nscan,q,h\n",
    "descriptions under names": "q [kW/m2],h [kW/m2K]\nheater flux,from the wall\n",
    "channels above names": "CH one,CH two\nq,h\nkW/m2,kW/m2K\n",
    "the same unit spelt twice": "q [kW/m2],h (kW/m2K)\nkW/m^2,kW/(m2 K)\n",
    "a suffix and a units row": "q_kW_m2,h_kW_m2K\nkW/m2,kW/m2K\n",
    "quoted twice": "\"'q [kW/m2]'\",\"'h [kW/m2K]'\"\n",
}


@pytest.mark.parametrize("kind", HEADERS)
def test_headers_of_several_rows(kind, file):
    rows = "".join(f"1,{row}\n" for row in ROWS.split()) if "scan" in HEADERS[kind] else ROWS
    assert_read(file(HEADERS[kind] + rows))


@pytest.mark.parametrize(
    "between",
    ["q,h\nkW/m2,kW/m2K\n", "\nQ,H\n", "Max,5\n\nSamples,3\nq [kW/m²],h [kW/m2/K]\n"],
    ids=["whole", "names alone", "with notes"],
)
def test_a_repeated_header_is_not_data(between, file):
    assert_read(file(f"q,h\nkW/m2,kW/m2K\n{ROWS}{between}{ROWS}"), times=2)


SECOND_TABLES = {
    "other units": (CASES / "unit_change.csv").read_text(),
    "a units row alone": f"q,h\nkW/m2,kW/m2K\n{ROWS}W/cm2,W/cm2K\n{ROWS}",
    "a note on new units": f"q,h\n{ROWS}Day 2 (q in W/cm2)\n{ROWS}",
    "another order": f"q,h\n{ROWS}h,q\n{ROWS}",
    "other names": f"q,h\n{ROWS}\nalpha,beta\n{ROWS}",
    "a wider table below": f"q,h\n{ROWS}\nq,h,G\n" + "1,2,3\n" * 9,
    "a segment in other units": labview("kW/m2", "W/cm2"),
}


@pytest.mark.parametrize("kind", SECOND_TABLES)
def test_skipping_cannot_silence_a_second_table(kind, file):
    with pytest.raises(InputError, match=r"row \d+: a second header"):
        corrfit.check(FORM, file(SECOND_TABLES[kind]), skip_bad_rows=True)


def test_a_row_of_failed_readings_is_no_header(file):
    path = file(f"q,h\n{ROWS}OPEN,OPEN\n{ROWS}")
    assert corrfit.check(FORM, path, skip_bad_rows=True).rows == 6


def test_a_digitisers_series_are_all_read():
    table = open_table(CASES / "wpd_all.csv", map={"q": "X", "h": "Y"})
    assert list(table.labels("series")) == ["R134a"] * 8 + ["R22"] * 5
    assert table.numbers("q")[[7, 8, 12]] == approx([90000, 11000, 45100])


def test_a_header_that_stands_twice_is_asked_about(file):
    path = file("flux,h,flux\n1,2,3\n4,5,6\n")
    with pytest.raises(InputError, match="'flux' names 2 columns") as asked:
        derive("q", path, map={"q": "flux"})
    assert list(derive("q", path, map=as_option(suggested(asked.value, "map")))) == [1, 4]
    assert list(derive("q", path, map={"q": "column_3"})) == [3, 6]


def test_group_titles_tell_like_headers_apart(file):
    path = file(
        "Inlet,,Outlet,\nTemperature,Pressure,Temperature,Pressure\n300,2,310,1\n301,2,312,1\n"
    )
    assert [*derive("T_in", path), *derive("T_out", path)] == [300, 301, 310, 312]


def test_a_file_with_no_header_can_be_given_one(file):
    with pytest.raises(InputError, match="no header") as asked:
        open_table(CASES / "wpd.csv")
    assert power_law(CASES / "wpd.csv", columns=suggested(asked.value, "columns")) == approx(
        (8, 2.70, 0.710), rel=0.01
    )
    assert_read(file("Figure 3\n" + ROWS.replace(",", "  ")), columns=["q [kW/m2]", "h [kW/m2K]"])
    assert_read(file("a [kW/m2],b [kW/m2K]\n" + ROWS), columns="q,h")
    with pytest.raises(InputError, match="names 3 columns, but .* has 2"):
        open_table(CASES / "wpd.csv", columns="q,h,G")


@pytest.mark.parametrize(
    "content",
    [
        (CASES / "html.xls").read_text(),
        "\n<!DOCTYPE html><table>",
        '<?xml version="1.0"?><Workbook>',
    ],
)
def test_a_web_page_is_said_to_be_one(content, file):
    with pytest.raises(InputError, match="is HTML or XML"):
        open_table(file(content, "rig.xls"))


def test_suggested_flags_survive_a_shell():
    odd = "Bob's $bore"
    message = warned(corrfit.check("y = c * D", {odd: [8.62], "y": [1]}, map={"D": odd}), "units")
    assert derive("D", {odd: [8.62]}, map=as_option(suggested(message, "map"))) == approx([0.00862])
    with pytest.raises(InputError) as asked:
        derive("q", {"q\" (it's) [furlongs]": [3]}, map={"q": "q\" (it's)"})
    assert derive(
        "q", {"q\" (it's) [furlongs]": [3]}, map=as_option(suggested(asked.value, "map"))
    ) == [3]


def test_a_units_row_counts_though_some_of_it_is_unknown(file):
    assert derive("D", file(f"D,Re\nmm,x1000\n{ROWS}")) == approx([0.01, 0.02, 0.04])
