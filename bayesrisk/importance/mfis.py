"""`mfis` and `propose`: importance sampling of a simulator, guided by a fit or a reduced model."""

from dataclasses import replace
from typing import Any, get_args, overload

import numpy as np
from scipy import special

from bayesrisk._convert import generator
from bayesrisk._types import Array, Seed, TailName
from bayesrisk.checks.check import Check
from bayesrisk.compatibility import Feature, present, refuse_conflicts
from bayesrisk.errors import InputError, check_choice, check_ci_prob, check_count, check_number
from bayesrisk.findings import announce
from bayesrisk.importance import allocation
from bayesrisk.importance.finishing import finish
from bayesrisk.importance.guides import Guide
from bayesrisk.importance.plan import Method, Plan, outline_of
from bayesrisk.importance.proposal import Proposal
from bayesrisk.importance.reduced import ReducedModel
from bayesrisk.importance.region import RiskRegion, level_of, locate
from bayesrisk.inputs.checks import check_known
from bayesrisk.inputs.joint import Inputs
from bayesrisk.inputs.points import as_points
from bayesrisk.posteriors.protocols import Posterior
from bayesrisk.risk.mixture import GaussianMixture, fit_mixture
from bayesrisk.risk.results import SampledProbability, SampledRisk
from bayesrisk.risk.tail import Tail
from bayesrisk.simulators.calls import Simulator, check_simulator
from bayesrisk.simulators.recorder import Recorder

MAX_RUNS = 20_000
_POOL_POINTS_FOR_EACH_RUN = 20
_MIXTURE_TRAINING_POINTS = 500


@overload
def mfis(
    fit: Posterior | ReducedModel,
    simulator: Simulator,
    level: float = ...,
    runs: int = ...,
    *,
    threshold: None = None,
    **options: Any,
) -> SampledRisk: ...
@overload
def mfis(
    fit: Posterior | ReducedModel,
    simulator: Simulator,
    level: float = ...,
    runs: int = ...,
    *,
    threshold: float,
    **options: Any,
) -> SampledProbability: ...
def mfis(  # type: ignore[misc]
    fit: Posterior | ReducedModel,
    simulator: Simulator,
    level: float = 0.99,
    runs: int = 150,
    *,
    threshold: float | None = None,
    tail: TailName = "upper",
    ci_prob: float = 0.95,
    method: Method = "defensive",
    defensive: float = 0.1,
    band_prob: float = 0.95,
    pool: int | None = None,
    runs_per_call: int | None = None,
    seed: Seed = None,
) -> SampledRisk | SampledProbability:
    """The simulator's CVaR, from `runs` of it at points that a fit or a reduced model chooses.

    Parameters
    ----------
    fit : Fit or ReducedModel
        The guide: the model that chooses the points. A fit may have been fitted to high-fidelity
        runs, low-fidelity runs or both.
    simulator : callable
        From an `(n, d)` array, columns in the inputs' order, to `n` values; NaN for a failed run.
    runs : int
        How many times the simulator is run. Under 30, the estimate is marked unreliable.
    threshold : float, optional
        Estimate the probability of exceeding this, and not a CVaR. `level` is then not used, and
        `method` must be "defensive".
    method : {"defensive", "region", "mixture"}
        "defensive" samples all inputs, unevenly, and has the guide as a control variate: it
        converges even if the guide is wrong. "region" is the papers' estimator (Algorithm 3;
        Heinkenschloss et al., Algorithm 4.2), which samples only the risk region, where the guide's
        error band reaches the tail. "mixture" samples a Gaussian mixture fitted to that region.
    defensive : float
        The share of the runs that is drawn from the inputs as they are; not used by "region".
    band_prob : float
        The probability of the fit's band that defines the risk region. That is a plain normal band,
        unlike the widened one of `risk_region`. A `ReducedModel` has its error bound instead.
    pool : int, optional
        The number of input points at which the guide is evaluated.
    runs_per_call : int, optional
        The most points in one call of the simulator; by default all. Whatever happens, the runs
        of the calls that returned are kept.

    The other options are those of `cvar`.

    Returns
    -------
    SampledRisk, or SampledProbability with a `threshold`
        The estimate with its interval and verdict, and the runs `X` and `y` that were made.

    Examples
    --------
    >>> risk = br.mfis(fit, stress, level=0.995, runs=50, seed=0)
    >>> round(risk.value, 1), len(risk.y)
    (7.7, 50)
    """
    check_simulator("simulator", simulator)
    ci_prob = check_ci_prob(ci_prob)
    if runs_per_call is not None:
        check_count("runs_per_call", runs_per_call)
    plan = _plan(fit, level, threshold, runs, tail, method, defensive, band_prob, pool, seed)
    announce(plan.findings)
    recorder = Recorder(plan.names)
    proposal = Proposal(plan)
    remedy = (
        "To go on, run the rest of this error's `proposal` (proposal.json there) and finish it."
    )
    with recorder.guarded(remedy) as folder:
        proposal.save(folder / "proposal.json")
        try:
            recorder.run(simulator, plan.points, runs_per_call, 0)
            risk = finish(plan, recorder.runs[0][1], ci_prob)
            announce(risk.findings, known=(*plan.of_the_guide, *plan.findings))
        except BaseException as error:
            vars(error)["proposal"] = proposal
            raise
    return risk


def propose(
    fit: Posterior | ReducedModel,
    level: float = 0.99,
    runs: int = 150,
    *,
    threshold: float | None = None,
    tail: TailName = "upper",
    method: Method = "defensive",
    defensive: float = 0.1,
    band_prob: float = 0.95,
    pool: int | None = None,
    seed: Seed = None,
) -> Proposal:
    """The points that `mfis` would run, for a simulator that runs elsewhere.

    The options are those of `mfis`. Pass the runs' outputs to the result's `finish`.

    Returns
    -------
    Proposal
        Its `points` are the inputs to run.

    Examples
    --------
    >>> proposal = br.propose(fit, level=0.995, runs=50, seed=0)
    >>> round(proposal.finish(stress(proposal.points)).value, 1)
    7.7
    """
    plan = _plan(fit, level, threshold, runs, tail, method, defensive, band_prob, pool, seed)
    announce(plan.findings)
    return Proposal(plan)


def check_supply(inputs: Inputs, runs: int, method: Method, threshold: float | None = None) -> None:
    """Refuse a `method` or `threshold` that these inputs do not support, or too many `runs`.

    Measured inputs allow no more runs than they have distinct rows.
    """
    asked = {
        Feature.REGION_SAMPLER: method != "defensive",
        Feature.THRESHOLD: threshold is not None,
    }
    refuse_conflicts(inputs.distribution.features | present(asked))
    if np.isfinite(inputs.distribution.size):
        rows = inputs.distribution.sequence(runs, generator(0))
        allocation.check_enough(len(np.unique(rows, axis=0)), runs)


FEW_SAMPLED_RUNS = Check(
    "few-sampled-runs",
    topic="Importance sampling",
    when="There are under {runs} runs.",
    limits={"runs": 30},
    reason="The interval is a bootstrap of the runs.",
    fails=True,
    message="{count} runs are too few to check a model's tail against.",
    remedy="Use at least {runs}, or spend them through adaptive_cvar.",
)


def _plan(
    fit: Posterior | ReducedModel,
    level: float,
    threshold: float | None,
    runs: int,
    tail: TailName,
    method: Method,
    defensive: float,
    band_prob: float,
    size: int | None,
    seed: Seed,
) -> Plan:
    runs = check_count("runs", runs, least=3, most=MAX_RUNS)
    check_choice("method", method, get_args(Method))
    if not 0 < check_number("defensive", defensive) < 1:
        raise InputError(f"defensive must lie between 0 and 1, not {defensive}.")
    guide = Guide.of(fit, Tail.of(tail), band_prob)
    for_pool, rng = generator(seed).spawn(2)
    limit = None if threshold is None else guide.tail.orient(check_number("threshold", threshold))
    check_supply(guide.inputs, runs, method, threshold)
    if limit is not None:
        level = level_of(guide, limit, for_pool)
    least_kept = _POOL_POINTS_FOR_EACH_RUN * runs * (method == "defensive")
    region, pool, of_the_guide = locate(guide, level, size, least_kept, for_pool)
    findings = [finding for finding in region.findings if finding not in of_the_guide]
    if runs < FEW_SAMPLED_RUNS.limits["runs"]:
        findings.append(FEW_SAMPLED_RUNS.finding(count=runs))

    rates = np.empty(0)
    effects = guide.input_effects(region.level, pool, for_pool) if limit is None else None
    if not effects:
        findings += check_known(guide.inputs)
    if method == "defensive":
        pool = allocation.merged(pool)
        rates = allocation.run_rates(pool, region.level, runs, defensive, at_edge=limit is not None)
        chosen = allocation.choose_runs(pool, rates, rng)
        points = pool.points[chosen]
        weights = (pool.probabilities / rates)[chosen]
        centre = pool.mean[chosen]
        radius = pool.sd[chosen]
    else:
        if method == "region":
            points = as_points(region.sample(runs, seed=rng), region.inputs.coordinates)
            weights = np.full(runs, region.probability / runs)
        else:
            points, weights = _mixture_points(region, runs, defensive, rng)
        centre, radius = guide.band(points)
    return Plan(
        method=method,
        level=region.level,
        tail=tail,
        names=region.inputs.names,
        outline=outline_of(region.inputs),
        points=region.inputs.coordinates.to_columns(points),
        weights=weights,
        centre=centre,
        radius=radius,
        stray_share=guide.stray_share,
        threshold=guide.tail.orient(region.threshold),
        pool=replace(
            pool, points=pool.points[:, :0], scores=None, weights=1.0, proposal=None, record=None
        ),
        rates=rates,
        of_the_guide=of_the_guide,
        findings=tuple(findings),
        seed=int(rng.integers(2**53)),
        input_effects=effects,
        limit=limit,
    )


def _mixture_points(
    region: RiskRegion, runs: int, defensive: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """`(runs, d)` points from a Gaussian mixture that is fitted to the region, and their weights.

    The mixture is in the inputs' normal scores, so every point is a possible input and the density
    ratio needs no marginal's density. The inputs' own distribution is one more component, with the
    mixture weight `defensive`.
    """
    inside = region._scores(_MIXTURE_TRAINING_POINTS, rng)
    fitted = fit_mixture(inside, np.ones(len(inside)), with_covariances=True)
    assert fitted.covariances is not None
    dimension = len(region.inputs.coordinates)
    shares = np.append(defensive, (1 - defensive) * fitted.shares)
    means = np.vstack([np.zeros(dimension), fitted.means])
    covariances = np.vstack([np.eye(dimension)[None], fitted.covariances])
    components = zip(means, covariances, rng.multinomial(runs, shares), strict=True)
    scores = rng.permutation(np.vstack([rng.multivariate_normal(*each) for each in components]))
    log_parts = GaussianMixture(shares, means, covariances).log_parts(scores)
    weights = np.exp(-special.logsumexp(log_parts, axis=1)) / runs
    return region.inputs.distribution.score_map().to_points(scores), weights
