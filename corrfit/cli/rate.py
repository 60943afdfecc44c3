from typing import Any

from corrfit.cli import options as o
from corrfit.cli import output


@o.with_flags(o.READING)
def command(
    fit: o.FitArgument,
    data: o.DataArgument,
    out: o.CsvOut = None,
    level: o.SavedLevel = None,
    as_json: o.Json = False,
    **keywords: Any,
) -> None:
    """Rate an evaporator from a wilson-plot fit: U, duty and outlet temperature."""
    o.check_output(out, fit, data)
    output.show_rows(output.load_predictor(fit).rate(data, level=level, **keywords), out, as_json)
