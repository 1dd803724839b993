"""Telling a table's inputs from its outputs, and from the columns that are neither."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayesrisk._types import Array
from bayesrisk.errors import InputError, listing
from bayesrisk.inputs.discrete import MAX_CATEGORIES
from bayesrisk.study.drafting.raw_table import RawTable

INPUT = "input"
OUTPUT = "output"
NOISE = "noise"
CONSTANT = "constant"
LEFT_OUT = "left out"
_COUNTER = re.compile(
    r"(eval|run|case|sample|job)?[ _]?(id|index|no\.?|number|#)?|unnamed: \d+", re.I
)
_DAKOTA = re.compile(r"(response_fn|obj_fn|least_sq_term|nln_(in)?eq_con)(_\d+)?(_M\d+)?", re.I)
_CLOCK = re.compile(r"(sim|run|cpu|wall|solver?|elapsed)[ _-]?(time|seconds)(\W.*)?|elapsed", re.I)
_ERROR = re.compile(r"(.+?)[ _.](?:error|err|sd|std|stdev|stderr|se)(\s*[\[(].*)?", re.I)
_MOST_ROWS = 2000
_MOST_TERMS = 300
# Shares of a column's variance that the others leave. Inputs are seldom correlated so strongly.
_DETERMINED = 0.1
_EXPLAINED = 0.7
_EXACT = 1e-6


class Role(NamedTuple):
    """A column's guessed role, such as input or output, and the reason for the guess.

    For a column of noise sds, `of` names the output that they belong to.
    """

    kind: str
    why: str
    of: str = ""


def roles_of(table: RawTable, inputs: Sequence[str], outputs: Sequence[str]) -> dict[str, Role]:
    """Each column's role, given those that the user stated."""
    values = table.values
    both = [name for name in inputs if name in outputs]
    if both:
        raise InputError(f"{listing(both)} is stated as an input and as an output. Keep one.")
    words = [name for name in outputs if name not in table.words]
    if words:
        raise InputError(f"The output {listing(words)} holds no numbers. Choose another.")
    evident = {name: _apart(name, values) for name in values if name not in (*inputs, *outputs)}
    roles = {name: role for name, role in evident.items() if role}
    last = max(k for k, name in enumerate(values) if name in table.words or not k)
    # Words or flags at the very end may be a status. They are, if an output comes just before.
    ending = [name for name in values.columns[last + 1 :] if name not in (*roles, *inputs)]
    open_ = [name for name in values if name not in (*roles, *ending)]
    guessed = _outputs(values[open_], table.second, inputs, outputs)
    roles |= {name: Role(LEFT_OUT, f"a further output: {why}") for name, why in guessed.items()}
    guessed = {name: why for name, why in guessed.items() if name in table.words}
    chosen = dict.fromkeys(outputs, "stated") or guessed
    if open_ and open_[-1] in (*guessed, *outputs):
        roles |= dict.fromkeys(ending, Role(LEFT_OUT, "a status, after the outputs"))
    open_ += [name for name in ending if name not in roles]
    roles |= {name: Role(OUTPUT, why) for name, why in chosen.items()}
    for name in (name for name in open_ if name not in chosen and name not in inputs):
        if name not in guessed and (inputs or name in table.second):
            roles[name] = Role(LEFT_OUT, "it is not among the inputs")
    kept: list[str] = []
    for name in (name for name in open_ if name not in roles):
        if values[name].isna().any() and name not in inputs:
            roles[name] = Role(LEFT_OUT, "some runs have no value, so it is no input")
            continue
        fixing = [] if name in inputs else _fixed_by(values[name], values[kept])
        if fixing:
            roles[name] = Role(LEFT_OUT, f"it is fixed exactly by {listing(fixing, most=4)}")
        else:
            kept.append(name)
            roles[name] = Role(INPUT, "stated" if name in inputs else "")
    for name, role in roles.items():
        if role.kind == NOISE and roles[role.of].kind != OUTPUT:
            roles[name] = Role(LEFT_OUT, role.why)
    if not kept or not chosen:
        raise InputError(
            f"No {'output' if kept else 'input'} that varies was found. Name the columns, with "
            "--inputs and --output."
        )
    return {name: roles[name] for name in values}


def _apart(name: str, values: pd.DataFrame) -> Role | None:
    """The role of a column that is plainly neither an input nor an output."""
    column = values[name].dropna()
    is_text = values[name].dtype.kind != "f"
    if column.nunique() <= 1:
        if column.empty:
            return Role(LEFT_OUT, "empty, or nearly so")
        return Role(CONSTANT, f"always {column.iloc[0]}")
    if is_text and (
        re.fullmatch(r"interface|interf_M\d+", name)
        or column.nunique() > min(MAX_CATEGORIES, len(column) / 2)
    ):
        return Role(LEFT_OUT, "a label")
    if not is_text and _COUNTER.fullmatch(name) and not (column % 1).any():
        return Role(LEFT_OUT, "the run's number")
    if _CLOCK.fullmatch(name):
        return Role(LEFT_OUT, "the run's duration")
    match = _ERROR.fullmatch(name)
    if match and not is_text and column.min() >= 0:
        for output in {match[1], match[1] + (match[2] or "")} & set(values):
            return Role(NOISE, f"the standard error of {output!r}", output)
    return None


def _outputs(
    values: pd.DataFrame, second: Sequence[str], inputs: Sequence[str], stated: Sequence[str]
) -> dict[str, str]:
    """The columns that seem to be outputs, each with the reason.

    `second` names the columns of a second file, `inputs` those that the user gave as inputs, and
    `stated` those given as outputs.
    """
    numeric = [name for name in values if values[name].dtype.kind == "f" and name not in inputs]
    by_rule = {
        "it is in the second file": [name for name in numeric if name in second],
        "by Dakota's name": [name for name in numeric if _DAKOTA.fullmatch(name)],
        "it is not among the inputs": numeric if inputs else [],
    }
    for why, names in by_rule.items():
        if names or (inputs and why.endswith("inputs")):
            return dict.fromkeys(names, why)
    names = list(values)
    if len(names) < 2 or not numeric:
        return {}
    rows = values.iloc[:: 1 + len(values) // _MOST_ROWS]
    first = names[0] if names[0] in stated or not stated else None
    if first is not None and first in numeric and names[-1] not in stated:
        later = _block(rows[names[1:]], ())
        left = _left(rows[first], rows[names[1:]])[1]
        if first in stated or (
            not later and left < min(_DETERMINED, _left(rows[names[-1]], rows[names[:-1]])[1] / 2)
        ):
            return {first: "it is first, and the others explain it"} | dict.fromkeys(
                later, "the columns before it explain it"
            )
    block = _block(rows, stated)
    following = dict.fromkeys(block[1:], "it comes after an output")
    if block:
        return {block[0]: "the columns before it explain it"} | following
    return {} if stated else {numeric[-1]: "it is last"}


def _block(rows: pd.DataFrame, stated: Sequence[str]) -> list[str]:
    """The names of the last columns, if they seem to be outputs; otherwise an empty list.

    They start at the first column that is in `stated`, or that a regression on the earlier columns
    predicts well. Most later columns must pass that test too; otherwise the first is taken for a
    dependent input.
    """
    before: list[str] = []
    names = list(rows)
    for place, name in enumerate(names):
        if rows[name].dtype.kind == "f" and before:
            later = [each for each in names[place + 1 :] if rows[each].dtype.kind == "f"]
            if _sums_to_a_constant(rows[name], rows[before]) and later and name not in stated:
                continue
            linear, left = _left(rows[name], rows[before])
            if name in stated or left < _DETERMINED or left < min(_EXPLAINED, 0.8 * linear):
                explained = [
                    each in stated or _left(rows[each], rows[before])[1] < _EXPLAINED
                    for each in later[:40]
                ]
                if all(explained[:1]) and 2 * sum(explained) >= len(explained):
                    return [name, *later]
        before += [name] * (name not in stated and bool(rows[name].notna().all()))
    return []


def _numbers(columns: pd.DataFrame) -> Array:
    """The columns as an array of standardised ranks, with dummy variables for categories."""
    coded = pd.get_dummies(columns, drop_first=True).astype(float).rank().to_numpy()
    return np.nan_to_num(
        (coded - np.nanmean(coded, axis=0)) / np.maximum(np.nanstd(coded, axis=0), 1e-9)
    )


def _left(column: pd.Series, others: pd.DataFrame) -> tuple[float, float]:
    """The share of a column's variance that the `others` leave unexplained, by leave-one-out.

    It returns the share for a linear fit, and then that for the best of several polynomials.
    """
    known = column.notna()
    if column.dtype.kind != "f" or known.sum() < 8:
        return 1.0, 1.0
    target = _numbers(column[known].to_frame())[:, 0]
    plane = _numbers(others[known])

    def missed(terms: Array) -> float:
        terms = np.column_stack([np.ones(len(terms)), terms])
        hat = np.linalg.solve(terms.T @ terms + 1e-3 * np.eye(terms.shape[1]), terms.T)
        freedom = np.maximum(1 - np.einsum("ij,ji->i", terms, hat), 1e-6)
        return float(np.mean(((target - terms @ (hat @ target)) / freedom) ** 2))

    # In normal scores, inputs that a copula joins are a plane of one another.
    normal = stats.norm.ppf(stats.rankdata(plane, axis=0) / (len(plane) + 1))
    linear = min(missed(plane), missed(normal))
    curves = np.hstack([plane, plane**2, plane**3])
    first, second = np.triu_indices(plane.shape[1], 1)
    fits = (
        [curves, np.hstack([curves, plane[:, first] * plane[:, second]])]
        if len(first) < _MOST_TERMS
        else [curves]
    )
    return linear, min([linear, *(missed(x) for x in fits if 2 * x.shape[1] < len(x))])


def _exact_coefficients(column: pd.Series, others: pd.DataFrame) -> pd.Series:
    """The coefficients of the `others` in a linear formula that gives `column` exactly.

    It is empty if there is no such formula. Columns that play no part are left out.
    """
    others = others.select_dtypes("number")
    if column.dtype.kind != "f" or column.isna().any() or not 0 < others.shape[1] < len(column) - 3:
        return pd.Series(dtype=float)
    terms = ((others - others.mean()) / others.std()).fillna(0)
    target = column - column.mean()
    coefficients = pd.Series(np.linalg.lstsq(terms, target)[0], others.columns)
    is_exact = (target - terms @ coefficients).var() < _EXACT * target.var()
    return (coefficients / others.std())[is_exact & (coefficients.abs() > 1e-3 * target.std())]


def _fixed_by(column: pd.Series, others: pd.DataFrame) -> list[str]:
    return list(_exact_coefficients(column, others).index)


def _sums_to_a_constant(column: pd.Series, others: pd.DataFrame) -> bool:
    coefficients = _exact_coefficients(column, others)
    return bool(len(coefficients) and np.allclose(coefficients, -1, atol=0.01))
