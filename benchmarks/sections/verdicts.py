"""How well the verdict tells right from wrong, on generated problems and real tables."""

import numpy as np
import pandas as pd
from generated import FAMILIES, Problem
from real_tables import MORE_REAL, MORE_UNSEEN_REAL, REAL, UNSEEN_REAL
from trials import FIRST_SEED, repeated

import bayesrisk as br

TABLES_IN_VIEW = {**REAL, **MORE_REAL}
TABLES = {**TABLES_IN_VIEW, **UNSEEN_REAL, **MORE_UNSEEN_REAL}
PROBLEMS = 120
TRIALS_OF_A_TABLE = 3
NEARLY_EXACT = 0.03  # the most half-width of such a CVaR, in sds of the output
TRUTH_ERRORS = 2  # standard errors of a sampled truth, by which an interval may miss it


def fitted(inputs, X, y, seed):
    return br.DDGPCEKriging(inputs).fit(X, y, progressbar=False, seed=seed)


def outcome(estimate):
    ends = {field: float(getattr(estimate, field)) for field in ("value", "lower", "upper")}
    return ends | {
        "reliable": estimate.reliable,
        "failed": sorted({finding.code for finding in estimate.findings if finding.failed}),
        "warned": sorted({finding.code for finding in estimate.findings if not finding.failed}),
    }


def generated_trial(seed):
    problem = Problem.of(seed)
    fit = fitted(problem.inputs, *problem.runs(), seed)
    scatter = True if problem.family == "noisy" else None
    results = []
    for answer in problem.answers():
        estimator = br.cvar if answer["kind"] == "cvar" else br.exceedance
        estimate = estimator(fit, answer["asked"], scatter=scatter, seed=seed)
        results.append({"group": problem.family, "seed": seed, **answer, **outcome(estimate)})
    return {"results": results}


def adaptive_trial(seed):
    """As many runs as the problem's table has, placed for its CVaR 0.99 or its rarer limit."""
    problem = Problem.of(seed)
    rng = np.random.default_rng(seed)

    def simulator(X):
        return problem.output(np.asarray(X), rng.standard_normal(len(X)))

    options = {"budget": problem.count, "progressbar": False, "seed": seed}
    of_cvar, *_, of_limit = problem.answers()
    if seed % 2:
        answer = of_cvar
        estimate = br.adaptive_cvar(simulator, problem.inputs, level=answer["asked"], **options)
    else:
        answer = of_limit
        estimate = br.adaptive_exceedance(
            simulator, problem.inputs, threshold=answer["asked"], **options
        )
    group = f"adaptive runs, for a {'CVaR' if seed % 2 else 'rare limit'}"
    return {"results": [{"group": group, "seed": seed, **answer, **outcome(estimate)}]}


def table_trial(name, seed):
    case = TABLES[name]
    fit = fitted(case.inputs, *case.runs(case.budgets[0], seed), seed)
    risk = br.cvar(fit, case.level, tail=case.tail, seed=seed)
    group = "public tables, in view" if name in TABLES_IN_VIEW else "public tables, unseen"
    answer = {"kind": "cvar", **case.reference(), "truth error": 0.0}
    return {"results": [{"group": group, "name": name, "seed": seed, **answer, **outcome(risk)}]}


def judged(trials):
    """A row for each result, which says whether its interval `held`."""
    rows = pd.DataFrame(trials["results"].explode().tolist())
    slack = TRUTH_ERRORS * rows["truth error"]
    held = rows["truth"].between(rows["lower"] - slack, rows["upper"] + slack)
    return rows.assign(held=held)


def share(are_so):
    if not len(are_so):
        return "none"
    return f"{are_so.sum()} of {len(are_so)} ({are_so.mean():.0%})"


def summary(title, rows):
    reliable = rows[rows["reliable"]]
    cvars = reliable[reliable["kind"] == "cvar"]
    half_widths = (cvars["upper"] - cvars["lower"]) / (2 * cvars["sd"])
    return {
        "problems": title,
        "marked reliable": share(rows["reliable"]),
        "reliable ones that missed": share(~reliable["held"]),
        "flagged ones that missed": share(~rows.loc[~rows["reliable"], "held"]),
        "half-width": f"{half_widths.median():.2g}" if len(cvars) else "",
    }


def by_group(generated, others):
    for family in FAMILIES:
        yield summary(family.__name__, generated[generated["group"] == family.__name__])
    yield summary("**all generated**", generated)
    cvars = generated[generated["kind"] == "cvar"]
    are_tiny = cvars["upper"] - cvars["lower"] < 2 * NEARLY_EXACT * cvars["sd"]
    yield summary("of those, nearly exact CVaRs", cvars[are_tiny])
    for title, rows in others.groupby("group"):
        yield summary(title, rows)


def by_check(rows):
    """How often results miss that a check fails; for a warning, among those that none fails."""
    for column, among in (("failed", rows), ("warned", rows[rows["reliable"]])):
        found = among.explode(column).dropna(subset=column)
        for code, its_rows in sorted(found.groupby(column), key=lambda group: -len(group[1])):
            does = "fails" if column == "failed" else "warns"
            yield {"check": f"`{code}`", "does": does, "missed": share(~its_rows["held"])}


def of_tables(first_seed):
    """Seeds below the page's own take only the tables that are in view."""
    names = TABLES if first_seed >= FIRST_SEED else TABLES_IN_VIEW
    cases = [(name,) for name in names]
    return judged(repeated("verdicts-tables", table_trial, cases, TRIALS_OF_A_TABLE, first_seed))


def of_generated(first_seed):
    return judged(repeated("verdicts", generated_trial, [()], PROBLEMS, first_seed))


def tables(first_seed):
    generated = of_generated(first_seed)
    adaptive = repeated("verdicts-adaptive", adaptive_trial, [()], PROBLEMS // 3, first_seed)
    others = pd.concat([judged(adaptive), of_tables(first_seed)])
    return {
        "verdicts": list(by_group(generated, others)),
        "checks": list(by_check(pd.concat([generated, others], ignore_index=True))),
    }
