"""How an estimate and its 95% interval are judged against the truth."""

import pandas as pd

MISS_PENALTY = 2 / 0.05  # in the interval score of Gneiting and Raftery (2007)
# Quick inference stands in for NUTS, so its check of itself is no verdict on the estimate. It is
# known by its remedy, since the versions that the scoreboard compares may have no codes.
OF_LAPLACE = "Fit again with inference='nuts'."


def failed_checks(risk):
    return [f.message for f in risk.findings if f.failed and not f.message.endswith(OF_LAPLACE)]


def in_sds(trials):
    """Each trial's signed error, half-width and score in sds of the output, and its verdicts."""
    error, lower, upper = (
        (trials[k] - trials["truth"]) / trials["sd"] for k in ("value", "lower", "upper")
    )
    miss = lower.clip(0) + (-upper).clip(0)
    return pd.DataFrame(
        {
            "error": error,
            "half-width": (upper - lower) / 2,
            "score": upper - lower + MISS_PENALTY * miss,
            "held": miss == 0,
            "flagged": trials["failed"].str.len() > 0,
        }
    )
