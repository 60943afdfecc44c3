"""A fit's varying scatter and its correction, in words."""

import numpy as np

from corrfit.comparison.record import ComparisonRecord
from corrfit.errors import listing
from corrfit.reporting import facts
from corrfit.uncertainty.record import FitRecord

# An input is named if it moves the scatter at least this share as much as the strongest one.
NOTABLE = 0.6


def _extremes(fit: FitRecord) -> tuple[str, str]:
    """Where the scatter is greatest, and where least."""
    effects = fit.scatter_effects
    sizes = {name: float(np.std(effect)) for name, effect in effects.items()}
    strongest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:2]
    notable = [name for name in strongest if sizes[name] >= NOTABLE * sizes[strongest[0]]]

    def place(name: str, at: np.intp) -> str:
        column = fit.data[name].to_numpy(float)
        rank = np.mean(column < column[at]) + np.mean(column == column[at]) / 2
        if rank < 0.25 or column[at] == column.min():
            return f"low {name}"
        if rank > 0.75 or column[at] == column.max():
            return f"high {name}"
        return f"{name} near {facts.figure(column[at], 2)} {facts.unit(fit, name)}".strip()

    return (
        " and ".join(place(name, effects[name].argmax()) for name in notable),
        " and ".join(place(name, effects[name].argmin()) for name in notable),
    )


def scatter(fit: FitRecord) -> str:
    shape, widens = fit.residual.shape, bool(fit.residual.domain or fit.residual.correction)
    distance = ". Beyond the data the band widens with distance." if widens else "."
    if shape is None or not fit.scatter_effects:
        return f"The scatter has {'about ' if shape else ''}one size on all the rows{distance}"
    wide, narrow = _extremes(fit)
    return (
        f"The band is wide at {wide} (up to {shape.greatest:.2g} times the typical scatter) and "
        f"narrow at {narrow} (down to {shape.least:.2g} times){distance}"
    )


def error_size(fit: FitRecord, size: float) -> str:
    """Of one on the error scale."""
    return facts.percent(size) if fit.curve.on_logs else f"{size:.3g} {fit.curve.unit}".strip()


def correction(fit: FitRecord) -> list[str]:
    if (trial := fit.residual.trial) is None:
        return []
    if not trial.inputs:
        return [
            "There is no correction: nothing that a designer knows varies over these rows. Columns "
            "of your own are used only if --correction names them."
        ]
    before, after = error_size(fit, trial.before), error_size(fit, trial.after)
    unseen, inputs = "groups" if fit.group else "blocks of like rows", listing(trial.inputs, 30)
    if fit.residual.correction is None:
        return [
            f"The correction in {inputs} showed no clear gain on held-out {unseen} (a mean error "
            f"of {after} against the form's {before}), so it is shrunk to nothing."
        ]
    return [
        f"A learned correction in {inputs} {'multiplies' if fit.curve.on_logs else 'is added to'} "
        f"this equation. On the held-out {unseen} that tuned it, the mean error fell from {before} "
        f"to {after}. Far from the data it fades to the equation alone. It has no short formula: "
        "the exports to code carry it."
    ]


def corrections(comparison: ComparisonRecord) -> list[str]:
    """What each corrected entry learned from all the rows."""
    lines = []
    for name, fit in comparison.fits.items():
        if fit.residual.correction:
            inputs = listing(fit.residual.correction.names, 30)
            lines.append(f"The correction of {fit.form.name} is learned from {inputs}.")
        else:
            lines += [f"{name}: {line}" for line in correction(fit)]
    return lines
