"""Checks of a risk surface, and of the design that is chosen on it."""

from bayesrisk.checks.check import Check

GRID_MISSES = Check(
    "grid-misses",
    when=(
        "Runs off the highest fidelity's grid miss its polynomial by over {sds} sds of the output."
    ),
    limits={"sds": 0.25},
    reason=(
        "Smaller misses are counted in the interval. Larger ones point to an output that no "
        "polynomial follows."
    ),
    fails=True,
    message=(
        "At {count} of its {total} designs, the highest fidelity's grid has a polynomial that "
        "misses runs off the grid by over {sds:g} sds of the output."
    ),
    remedy="Raise the grid's order, which is the Fidelity's level=, or use samples=.",
)
FEW_TAIL_SAMPLES = Check(
    "few-tail-samples",
    when="Under {samples} of the highest fidelity's samples at a design lie in the tail.",
    limits={"samples": 10},
    reason="A sample's CVaR is biased towards the good side, and no higher fidelity corrects it.",
    fails=True,
    message=(
        "Of the highest fidelity's {size} samples, {in_tail:.2g} lie in the tail, and so few "
        "understate it. Use at least {needed:.0f}, or a grid."
    ),
    remedy="Raise the Fidelity's samples=, or give it a grid with level=.",
)
CONSTANT_DESIGNS = Check(
    "constant-designs",
    when="At each design, all the samples are alike.",
    fails=True,
    message="No design's output varies with the random inputs, so a rare event may be unseen.",
    remedy="Check the simulator, or add samples.",
)
FAILED_SURFACE_RUNS = Check(
    "failed-surface-runs",
    when="Any run gave no output.",
    fails=True,
    message=(
        "{count:,} of {total:,} runs failed, which leaves {lacking} of its {designs} designs "
        "without a value. Failed runs may hide the tail."
    ),
    remedy="Mend the fidelity's simulator, and pass the runs as start without the failed ones.",
)
LIMIT_NOT_MET = Check(
    "limit-not-met",
    when="No design meets the limit with the probability `confidence`.",
    fails=True,
    message=(
        "This design, which has the {merit}, meets the limit of {limit:g} with probability "
        "{probability:.2g}, where {confidence:g} was asked for."
    ),
    remedy=(
        "Widen the bounds or ease the limit; if the limit lies inside the interval, pass refine=."
    ),
)
