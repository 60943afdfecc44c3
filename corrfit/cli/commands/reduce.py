from pathlib import Path
from typing import Annotated, Any

from typer import Option

import corrfit
from corrfit.cli import options as o
from corrfit.cli import output
from corrfit.cli.destinations import check_file


@o.with_flags(o.GROUP | o.BANDS | o.READING)
def command(
    data: o.DataArguments,
    budget: Annotated[
        str | None, Option(metavar="NAME", help="The quantity of the budget. Default: h.")
    ] = None,
    average: Annotated[
        bool, Option("--average", help="Average each test's rows, though they have no times.")
    ] = False,
    balance_limit: Annotated[
        str | None, Option(metavar="SHARE", help="Warn of a heat balance past this. Default: 5%.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE.csv", help="Write the table here, and its budget beside it."),
    ] = None,
    as_json: o.Json = False,
    **keywords: Any,
) -> None:
    """Reduce a rig's log to h and its groups, with an uncertainty budget."""
    endings = ("csv", "tex", "png") if out and out.name else ()
    beside = [out.with_name(f"{out.stem}-budget.{ending}") for ending in endings] if out else []
    for path, content in ((out, "a table"), *((own, None) for own in beside)):
        check_file(path, content, *data, *keywords["rig"] or ())
    keywords |= {"budget": budget, "average": average, "balance_limit": balance_limit}
    result = corrfit.reduce(data, **keywords)
    for note in result.notes:
        output.say(note)
    if out:
        from corrfit.files import write_text
        from corrfit.reporting import plots
        from corrfit.reporting.sheets import write_table
        from corrfit.reporting.summaries import budgets

        result.rows.attrs["digits"] = 10
        write_table(result.rows, out)
        output.say(f"Wrote {len(result.rows):,} rows to {out}.")
        if result.budget:
            write_table(budgets.as_frame(result.budget), beside[0])
            write_text(beside[1], budgets.as_latex(result))
            plots.save(result.plot(), beside[2])
            output.say(f"Wrote the budget to {', '.join(map(str, beside))}.")
    output.show(result, as_json)
