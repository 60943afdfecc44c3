"""A form at its published coefficients."""

from corrfit.api.display import Exportable
from corrfit.api.predictor import Predictor
from corrfit.models.form import Form
from corrfit.prediction.ensemble import Ensemble


class Published(Predictor, Exportable):
    """Predicts like a fit. Its only band is that of a `scatter` that it is given."""

    def __init__(self, form: Form, scatter: float = 0.0) -> None:
        self.form, self.warnings = form, []
        self._ensemble = Ensemble.of(form, scatter)

    @property
    def _exported(self) -> Form:
        return self.form

    def __repr__(self) -> str:
        return f"<Published {self.form.name}: {self._ensemble.form.text}>"
