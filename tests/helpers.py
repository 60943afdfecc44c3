from corrfit.tables.derive import Quantities
from corrfit.tables.opening import open_table


def warned(result, code):
    """The messages that a fit, a comparison or a table of predictions gives under `code`."""
    notices = result.attrs["warnings"] if hasattr(result, "attrs") else result.warnings
    return " ".join(notice.message for notice in notices if notice.code == code)


def derive(name, data, **options):
    return Quantities(open_table(data, **options))[name]
