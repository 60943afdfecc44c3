"""A fit or a published set as code, a workbook or LaTeX."""

from corrfit.errors import Notice, unknown_name
from corrfit.export import to_code, to_excel, to_latex
from corrfit.export.portable import Fitted, portable_of
from corrfit.files import PathLike, check_writable
from corrfit.models.form import Form
from corrfit.progress import announce
from corrfit.uncertainty.record import FitRecord

_CONTENTS = {
    "python": "a Python module",
    "c": "C",
    "fortran": "Fortran",
    "matlab": "MATLAB",
    "modelica": "Modelica",
    "excel": "a workbook",
    "latex": "LaTeX",
}
# Each says whether it took its results over the draws.
_DOCUMENTS = {"excel": to_excel.write, "latex": to_latex.write}


def content_of(to: str) -> str:
    if to not in _CONTENTS:
        raise unknown_name("export format", to, _CONTENTS)
    return _CONTENTS[to]


def export(source: FitRecord | Form, to: str, path: PathLike) -> list[Notice]:
    check_writable(path, content_of(to))
    portable, notices = portable_of(source, whole=to not in _DOCUMENTS), []
    if to not in _DOCUMENTS:
        to_code.write(portable, to, path)
        return []
    uses_draws = _DOCUMENTS[to](portable, path)
    if isinstance(portable, Fitted):
        if portable.left_out:
            notices = [Notice("form-only", portable.fidelity)]
        elif portable.is_median_drawn and not uses_draws:
            notices = [Notice("approximate", portable.fidelity)]
    announce(notices)
    return notices
