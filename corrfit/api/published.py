"""A form at its published coefficients."""

from corrfit.api.predictor import Predictor
from corrfit.models.form import Form
from corrfit.prediction.ensemble import Ensemble


class Published(Predictor):
    """Predicts like a fit, but with no bands: `corrfit.fit("name@set", data)` learns those."""

    def __init__(self, form: Form) -> None:
        self.form, self.warnings = form, []
        self._ensemble = Ensemble.of(form)

    def __repr__(self) -> str:
        return f"<Published {self.form.name}: {self._ensemble.form.text}>"
