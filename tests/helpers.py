from dataclasses import replace
from functools import partial
from unittest import mock

from corrfit.tables.derive import Quantities
from corrfit.tables.opening import open_table


def warned(result, code):
    """The messages that a fit, a comparison or a table of predictions gives under `code`."""
    notices = result.attrs["warnings"] if hasattr(result, "attrs") else result.warnings
    return " ".join(notice.message for notice in notices if notice.code == code)


def derive(name, data, **options):
    return Quantities(open_table(data, **options))[name]


def short_chains():
    """Within this context a fit keeps 600 draws, which is enough to count coverage."""
    from corrfit.fitting import inference
    from corrfit.fitting.sampler.nuts import FOLD

    return mock.patch.object(
        inference, "infer", partial(inference.infer, effort=replace(FOLD, draws=300))
    )
