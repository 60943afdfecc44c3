"""A fit, a stack or a published set, as the members that predict for it."""

from collections.abc import Callable
from dataclasses import dataclass

from corrfit.errors import Notice
from corrfit.models.binding import bound
from corrfit.models.form import Form
from corrfit.models.solving.balances import Balance
from corrfit.physics.quantities import unit_of
from corrfit.prediction.batch import Batch
from corrfit.prediction.forecast import Forecast, per_unit_of
from corrfit.prediction.members import Member
from corrfit.prediction.stack import StackRecord
from corrfit.tables.derive import Quantities
from corrfit.tables.plausibility import suspect_units
from corrfit.tables.table import Table
from corrfit.tables.usable import on_usable_rows
from corrfit.uncertainty.record import FitRecord

SOLVED_DRAWS = 1000
# Rows times draws, beyond which plain bands are taken from fewer draws.
MOST_CELLS = 100_000_000
# They still come from enough draws to leave this many beyond each end.
TAIL_DRAWS = 25
# These describe the fit itself, and so every prediction from it.
_LASTING = (
    "not-converged",
    "synthetic",
    "few-groups",
    "unidentified",
    "clustered",
    "overstated",
    "systematic",
    "shifted",
)


@dataclass(frozen=True)
class Ensemble:
    # Each with its weight.
    members: list[tuple[Member, float]]
    response: str
    warnings: list[Notice]

    @classmethod
    def of(cls, source: Form | FitRecord | StackRecord, scatter: float = 0.0) -> "Ensemble":
        """A fit to end pressures predicts through its form for f."""
        if isinstance(source, Form):
            return cls([(Member.of(source, scatter), 1.0)], source.response, [])
        fits, weights = (
            ([source], [1.0]) if isinstance(source, FitRecord) else (source.fits, source.weights)
        )
        members = zip((Member.of(fit.local()) for fit in fits), weights, strict=True)
        response = "f" if fits[0].form.is_summed else source.response
        return cls(list(members), response, source.warnings)

    @property
    def form(self) -> Form:
        return self.members[0][0].model.curve.form

    @property
    def fit(self) -> FitRecord | None:
        return self.members[0][0].fit

    @property
    def solve_for(self) -> str | None:
        """The unknown that its forms were made for, if they serve only one."""
        return self.form.solve_for

    @property
    def has_bands(self) -> bool:
        return self.members[0][0].has_band

    def batch(
        self,
        table: Table,
        balance_of: Callable[[Form, Table], Balance | None] | None = None,
        *,
        skip: bool = False,
        seed: int | None = None,
        most_draws: int | None = None,
        only_bands_at: float | None = None,
    ) -> Batch:
        """Checks the rows, and leaves its warnings with `table`.

        If nothing is wanted but the bands at one level, a large table gets them from fewer draws.
        """
        total = len(self.members[0][0].model.posterior)
        total = min(total, most_draws or (SOLVED_DRAWS if balance_of else total))
        if only_bands_at and not balance_of:
            enough = _draws_for_bands(len(table), only_bands_at)
            if enough < total:
                total = enough
                table.note(f"{table.source} is large, so its bands come from {total:,} draws.")
        shares = [(member, round(weight * total)) for member, weight in self.members]
        shares = [(member, count) for member, count in shares if count]

        def forecast_of(member: Member, count: int, given: Table) -> Forecast:
            form, rows = member.model.curve.form, member.completed(given)
            model = member.model.thinned(count, seed)
            if balance_of:
                return Forecast(model, member.with_thermometers(rows), balance_of(form, rows))
            per_unit = per_unit_of(self.response, form.response, Quantities(bound(rows, form)))
            return Forecast(model, rows, per_unit=per_unit)

        def build(rows: Table) -> list[Forecast]:
            return [forecast_of(member, count, rows) for member, count in shares]

        forecasts, kept = on_usable_rows(table, build, skip)
        members = [member for member, _ in shares]
        for member, forecast in zip(members, forecasts, strict=True):
            table.warn(
                *suspect_units(table, forecast.quantities.values), *member.cautions(forecast)
            )
        for notice in self.warnings:
            if notice.code in _LASTING or (notice.code == "circular" and not balance_of):
                table.warn(notice)
        curve = forecasts[0].curve
        name = forecasts[0].balance.name if forecasts[0].balance else self.response
        unit = curve.unit if name == curve.form.response else unit_of(name)
        return Batch(table, kept, members, forecasts, name, unit)


def _draws_for_bands(rows: int, level: float) -> int:
    """How many draws a table of `rows` can afford, and its band needs."""
    return max(MOST_CELLS // rows, SOLVED_DRAWS, round(2 * TAIL_DRAWS / (1 - level)))
