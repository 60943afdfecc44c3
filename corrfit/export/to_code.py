"""One program, printed in a language."""

import re
from pathlib import Path

from corrfit.errors import InputError
from corrfit.export.portable import Portable
from corrfit.export.program.model import add_model
from corrfit.export.program.state import add_check, add_state_entries
from corrfit.export.program.statements import Program
from corrfit.files import PathLike, write_text


def write(portable: Portable, to: str, path: PathLike) -> None:
    from corrfit.export.languages import c, fortran, matlab, modelica, python  # SymPy is slow.

    kinds = (python.Python, c.C, fortran.Fortran, matlab.Matlab, modelica.Modelica)
    language, stem = {kind.__name__.lower(): kind for kind in kinds}[to], Path(path).stem
    program = Program({*portable.label_columns, *["fluid"] * bool(portable.fluids)})
    for add in (add_model, add_state_entries, add_check):
        add(program, portable)
    if to != "python":
        is_taken = stem.lower() in {*language.reserved, *program.functions}
        if is_taken or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", stem):
            raise InputError(
                f"Cannot write {path}: its name is also that of its code, so it must be up to 40 "
                "letters, digits and _, and no word of the language. Try "
                f"my_fit{Path(path).suffix}."
            )
    write_text(path, language(program, portable, stem).source())
