"""`bayesrisk demo`: the CVaR of a built-in truss, checked against brute force."""

import numpy as np

from bayesrisk.findings import unannounced
from bayesrisk.problems import space_truss
from bayesrisk.report.results import Results
from bayesrisk.report.summaries import with_interval
from bayesrisk.risk.estimation import estimate_tails
from bayesrisk.risk.sample import sample_cvar
from bayesrisk.study.reporting.printing import plain_console, print_results
from bayesrisk.surrogates.single_fidelity import DDGPCEKriging

_RUNS = 110
_BRUTE_FORCE_RUNS = 400_000
_LEVELS = (0.95, 0.99)


def run_demo(seed: int) -> None:
    """Fit the space truss, estimate its CVaR, and print that beside plain Monte Carlo's."""
    console = plain_console()
    inputs = space_truss.inputs()
    for_design, for_fit, for_risk, for_check = np.random.default_rng(seed).spawn(4)
    console.print(f"A 36-bar space truss with 36 correlated areas: {_RUNS} finite-element runs.")
    X = inputs.sample(_RUNS, seed=for_design)
    y = space_truss.largest_displacement(X.to_numpy())
    with unannounced():
        fit = DDGPCEKriging(inputs).fit(X, y, seed=for_fit)
    tails = estimate_tails(fit, _LEVELS, [], tail="upper", seed=for_risk)
    print_results(
        Results("Largest displacement (in)", seed, "upper", 0.95, fit.description, fit, tails.risks)
    )

    console.print(f"Brute force, {_BRUTE_FORCE_RUNS:,} Monte Carlo runs:")
    points = inputs.sample(_BRUTE_FORCE_RUNS, method="mc", seed=for_check).to_numpy()
    values = space_truss.largest_displacement(points)
    for risk in tails.risks:
        check = sample_cvar(values, risk.level)
        overlap = risk.lower <= check.upper and check.lower <= risk.upper
        console.print(
            f"  CVaR {risk.level:g}: {with_interval(check)}, "
            f"{abs(risk.value / check.value - 1):.2%} away; "
            f"the intervals {'overlap' if overlap else 'DO NOT overlap'}"
        )
