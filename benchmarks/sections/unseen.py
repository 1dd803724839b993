"""The README's table: problems that no default was chosen with."""

from scoring import tally

from sections import coverage, designs, reliability, verdicts


def tables(first_seed):
    formulas = coverage.trials(coverage.FRESH, 6, first_seed)
    of_tables = verdicts.of_tables(first_seed).query("group == 'public tables, unseen'")
    failures = reliability.trials(reliability.UNSEEN, 3, first_seed)
    best = designs.trials(designs.UNSEEN, 4, first_seed)
    generated = verdicts.of_generated(first_seed)
    yielding = generated[generated["group"] == "yielding"]
    rows = [
        ("a CVaR of 3 formulas, from 30 to 100 runs", formulas, _in_sds(formulas["error"])),
        ("a CVaR of 8 outputs of public simulator tables, from 100", of_tables, _error(of_tables)),
        (
            "a failure probability of 8 formulas, from 100 adaptive runs",
            failures,
            f"{failures['error'].median():.2%} of it",
        ),
        (
            "the cheapest safe design of 2 problems, from 60 and 120",
            best,
            f"{best['over the least'].median():.1%} over the least cost",
        ),
        (
            "4 risks each of 120 new problems, of kinds that were in view",
            generated,
            _error(generated),
        ),
        ("of those, the outputs that yield, often beyond the runs", yielding, _error(yielding)),
    ]
    return {"unseen": [{"what": k, **tally(own), "median error": error} for k, own, error in rows]}


def _error(results):
    cvars = results[results["kind"] == "cvar"]
    return _in_sds((cvars["value"] - cvars["truth"]) / cvars["sd"])


def _in_sds(errors):
    return f"{errors.abs().median():.2g} sds of the output"
