"""Workbooks (.xlsx, .xls and .ods), read as a person sees them.

A merged cell holds for its whole range, a percentage is what the cell shows, and hidden rows are
known to be hidden.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

from corrfit.errors import InputError, flag, listing, unknown_name
from corrfit.physics import units
from corrfit.tables.files.grid import MAX_BYTES, MAX_COLUMNS, MAX_ROWS, SNIFFED_LINES, Grid
from corrfit.tables.numbers import looks_numeric

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
SIGNATURES = (_ZIP, _OLE)
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]')


@dataclass
class _Sheet:
    """What a format's reader fills in. Rows count from 1 and columns from 0."""

    rows: dict[int, list[Any]] = field(default_factory=dict)
    hidden: set[int] = field(default_factory=set)
    # First and last row, first and last column.
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)
    shown_units: dict[tuple[int, int], str] = field(default_factory=dict)

    def add(self, number: int, cells: list[tuple[Any, str]]) -> None:
        """A row of values, each with its number format."""
        shown = [self._shown(number, at, *cell) for at, cell in enumerate(cells[: MAX_COLUMNS + 1])]
        if any(cell != "" for cell in shown):
            self.rows[number] = shown

    def _shown(self, number: int, place: int, value: Any, style: str) -> Any:
        if isinstance(value, bool) or not isinstance(value, int | float):
            return "" if value is None else str(value).removesuffix(" 00:00:00")
        if style in ("", "General"):
            return value
        style = style.split(";")[0]
        if "%" in _LITERAL.sub("", style):
            return f"{value * 100:.12e}%"
        literal = "".join(a + b for a, b in _LITERAL.findall(style)).strip()
        if literal == "%":
            return f"{value:.12e}%"
        if literal not in units.NO_UNIT and units.is_unit(literal):
            self.shown_units[number, place] = literal
        return value

    def fill_merged(self) -> None:
        for top, bottom, left, right in self.merged:
            cells = self.rows.get(top, [])
            value = cells[left] if left < len(cells) else ""
            is_alone = sum(cell != "" for cell in cells) == 1
            if value == "" or (is_alone and right > left and not units.is_unit(str(value))):
                continue  # A title or a note that is centred over the table.
            right = min(right, MAX_COLUMNS)
            for number in (n for n in range(top, bottom + 1) if n in self.rows):
                row = self.rows[number]
                row += [""] * (right + 1 - len(row))
                row[left : right + 1] = [value] * (right + 1 - left)


# A sheet's title, whether it is visible, and a function that reads its first so many rows.
_Source = tuple[str, bool, Callable[[int], _Sheet]]


def _xlsx(content: bytes) -> Iterator[_Source]:
    import openpyxl
    from openpyxl.utils import range_boundaries

    def load(source: Any, most: int) -> _Sheet:
        sheet = _Sheet()
        source.reset_dimensions()
        for number, row in enumerate(islice(source.iter_rows(), most), start=1):
            sheet.add(number, [(cell.value, cell.number_format or "") for cell in row])
        # In its streaming mode, which a large sheet needs, openpyxl passes over these two.
        with source._get_source() as stream:
            xml = stream.read().decode(errors="replace")
        for span in re.findall(r"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)", xml):
            left, top, right, bottom = range_boundaries(span)
            sheet.merged.append((top, bottom, left - 1, right - 1))
        for tag in re.findall(r"<(?:\w+:)?row\s[^>]*hidden=[\"'](?:1|true)[^>]*", xml):
            sheet.hidden.update(map(int, re.findall(r"\sr=[\"'](\d+)", tag)))
        return sheet

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for source in book.worksheets:
        yield source.title, source.sheet_state == "visible", partial(load, source)


def _xls(content: bytes) -> Iterator[_Source]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def value_and_style(cell: Any) -> tuple[Any, str]:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode), ""
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value], ""
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value), ""
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return cell.value, style.format_str or "" if style else ""

    def load(source: Any, most: int) -> _Sheet:
        sheet = _Sheet(hidden={at + 1 for at, info in source.rowinfo_map.items() if info.hidden})
        for at in range(min(source.nrows, most)):
            sheet.add(at + 1, [value_and_style(cell) for cell in source.row(at)])
        sheet.merged = [
            (top + 1, end, left, stop - 1) for top, end, left, stop in source.merged_cells
        ]
        return sheet

    for source in book.sheets():
        yield source.name, not source.visibility, partial(load, source)


def _ods(content: bytes) -> Iterator[_Source]:
    import odfdo

    def value_and_style(cell: Any) -> tuple[Any, str]:
        kind = cell.get_attribute_string("office:value-type")
        text = " ".join(line.inner_text for line in cell.get_elements("text:p"))
        if kind not in ("float", "percentage", "currency") or text.startswith(("#", "Err:")):
            return text, ""
        # The file keeps the text that is shown, and what follows its digits is the format's.
        style = "0%" if kind == "percentage" else '0"' + re.sub(r"^[-+\d.,\sE]*", "", text) + '"'
        return float(cell.get_attribute_string("office:value")), style

    def count(element: Any, what: str) -> int:
        return int(element.get_attribute_string(f"table:number-{what}") or 1)

    def load(source: Any, most: int) -> _Sheet:
        sheet, number = _Sheet(), 1
        for row in source.get_elements("descendant::table:table-row"):
            if number > most:
                break
            cells: list[tuple[Any, str]] = []
            for cell in row.get_elements("table:table-cell|table:covered-table-cell"):
                down, across = count(cell, "rows-spanned"), count(cell, "columns-spanned")
                if down * across > 1:
                    sheet.merged.append(
                        (number, number + down - 1, len(cells), len(cells) + across - 1)
                    )
                cells += [value_and_style(cell)] * min(count(cell, "columns-repeated"), MAX_COLUMNS)
            while cells and cells[-1][0] == "":
                cells.pop()
            end = number + count(row, "rows-repeated")
            for repeat in range(number, min(end, most + 1)) if cells else ():
                sheet.add(repeat, cells)
                if row.get_attribute_string("table:visibility") in ("collapse", "filter"):
                    sheet.hidden.add(repeat)
            number = end
        return sheet

    for source in odfdo.Document(io.BytesIO(content)).body.tables:
        yield source.name or "", True, partial(load, source)


def _sources(source: str, content: bytes) -> list[_Source]:
    if content.startswith(_OLE):
        return list(_xls(content))
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(part.file_size for part in archive.infolist()) > 2 * MAX_BYTES:
        raise InputError(f"{source} unpacks to over {2 * MAX_BYTES // 10**6} MB. Save it as CSV.")
    return list(_ods(content) if "content.xml" in archive.namelist() else _xlsx(content))


def _choose(source: str, sheets: list[_Source], wanted: str | None) -> _Source:
    if wanted is not None:
        named = [s for s in sheets if s[0].strip().lower() == wanted.strip().lower()]
        if not named:
            raise InputError(f"{source}: {unknown_name('sheet', wanted, [s[0] for s in sheets])}")
        return named[0]
    if len(sheets) == 1:
        return sheets[0]
    tables = [
        s
        for s in sheets
        if sum(any(map(looks_numeric, row)) for row in s[2](SNIFFED_LINES).rows.values()) > 1
    ]
    tables = [s for s in tables if s[1]] or tables
    if len(tables) > 1:
        raise InputError(
            f"{source} has tables on the sheets {listing(s[0] for s in tables)}. Add "
            f"{flag('sheet', tables[0][0])} or the like to name one."
        )
    return (tables or sheets)[0]


def read(source: str, content: bytes, wanted: str | None) -> Grid:
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which are not read.
            sheets = _sources(source, content)
            title, _, load = _choose(source, sheets, wanted)
            sheet = load(2 * MAX_ROWS)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail anywhere in its reader.
        raise InputError(
            f"{source} is not a readable workbook. If it has a password, remove that; otherwise "
            "save it again as .xlsx or CSV."
        ) from error
    if len(sheet.rows) > MAX_ROWS + SNIFFED_LINES:
        raise InputError(f"{source} is over the limit of {MAX_ROWS:,} rows. Split or thin it.")
    sheet.fill_merged()
    name = f"{source} (sheet {title})" if len(sheets) > 1 else source
    return Grid(name, list(sheet.rows.items()), hidden=sheet.hidden, shown_units=sheet.shown_units)
