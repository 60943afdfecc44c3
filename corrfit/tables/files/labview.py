"""LabVIEW measurement files (.lvm), whose units stand in the header of each segment."""

import io
import re

from corrfit.tables.files.grid import Grid, Row

SIGNATURE = "LabVIEW Measurement"
_END_OF_HEADER = "***End_of_Header***"
_SEGMENT_KEYS = ("Channels", "Notes", "Test_", "UUT_")


def read(source: str, text: str) -> Grid:
    """The names of each segment, with their units, and its rows."""
    delimiter = "," if re.search(r"(?m)^Separator\WComma", text[:2000]) else "\t"
    rows: list[Row] = []
    decimal, labels = None, []
    in_header, in_special = True, False
    for number, line in enumerate(io.StringIO(text, newline=None), start=1):
        key, *values = cells = [cell.strip() for cell in line.rstrip("\n").split(delimiter)]
        if key in ("***Start_Special***", "***End_Special***"):
            in_special = key == "***Start_Special***"
        elif in_special:
            continue
        elif key == _END_OF_HEADER:
            in_header = False
        elif in_header or key.startswith(_SEGMENT_KEYS):
            in_header = True
            if key == "Decimal_Separator" and values and values[0] in (".", ","):
                decimal = values[0]
            if key == "Y_Unit_Label":
                labels = ["", *values]
        elif key == "X_Value":
            units = labels + [""] * len(cells)
            rows.append(
                (
                    number,
                    [f"{n} [{u}]" if n and u else n for n, u in zip(cells, units, strict=False)],
                )
            )
        else:
            rows.append((number, cells))
    return Grid(source, rows, delimiter, decimal=decimal)
