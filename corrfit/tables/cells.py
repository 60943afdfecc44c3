"""From a file's bytes to rows of cells: encodings, delimiters and worksheets."""

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from corrfit.errors import InputError, listing, unknown_name
from corrfit.tables.numbers import looks_numeric

MAX_BYTES = 200_000_000
MAX_ROWS = 1_000_000
MAX_COLUMNS = 2_000
SNIFFED_LINES = 300

Row = tuple[int, list[Any]]
_BOMS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SPACED_EXPONENT = re.compile(r"(?<=[\d.])([EeDd]) (?=\d\d(?![\d.]))")


@dataclass
class Grid:
    """Rows of cells, each with its row number in the file."""

    source: str
    rows: list[Row]
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)


def read_grid(path: Path, sheet: str | None = None, encoding: str | None = None) -> Grid:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB. Split it.")
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(str(path), content, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or protected Excel file. Save it as .xlsx or CSV.")
    if sheet is not None:
        raise InputError(f"{path} is a text file, which has no sheets. Leave out --sheet.")
    text, notes = _decode(str(path), content, encoding)
    grid = _split(str(path), text)
    grid.notes += notes
    return grid


def _decode(source: str, content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    marked = encoding or next((name for bom, name in _BOMS if content.startswith(bom)), None)
    head = content[:2000]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text, notes = content.decode(marked or "utf-8").lstrip("\ufeff"), []
    except (UnicodeError, LookupError) as error:
        if marked:
            raise InputError(f"{source} is not {marked} text. Name another --encoding.") from error
        legacy = "cp932" if _is_japanese(content) else "cp1252"
        text = content.decode(legacy, errors="replace")
        label = {"cp932": "Shift-JIS", "cp1252": "Windows-1252"}[legacy]
        notes = [f"{source} was read as {label}; --encoding names another code page."]
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{source} is not a text table. Give CSV, TSV, plain text or .xlsx.")
    return text, notes


def _is_japanese(content: bytes) -> bool:
    """Western ° and ² read as half-width kana, and an accented letter as one lone kanji."""
    try:
        text = content.decode("cp932")
    except UnicodeError:
        return False
    return bool(re.search(r"[\u3040-\u30ff\u4e00-\u9fff]{2}|[℃°−×·・Α-ω\u3000\uff01-\uff5e]", text))


def _delimited(delimiter: str) -> Callable[[Iterable[str]], Iterator[Row]]:
    def split(lines: Iterable[str]) -> Iterator[Row]:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        start = 1
        for cells in reader:
            yield start, cells
            start = reader.line_num + 1

    return split


def _spaced(lines: Iterable[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, start=1):
        # A bracketed unit belongs to the name before it, except in a row that is all units.
        bracketed = r"\[[^\]]*\]|\([^)]*\)"
        if re.match(r"\s*[\[(-]", line) and not re.search(r"(?<!\S)[-+.]*\d", line):
            yield number, re.findall(rf"{bracketed}|\S+", line)
            continue
        line = _SPACED_EXPONENT.sub(r"\1+", re.sub(r"^\s*Data:", "", line))
        words = re.findall(rf'"[^"]*"|[^\s\[(]+\s*(?:{bracketed})(?!\S)|\S+', line)
        yield number, [word.strip('"') for word in words]


_SPLITTERS = {mark: _delimited(mark) for mark in "\t;|,"} | {" ": _spaced}


def _fitness(rows: list[Row], delimiter: str) -> float:
    """The share of the text that a delimiter turns into numbers, in rows that it splits."""
    cells = [(cell, len(row)) for _, row in rows for cell in row]
    numeric = sum(
        len(cell.strip()) + 1 for cell, width in cells if width > 1 and looks_numeric(cell)
    )
    # Cutting at decimal commas also leaves numbers, so the rarer marks get the benefit.
    return numeric * (1.0 if delimiter in ", " else 1.5)


def _split(source: str, text: str) -> Grid:
    lines = io.StringIO(text, newline=None).readlines()
    if len(lines) > MAX_ROWS + SNIFFED_LINES:
        raise InputError(f"{source} is over the limit of {MAX_ROWS:,} rows. Split or thin it.")
    if max(map(len, lines), default=0) > 50 * MAX_COLUMNS:
        raise InputError(f"{source} has a line too long for a table of {MAX_COLUMNS} columns.")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    try:
        if declared and declared.group(1) in _SPLITTERS:
            delimiter, lines[0] = declared.group(1), "\n"
        else:
            sample = {
                mark: list(split(lines[:SNIFFED_LINES])) for mark, split in _SPLITTERS.items()
            }
            delimiter = max(sample, key=lambda mark: _fitness(sample[mark], mark))
            if delimiter == "," and not _has_words_in_columns(sample[","]):
                delimiter = " "
        return Grid(source, list(_SPLITTERS[delimiter](lines)), delimiter)
    except csv.Error as error:
        raise InputError(f"{source} has an unclosed quotation mark ({error}).") from error


def _has_words_in_columns(rows: list[Row]) -> bool:
    """Commas that never split a header are decimal commas."""
    return any(len(row) > 1 and not any(map(looks_numeric, row)) for _, row in rows)


def _cell_value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value * 100:.12e}%" if "%" in (cell.number_format or "") else value
    return "" if value is None else str(value).removesuffix(" 00:00:00")


def _sheet_rows(source: str, sheet: Any, most: int) -> list[Row]:
    sheet.reset_dimensions()
    rows = []
    for number, row in enumerate(islice(sheet.iter_rows(), most), start=1):
        cells = [_cell_value(cell) for cell in row[: MAX_COLUMNS + 1]]
        if any(cell != "" for cell in cells):
            rows.append((number, cells))
    if len(rows) > MAX_ROWS + SNIFFED_LINES:
        raise InputError(f"{source} is over the limit of {MAX_ROWS:,} rows. Split or thin it.")
    return rows


def _choose_sheet(source: str, book: Any, wanted: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is not None:
        named = [s for name, s in sheets.items() if name.strip().lower() == wanted.strip().lower()]
        if not named:
            raise InputError(f"{source}: {unknown_name('sheet', wanted, sheets)}")
        return named[0]
    tables = [
        name
        for name, sheet in sheets.items()
        if sum(any(map(looks_numeric, row)) for _, row in _sheet_rows(source, sheet, SNIFFED_LINES))
        > 1
    ]
    if len(tables) > 1:
        raise InputError(
            f"{source} has tables on the sheets {listing(tables)}. Name one with --sheet."
        )
    return sheets[tables[0]] if tables else book.worksheets[0]


def _read_workbook(source: str, content: bytes, wanted: str | None) -> Grid:
    import warnings

    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > 2 * MAX_BYTES:
            raise InputError(
                f"{source} unpacks to over {2 * MAX_BYTES // 10**6} MB. Save it as CSV."
            )
        with warnings.catch_warnings(action="ignore"):  # About styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheet = _choose_sheet(source, book, wanted)
            rows = _sheet_rows(source, sheet, 2 * MAX_ROWS)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail anywhere in the XML readers.
        raise InputError(f"{source} is not a readable .xlsx workbook. Save it again.") from error
    several = len(book.worksheets) > 1
    return Grid(f"{source} (sheet {sheet.title})" if several else source, rows)
