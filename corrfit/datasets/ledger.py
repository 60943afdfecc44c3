"""Tables kept as printed, and the ledgers of repairs that are applied on loading."""

from pathlib import Path

import pandas as pd

TABLES = Path(__file__).parent / "tables"


def _read_text_cells(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8")


def printed(name: str) -> pd.DataFrame:
    """The cells of a table as text, exactly as read from the paper, indexed by `row`."""
    return _read_text_cells(TABLES / f"{name}.printed.csv").set_index("row")


def ledger(name: str) -> pd.DataFrame:
    """One line a repair: `row, column, printed, repaired, evidence`.

    A line with no column excludes its row, and its evidence gives the reason.
    """
    return _read_text_cells(TABLES / f"{name}.ledger.csv")


def repaired(name: str) -> pd.DataFrame:
    """The printed cells with the ledger applied, plus each row's `status` and `note`."""
    cells = printed(name)
    status = dict.fromkeys(cells.index, "printed")
    notes: dict[str, list[str]] = {row: [] for row in cells.index}
    for row, column, was, now, evidence in ledger(name).itertuples(index=False):
        if not column:
            status[row] = "excluded"
            notes[row].append(evidence)
            continue
        if cells.at[row, column] != was:
            raise ValueError(f"{name}: the ledger misquotes row {row}, column {column}")
        cells.at[row, column] = now
        notes[row].append(f"{column}: {was or 'lost'} -> {now}")
        if status[row] == "printed":
            status[row] = "repaired"
    return cells.assign(status=list(status.values()), note=["; ".join(n) for n in notes.values()])
