"""A fit as a Python function, a workbook or LaTeX."""

from corrfit.errors import Notice, unknown_name
from corrfit.files import PathLike, check_writable
from corrfit.fitting.progress import announce
from corrfit.fitting.result import Fit
from corrfit.reporting.exports import to_excel, to_latex, to_python
from corrfit.reporting.exports.portable import Portable

_WRITERS = {"python": to_python.write, "excel": to_excel.write, "latex": to_latex.write}
CLOSE_ENOUGH = 0.005


def export(fit: Fit, to: str, path: PathLike) -> list[Notice]:
    if to not in _WRITERS:
        raise unknown_name("export format", to, _WRITERS)
    check_writable(path)
    portable = Portable(fit)
    _WRITERS[to](portable, path)
    notices = (
        [Notice("approximate", portable.fidelity)] if portable.departure > CLOSE_ENOUGH else []
    )
    announce(notices)
    return notices
