"""The commands that write a table: `design`, `next`, `predict` and `export`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrisk._types import Array
from bayesrisk.adaptive.placement import next_runs
from bayesrisk.adaptive.spacing import new_points
from bayesrisk.compatibility import Feature, refuse_conflicts
from bayesrisk.errors import InputError, check_count, located
from bayesrisk.findings import unannounced
from bayesrisk.fits.fit import Fit
from bayesrisk.inputs.points import as_points
from bayesrisk.loading import load_fit
from bayesrisk.runs.runs import MAX_RUNS
from bayesrisk.simulators.ledger import read_ledger
from bayesrisk.study import mfis_step
from bayesrisk.study.designing import check_design, from_fits
from bayesrisk.study.methods import fit_tables
from bayesrisk.study.planning import planned_points
from bayesrisk.study.setup import LEDGER, Flags, Setup, prepared
from bayesrisk.study.statement.consistency import costs
from bayesrisk.tables.reading import read_table
from bayesrisk.tables.writing import refuse_existing, refuse_foreign, write_table

_FAR = 6  # sds from an input's mean


def write_design(path: Path, flags: Flags, sizes: Sequence[int], out: Path) -> list[str]:
    """`bayesrisk design`: write the points to run, and return the lines to print.

    `sizes` has the number of points for each fidelity. The points repeat none of the study's runs,
    and are nested across fidelities. The "projection" model gets its quadrature grids instead.
    """
    with prepared(path, flags, running=False, designing=True) as setup, located(path):
        _refuse_optimizing(setup)
        if setup.study.surrogate.model == "projection":
            return _write_points(setup, planned_points(setup), out)
        wanted = sizes or [fidelity.spec.design or 0 for fidelity in setup.fidelities]
        if not any(wanted) or len(wanted) != max(len(setup.fidelities), 1):
            raise InputError(
                f"Say how many points to write: give --runs once for each of the "
                f"{max(len(setup.fidelities), 1)} fidelities, lowest first."
            )
        counts = [check_count("--runs", size, least=0, most=MAX_RUNS) for size in wanted]
        names = list(setup.inputs.names)
        made = [np.vstack([x.table[names], x.recorded(before_tag=False)]) for x in setup.fidelities]
        made = made or [np.empty((0, len(names)))]
        wide = setup.problem.wide if setup.problem else False
        points = new_points(setup.inputs, made, counts, flags.seed, wide=wide)
        return _write_points(setup, points, out)


def write_next(
    path: Path, flags: Flags, budget: float | None, threshold: float | None, out: Path
) -> list[str]:
    """`bayesrisk next`: write the next points to run, and return the lines to print.

    The points are the batch, costing up to `budget`, that most narrows the interval of the CVaR, or
    of the chance of exceeding `threshold`. With [mfis], they are importance-sampling points.
    """
    with prepared(path, flags, running=False) as setup, located(path), unannounced():
        study = setup.study
        count = len(setup.fidelities)
        _refuse_optimizing(setup)
        refuse_existing(_paths(out, 1 if study.mfis else count))
        if threshold is not None and (study.mfis or setup.problem or len(setup.outputs) > 1):
            raise InputError(
                "--threshold serves one output, with no [mfis] or [optimize]. Leave it out."
            )
        if study.mfis:
            if budget is not None:
                raise InputError("[mfis] sets the number of runs. Leave --runs out.")
            # A proposal is never replaced, since its points may be running.
            file = mfis_step.proposal_path(setup)
            if not file.exists():
                mfis_step.new_proposal(setup, setup.reduced or _fit(setup)).save(file)
            points = as_points(mfis_step.stored_proposal(setup).points, setup.inputs.names)
            return [*_write_points(setup, [points], out), f"Keep {file} to finish with"]
        is_curve = any(output.columns for output in study.outputs)
        if setup.model is None or study.surrogate.model == "projection" or is_curve:
            raise InputError("Only a fitted surrogate can choose runs. Use bayesrisk design.")
        if study.surrogate.ordered is False:
            refuse_conflicts({Feature.UNORDERED, Feature.ADAPTIVE})
        budget = 10 if budget is None else budget
        if setup.problem:
            return _write_for_the_design(setup, budget, out)
        parts = [np.empty((0, len(setup.inputs)))] * count
        warnings = []
        # Each output in turn gets its share of the budget, with what those before it left.
        prices = np.array([cost or 0 for cost in costs(study)])
        for number, output_setup in enumerate(setup.outputs, 1):
            left = budget * number / len(setup.outputs) - prices @ [*map(len, parts)]
            if left < 1 - 1e-9 and (output_setup is not setup.outputs[-1] or any(map(len, parts))):
                continue
            fit = _fit(output_setup)
            level = output_setup.study.adaptive_level
            tail = output_setup.study.output.tail
            batch = next_runs(
                fit,
                level,
                round(left, 9),
                threshold=output_setup.study.adaptive_threshold if threshold is None else threshold,
                tail=tail,
                costs=costs(study),
                seed=flags.seed + number - 1,
            )
            points = as_points(batch, setup.inputs.names)
            parts = [np.vstack([x, points[batch.index == k]]) for k, x in enumerate(parts)]
            parts = [pd.DataFrame(x).drop_duplicates().to_numpy() for x in parts]
            warnings += fit.warnings
        return [
            *_write_points(setup, parts, out),
            *_far_out(setup, np.vstack(parts)),
            *(f"Warning: {x}" for x in dict.fromkeys(warnings)),
        ]


def _far_out(setup: Setup, points: Array) -> list[str]:
    """A line on the inputs that the `points` take far from their means, if there are any."""
    inputs = setup.inputs
    table = pd.DataFrame(points, columns=list(inputs.names))
    are_far = (table - inputs.mean).abs().max() > _FAR * inputs.sd
    names = table.columns[are_far & (inputs.sd > 0)]
    ranges = [f"{name} {table[name].min():.5g} to {table[name].max():.5g}" for name in names[:5]]
    remedy = "If an input cannot go so far, state its lower or upper."
    return [f"Some lie far out, as a tail may: {', '.join(ranges)}. {remedy}"] * bool(ranges)


def _write_for_the_design(setup: Setup, budget: float, out: Path) -> list[str]:
    check_design(setup)
    best = from_fits(setup, [_fit(each) for each in setup.outputs])
    batch = best.next_runs(budget, costs=costs(setup.study), seed=setup.flags.seed)
    points = as_points(batch, setup.inputs.names)
    parts = [points[batch.index == fidelity] for fidelity in range(len(setup.fidelities))]
    return [*_write_points(setup, parts, out), *(f"Warning: {text}" for text in best.warnings)]


def write_predictions(fit_path: Path, table: Path, sheet: str | None, out: Path) -> list[str]:
    """`bayesrisk predict`: write a table's inputs with a saved fit's mean, sd and 95% band.

    It returns the lines to print.
    """
    fit = load_fit(fit_path)
    refuse_foreign(out, ",mean,sd,lower,upper")
    points = read_table(table, fit.inputs.names, [], sheet=sheet)
    predicted = fit.predict(points)
    if not predicted.columns.intersection(points.columns).empty:
        predicted = predicted.add_prefix("predicted_")
    points = fit.inputs.names.frame(points.to_numpy(), points.index)
    write_table(pd.concat([points, predicted], axis=1), out)
    return [f"Wrote {len(points)} predictions to {out}", *(f"Warning: {t}" for t in fit.warnings)]


def write_ledger(ledger: Path, out: Path) -> list[str]:
    """Write a ledger as CSV. `ledger` is the file, or the folder of results that holds it."""
    ledger = ledger / LEDGER if ledger.is_dir() else ledger
    refuse_foreign(out, ",failure,attempt,seconds,")
    table = read_ledger(ledger).reset_index()
    write_table(table, out)
    return [f"Wrote {len(table)} runs to {out}"]


def _refuse_optimizing(setup: Setup) -> None:
    if setup.study.has_surface:
        raise InputError(
            "[optimize] with designs chooses and makes its own runs. Use bayesrisk run."
        )


def _fit(setup: Setup) -> Fit:
    """Fit the study's model to the runs made so far."""
    tables = [fidelity.with_recorded_runs() for fidelity in setup.fitted]
    if any(table.empty for table in tables):
        raise InputError("A fidelity has no runs yet. Make some first, as with bayesrisk design.")
    return fit_tables(setup, tables)


def _paths(out: Path, count: int) -> list[Path]:
    return [out.with_stem(f"{out.stem}-{k}") for k in range(count)] if count > 1 else [out]


def _write_points(setup: Setup, parts: list[Array], out: Path) -> list[str]:
    """Write each fidelity's points, from `parts`, to a CSV file, and return the lines to print.

    Each file has an empty column for each output and gradient.
    """
    paths = _paths(out, len(parts))
    lines = []
    refuse_existing(paths)
    for path, points in zip(paths, parts, strict=True):
        if len(points):
            outputs = [
                x
                for output_setup in setup.outputs
                for x in output_setup.study.output.columns or [output_setup.study.output.name]
            ]
            outputs += [
                x
                for output_setup in setup.outputs
                for x in output_setup.study.output.gradients.values()
            ]
            table = setup.inputs.names.frame(points).reindex(
                columns=[*setup.inputs.names, *outputs]
            )
            write_table(table, path)
            lines.append(f"Wrote {len(points)} points to {path}")
    return lines or ["There is no point left to run"]
