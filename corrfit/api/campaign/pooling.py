"""`fit FIT.nc NEW`: a fit's own rows and options, with new rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from corrfit.api.campaign.validate import read_new, run_column
from corrfit.api.reading import Reading, read_rows
from corrfit.errors import InputError, listing
from corrfit.fitting.options import AUTO, CONSTANT, Options
from corrfit.measurement.pooling import SOURCE, pooled
from corrfit.measurement.reduced import SHARED
from corrfit.models.binding import bound
from corrfit.prediction.bands import bands
from corrfit.prediction.forecast import at_fitted_rows
from corrfit.prediction.members import Member
from corrfit.prediction.transfer.recognition import continued_runs, seen_by, seen_notice
from corrfit.tables import headers
from corrfit.tables.derive import Quantities
from corrfit.tables.opening import Data
from corrfit.tables.table import Column, Table
from corrfit.tables.uncertainty import stated_uncertainties
from corrfit.tables.usable import signed_values
from corrfit.uncertainty.record import FitRecord


def options_of(fit: FitRecord, given: Options, default: Options) -> Options:
    """The fit's own, under those that are `given` anew. An older file keeps all its priors."""
    residual = fit.residual
    own: dict[str, Any] = fit.provenance.options or {
        "fix": fit.fixed,
        "prior": {name: str(prior) for name, prior in fit.priors.items() if name not in fit.fixed},
        "vary": {name: levels.column for name, levels in fit.posterior.levels.items()},
        "errors": fit.errors,
        "scatter": AUTO if residual.domain else CONSTANT,
        "correction": residual.trial and (residual.trial.inputs or AUTO),
    }
    changes = {}
    for key, value in own.items():
        if isinstance(value, Mapping):
            anew = {*given.fix, *given.prior, *given.vary} if key == "fix" else set(given.fix)
            changes[key] = {n: v for n, v in value.items() if n not in anew} | getattr(given, key)
        elif getattr(given, key) == getattr(default, key):
            changes[key] = value
    return replace(given, **changes)


def _with_source(table: Table, name: str) -> Table:
    return (
        table if SOURCE in table else table.with_values(SOURCE, np.full(len(table), name, object))
    )


def _as_uncertain(new: Table, old: Table) -> Table:
    """New rows that state no uncertainty are taken to have the old ones' typical one."""
    stated, taken = stated_uncertainties(new), list[str]()
    for name, own in stated_uncertainties(old).items():
        if name not in stated and Quantities(new).has(name):
            before, now = signed_values(old, name), signed_values(new, name)
            sds = own.sd(before)
            shares = sds / np.maximum(abs(before), 1e-300)
            is_share = shares.std() * sds.mean() < sds.std() * shares.mean()
            typical = (
                np.median(shares) * abs(now) if is_share else np.full(len(new), np.median(sds))
            )
            column = Column(f"u({name})", np.nan_to_num(typical), is_si=True, origin="as fitted")
            new, taken = new.with_column(column.header, column), [*taken, name]
    if taken:
        new.note(f"The new rows' uncertainty of {listing(taken)} is taken to be the old rows'.")
    return new


def _old_rows(fit: FitRecord) -> Table:
    data, sources = fit.data, fit.provenance.quantities.items()
    if fit.systematic.sensors:  # What follows from a reading is derived again, to move with it.
        derived = [n for n, own in sources if own.startswith(("derived from", "CoolProp at"))]
        moved = tuple(SHARED.format(name, "")[:-1] for name in derived)
        data = data.drop(columns=[n for n in data if n in derived or str(n).startswith(moved)])
    table = read_rows(data, None, fit.group or "none", physics=fit.form.physics)
    units = fit.form.written.inputs | {fit.response: fit.curve.unit}
    for name, unit in units.items():
        if name in table and unit:
            is_own = fit.form.is_typed and name in headers.GENERIC and not headers.fits(name, unit)
            table = table.with_column(name, replace(table.columns[name], unit=unit, foreign=is_own))
    shared = dict(table.shared)
    for sensor in fit.systematic.sensors:  # A sensor's own quantity comes first.
        if sensor.quantity in (own := shared.get(sensor.label, {})):
            shared[sensor.label] = {sensor.quantity: own[sensor.quantity]} | own
    return replace(table, source=fit.provenance.source, group=fit.group, shared=shared)


def _with_own_sensors(new: Table, old: Table, fitted: dict[str, Any], source: str) -> Table:
    """Another rig has other sensors, unless it names one alike."""
    if {**new.rig, "where": None} == {**fitted, "where": None}:
        return new
    stated = new.rig.get("systematic", {}).values()
    entries = (one for own in stated for one in (own if isinstance(own, list) else [own]))
    named = {own.get("sensor") for own in entries if isinstance(own, Mapping)}
    apart = old.shared.keys() - named
    shared = {f"{n} of {source}" if n in apart else n: own for n, own in new.shared.items()}
    return replace(new, shared=shared)


def with_new_rows(fit: FitRecord, data: Data, group: str | None, reading: Reading) -> Table:
    """The reading flags are for the new rows. Each row gains its table's name as `source`."""
    if fit.form.is_summed:
        raise InputError(
            "A fit to end pressures keeps only its runs' totals, and so takes no more rows. Give "
            f"both tables instead: corrfit fit {fit.form.name} OLD NEW."
        )
    new, old = read_new(data, fit, group, reading), _old_rows(fit)
    column = run_column(new, group, fit)
    if bool(column) != bool(old.group):
        if old.group is None and column not in old:
            cure = "The fit has no runs. Add --group none, or fit both tables anew with --group."
        else:
            cure = f"Name the column of its runs, as {old.group} is the fit's, with --group."
        if old.group or (group and column not in old):
            raise InputError(f"{new.source} cannot be pooled as it is. {cure}")
        old, column = (replace(old, group=column), column) if group else (old, None)
    is_seen = seen_by(fit, new, column, whole_runs=False)
    if is_seen.all():
        raise InputError(f"The fit has all the rows of {new.source} already. Give new ones.")
    if is_seen.any():
        new.warn(seen_notice("The fit", new, is_seen, "They count once."))
    twins = continued_runs(fit, new, column, is_seen)[~is_seen] if column else np.full(0, -1)
    if where := fit.provenance.where:
        new.note(f"The old rows were chosen by {where!r}, which is not applied to the new ones.")
    new = bound(Member.of(fit).completed(new.take(np.flatnonzero(~is_seen))), fit.form)
    new = _as_uncertain(replace(new, group=column), old)
    names = [source_name(table) for table in (old, new)]
    taken = [names[0]] if SOURCE not in old else old.labels(SOURCE)
    while names[1].casefold() in {name.casefold() for name in taken}:
        names[1] += " (new)"
    if reading.get("rig"):
        new = _with_own_sensors(new, old, fit.provenance.rig, names[1])
    said = list(new.notices)
    whole = pooled(
        [_with_source(table, name) for table, name in zip((old, new), names, strict=True)]
    )
    if whole.group and (further := np.flatnonzero(twins >= 0)).size:
        runs = whole.labels(whole.group).copy()  # Further rows of a run share its error.
        runs[len(old) + further] = runs[twins[further]]
        whole = whole.with_column(whole.group, Column(whole.group, runs))
    return replace(
        whole,
        # The old rows have had their say, and a column that is only carried along needs none.
        notices=[
            *said,
            *(n for n in whole.notices if n.code not in ("units", "synthetic") and n not in said),
        ],
        titles=new.titles,
        mapping=new.mapping,
        rig=new.rig or fit.provenance.rig,
        skips_bad_rows=new.skips_bad_rows,
    )


def with_history(fit: FitRecord, earlier: FitRecord) -> FitRecord:
    """With the earlier coefficients, and both fits' bands at the rows that there are now."""
    summary = earlier.summary(fit.level)[["median", "lower", "upper"]]
    previous: dict[str, Any] = {"rows": earlier.rows, "coefficients": summary.to_dict("index")}
    rows, labels = (
        fit.sample_of_rows(300),
        [own.column for own in earlier.posterior.levels.values()],
    )
    if earlier.response == fit.response and {*earlier.curve.reads, *labels} <= {*rows}:
        before, after = (
            bands(at_fitted_rows(own, rows).draws(), fit.level) for own in (earlier, fit)
        )
        previous["shift"] = float(
            np.nanmedian(
                (after["median"] - before["median"])
                / (abs(before["median"]) if fit.curve.on_logs else 1.0)
            )
        )
        for key, prefix in (("band", ""), ("curve_band", "curve_")):
            halves = (
                (own[f"{prefix}upper"] - own[f"{prefix}lower"])
                / 2
                / (abs(own["median"]) if fit.curve.on_logs else 1.0)
                for own in (before, after)
            )
            previous[key] = [float(np.nanmedian(half)) for half in halves]
    origin = fit.provenance
    units = earlier.provenance.units | origin.units
    lasting = [n for n in earlier.warnings if n.code == "synthetic" and not fit.is_synthetic]
    provenance = replace(
        origin, previous=previous, units=units, citation=earlier.provenance.citation
    )
    return replace(fit, provenance=provenance, warnings=[*fit.warnings, *lasting])


def source_name(table: Table) -> str:
    return table.source.replace("\\", "/").rpartition("/")[2].partition(".")[0] or "table"
