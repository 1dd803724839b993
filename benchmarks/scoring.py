"""How an estimate and its 95% interval are judged against the truth."""

import pandas as pd

MISS_PENALTY = 2 / 0.05  # in the interval score of Gneiting and Raftery (2007)
# Checks of the inference, by their messages, since a version on the scoreboard may have no codes.
OF_INFERENCE = (
    "The chains have not",
    "The sampler diverged",
    "The Laplace approximation",
    "The posterior has several",
)


def failed_checks(risk):
    return [finding.message for finding in risk.findings if finding.failed]


def for_inference_alone(failed):
    return bool(failed) and all(message.startswith(OF_INFERENCE) for message in failed)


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
            "inference": trials["failed"].map(for_inference_alone),
        }
    )


def tally(trials):
    """A table's cells on the trials' verdicts, from their columns "reliable" and "held"."""
    reliable = trials[trials["reliable"]]
    return {
        "marked reliable": f"{len(reliable)} of {len(trials)}",
        "of those, held": reliable["held"].sum(),
    }
