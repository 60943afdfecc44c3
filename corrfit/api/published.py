"""A form at its published coefficients."""

from corrfit.api.predictor import Predictor
from corrfit.errors import InputError, listing
from corrfit.models.form import Form
from corrfit.prediction.members import Member, PublishedMember


class Published(Predictor):
    """Predicts like a fit, but with no bands: `corrfit.fit("name@set", data)` learns those."""

    def __init__(self, form: Form) -> None:
        if form.chosen is None:
            sets = (
                f"a published set ({listing(f'{form.name}@{s}' for s in form.sets)}) or "
                if form.sets
                else ""
            )
            raise InputError(f"{form.name} has no coefficients yet. Give {sets}a fit file.")
        self.form = form
        self._member = PublishedMember(form)
        self.warnings = []

    def __repr__(self) -> str:
        return f"<Published {self.form.name}: {self._member.curve.form.text}>"

    def members(self) -> list[tuple[Member, float]]:
        return [(self._member, 1.0)]
