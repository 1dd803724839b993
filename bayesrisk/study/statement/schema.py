"""The study file's tables and keys.

A docstring below a key describes it and any bare keys above it. `docs/keys.md` is made from them.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field

from bayesrisk._types import TailName
from bayesrisk.adaptive.placement import MAX_BATCH
from bayesrisk.decisions.fragility import MAX_VALUES
from bayesrisk.importance.mfis import MAX_RUNS
from bayesrisk.importance.plan import Method
from bayesrisk.inputs.quadrature import GridKind
from bayesrisk.optimize.surface import MAX_REFINEMENTS
from bayesrisk.risk.estimation import MAX_DRAWS
from bayesrisk.risk.inflation import SAFETY_FACTOR
from bayesrisk.risk.pool import LEAST_POOL, MAX_POOL
from bayesrisk.runs.runs import MAX_RUNS as MAX_FITTED_RUNS
from bayesrisk.sensitivity.sobol import MAX_EFFORT
from bayesrisk.simulators.queues import System
from bayesrisk.study.statement.toml_table import Table

_Listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_Finite = Annotated[float, Field(allow_inf_nan=False)]
_Share = Annotated[float, Field(gt=0, lt=1)]
_Count = Annotated[int, Field(ge=1)]
_Noise = Annotated[float, Field(ge=0, allow_inf_nan=False)] | str
_PoolSize = Annotated[int, Field(ge=LEAST_POOL, le=MAX_POOL)]


class Samples(Table):
    table: str
    """The file of measured rows."""
    columns: Annotated[list[str], Field(min_length=1)]
    """The inputs' columns."""
    sheet: str | None = None
    """The sheet of a workbook, if several have the columns."""
    weights: str | None = None
    """The column of each row's probability, in any unit, such as hours a year."""
    units: dict[str, str] = {}
    """The columns' units, for the report, such as `{ wind = "m/s" }`."""


class Correlation(Table):
    between: list[str]
    """Two or more inputs' names."""
    value: float | Literal["paired"]
    """The Pearson correlation of each pair; `"paired"` infers their copula from measurements."""


class CopulaTable(Table):
    between: list[str]
    """Two or more inputs' names."""
    family: Literal["clayton", "gumbel", "student", "gaussian"]
    """Clayton's inputs are low together, Gumbel's high together, and Student's both."""
    tau: float
    """Kendall's rank correlation of each pair."""
    df: float | None = None
    """The Student copula's degrees of freedom; 4 by default."""
    rotation: int | None = None
    """180 swaps low and high; 90 does so in the first input of a pair, and 270 in the second."""


class Labels(Table):
    unit: str = ""
    """A label such as `"kN"`, for the report and `result.json`. Nothing is converted."""
    characteristic: _Finite | str | None = None
    """The value for its partial factor: a number, `"mean"`, or a fractile such as `"5%"`."""


class Measurements(Table):
    table: str
    """The file of measurements. Empty cells are skipped, and `<200` or `>950` is censored."""
    column: str | None = None
    """The measurements' column; by default the input's name, unless the file also holds runs."""
    sheet: str | None = None
    """The sheet of a workbook, if several have the column."""
    distribution: str | list[str] | None = None
    """A family, or a list of them to average over; by default, all that the values allow."""
    lower: float | None = None
    upper: float | None = None
    """Where to cut the distribution off."""
    threshold: float | None = None
    """Where the tail of the family `"pareto"` begins."""


class Places(Table):
    at: str
    """The file of the field's places, a row each."""
    axes: Annotated[list[str], _Listed, Field(min_length=1)]
    """Its one to three columns of coordinates."""
    sheet: str | None = None
    """The sheet of a workbook, if several have those columns."""
    length: Annotated[list[float], _Listed]
    """The correlation length, or one for each axis."""
    kernel: str = "exponential"
    """The correlation model, as for `field`."""
    modes: int | None = None
    """How many modes the fit sees."""
    columns: str | None = None
    """The file's column that has each place's name in the tables of runs and in templates."""


class Cases(Table):
    given: str
    """The categorical input that this one depends on."""
    cases: dict[str, Any]
    """A distribution or a number for each category in which this input exists."""


class Output(Table):
    name: Annotated[str, Field(min_length=1)]
    """The output's column in the tables of runs."""
    unit: str = ""
    """A label such as `"MPa"`, for the report and `result.json`. Nothing is converted."""
    tail: TailName = "upper"
    """Whether high or low values are the bad ones."""
    lower: float | None = None
    upper: float | None = None
    """Bounds that the output cannot leave."""
    failed: Annotated[list[float | str], _Listed] = []
    """Numbers or words that mark a failed run, beside empty, NaN and infinite cells."""
    collapse: TailName | None = None
    """Count a failed run as an outcome beyond every upper limit, or every lower one."""
    levels: Annotated[list[float], _Listed, Field(min_length=1)] | None = None
    """This output's CVaR levels, in place of those of `[risk]`."""
    limit: _Finite | None = None
    """A value on the output's bad side. The result has the probability of exceeding it."""
    probability: _Share | None = None
    reliability_index: _Finite | None = None
    """A requirement: the most that this probability may be, or the least its index may be.

    With `[lifetime]`, it is for all of those years.
    """
    cvar_level: float | None = None
    """In place of those: the CVaR at this level may not exceed the limit."""
    noise: _Noise | None = None
    """This output's noise, as an sd or a column's name, in place of the highest fidelity's."""
    columns: Annotated[list[str], _Listed] = []
    """The columns that hold a curve, or their range, such as `"t0:t499"`."""
    gradients: dict[str, str] = {}
    """The column of the output's derivative in each input, such as `{ load = "dy_dload" }`."""

    result: str | None = None
    pattern: str | None = None
    index: int | None = None
    """Where a simulator gives this output, in place of the fidelity's keys of these names."""

    @property
    def limits_a_probability(self) -> bool:
        """Whether it has a target for the probability of exceeding its limit."""
        return bool(self.stated("probability", "reliability_index"))


TARGET_KEYS = ("probability", "reliability_index", "cvar_level")


class _ModelStructure(Table):
    interaction: int | None = None
    degree: int | None = None
    """The most inputs in one term of the trend, and its highest total degree."""
    kernel: str | None = None
    """`"gaussian"`, `"matern52"`, `"matern32"`, `"exponential"` or `"markov"`."""
    additive: bool | None = None
    ridge: bool | None = None
    """Whether the Kriging term has an additive part, and a ridge part."""
    cells: int | None = None
    """A Markov field's mesh cells along each input."""
    subset: int | None = None
    """The most runs to infer the hyperparameters from."""
    priors: dict[str, Any] | None = None
    """Priors such as `{ noise = { distribution = "HalfNormal", sigma = 0.1 } }`, or numbers."""
    flexible: bool | None = None
    """Whether the fit may take logarithms, warp the output and learn heteroscedastic noise."""


class FidelitySurrogate(_ModelStructure):
    model: Literal["DDGPCEKriging", "DDGPCE"] | None = None


class SurrogateTable(_ModelStructure):
    model: (
        Literal[
            "DDGPCEKriging",
            "DDGPCE",
            "CoKriging",
            "BiFidelity",
            "MultiFidelityPCE",
            "projection",
            "none",
        ]
        | None
    ) = None
    """By default `"DDGPCEKriging"`, or `"CoKriging"` for several fidelities.

    `"projection"` gives Sobol indices from a sparse grid, and `"none"` the CVaR of the runs as a
    plain sample.
    """
    rho_degree: int | None = None
    rho: Any = None
    """The degree and the prior of `rho`, the factor on the fidelity below, in `CoKriging`.

    For a projection, `rho = "fitted"` takes the least-squares slope.
    """
    order: float | None = None
    """The order at which the fidelities' `resolution`s converge; by default it is learned."""
    ordered: bool | None = None
    """`false` says that the low fidelities of `CoKriging` have no known order."""
    map_degree: int | None = None
    """The degree of `BiFidelity`'s polynomial from the low fidelity to the high one."""
    level: int | None = None
    offset: int | None = None
    grid: GridKind | None = None
    """A projection's order, how much lower that of its correction is, and its kind of grid."""
    inference: Literal["auto", "nuts", "laplace", "plugin"] | None = None
    """How the posterior is drawn; `"auto"` by default, and `"laplace"` is quicker."""
    criterion: Literal["loo", "likelihood"] | None = None
    """What a plug-in fit optimises."""
    draws: int | None = None
    tune: int | None = None
    chains: int | None = None
    cores: int | None = None
    target_accept: float | None = None
    """The sampler's options. If chains do not converge, raise `draws` from 400, as to 1600."""


class OnTheWay(Table):
    name: str = "on_the_way"
    """Its key in what a function returns."""
    result: str | None = None
    pattern: str | None = None
    index: int | None = None
    """Where a command or a server gives it, as for an output."""


class Fidelity(Table):
    name: Annotated[str, Field(min_length=1)] | None = None
    """The name of this fidelity's simulator in the ledger."""
    version: Annotated[str, BeforeValidator(str)] | None = None
    """Any label. A new one sets the simulator's earlier runs aside."""
    runs: Annotated[list[str], _Listed] = []
    """A table of runs, or a list of them, or one of inputs and one of outputs."""
    sheet: str | None = None
    """The sheet of a workbook, if several have the columns."""
    interface: str | None = None
    """The rows to take from a Dakota file that mixes models."""
    column: str | None = None
    """The output's column, in a table with one for each fidelity. `N/A` there means no run."""
    lacks: Annotated[list[str], _Listed] = []
    """Inputs that a lower fidelity does not have."""
    noise: _Noise | None = None
    """The known sd of the outputs' errors, or the name of a column that holds it."""
    design: Annotated[int, Field(ge=1, le=MAX_FITTED_RUNS)] | None = None
    """How many runs its simulator makes before the fit. The fidelities' points nest."""
    cost: _Positive | None = None
    """The cost of one run, in any common unit. The highest fidelity's is 1 by default.

    If a lower fidelity has none, `[adaptive]` takes it from the times of the runs.
    """
    resolution: _Positive | None = None
    """Its element size or time step. If each has one, the results are of the converged model."""
    on_the_way: OnTheWay | None = None
    """Where the highest fidelity's simulator also gives the output of the one below, for free."""
    surrogate: FidelitySurrogate | None = None
    """This fidelity's `model`, and any keys of `[surrogate]` from `interaction` to `flexible`."""

    designs: int | None = None
    """For a risk surface: the number of designs."""
    samples: int | None = None
    level: int | None = None
    grid: GridKind | None = None
    """For a risk surface: Monte Carlo points at each design; or a grid's order and kind."""

    function: str | None = None
    """A Python simulator, as `"file.py:name"`."""
    vectorized: bool | None = None
    runs_per_call: _Count | None = None
    """Whether the function takes many points at once, and the most to give it."""

    command: Any = None
    """A program and its arguments, or several such lists to run in turn."""
    templates: dict[str, str] | None = None
    """Each file to write in a run's folder, and its template."""
    files: Annotated[list[str], _Listed] | None = None
    """Files or folders to copy into a run's folder as they are."""
    result: str | None = None
    """The file that has the output; by default, standard output."""
    pattern: str | None = None
    """A regular expression with one group, whose last match is the output."""
    timeout: _Positive | None = None
    """The time limit in seconds, for a run of a command or an UM-Bridge model."""

    umbridge: str | None = None
    """An UM-Bridge server's URL."""
    model: str | None = None
    config: dict[str, Any] | None = None
    index: int | None = None
    """The UM-Bridge model's name, what is sent with each run, and which of its outputs to take."""

    @property
    def is_simulated(self) -> bool:
        """Whether it has a simulator."""
        return bool(self.stated("function", "command", "umbridge"))


class Reduced(Table):
    function: str
    """The reduced model: a function of many points at once, as `"file.py:name"`."""
    error: str | float | None = None
    """The bound on its error: such a function, or a number."""
    runs: Annotated[list[str], _Listed] = []
    """In place of `error`: tables of the full model's runs, from which a bound is estimated."""


class Execution(Table):
    workers: _Count | None = None
    """Runs at once; in a queue, jobs at once."""
    cores: _Count | None = None
    """The cores for each run of a command."""
    scheduler: str | None = None
    """A Dask scheduler's address or JSON file."""

    queue: System | None = None
    """The batch system to submit jobs to."""
    memory: str | None = None
    walltime: str | None = None
    """What each job asks for, such as `"16GB"` and `"12:00:00"`."""
    partition: str | None = None
    account: str | None = None
    """The partition or named queue, and the account or project."""
    directives: Annotated[list[str], _Listed] | None = None
    """Further lines of a job's header, such as `"--qos=long"`."""
    prologue: Annotated[list[str], _Listed] | None = None
    """Shell lines that a job runs first."""
    interface: str | None = None
    """The network interface by which the nodes reach the study, such as `"ib0"`."""


class RiskTable(Table):
    levels: Annotated[list[float], _Listed, Field(min_length=1)] = [0.99]
    """The levels of the CVaR: at 0.99 it is the mean of the worst 1% of outcomes."""
    thresholds: Annotated[list[float], _Listed] = []
    """Values of the output. The result has the probability of exceeding each."""
    ci_prob: float = 0.95
    """The probability of every interval."""
    safety_factor: Annotated[float, Field(ge=1, allow_inf_nan=False)] = SAFETY_FACTOR
    """The variance inflation for the model's own error; 1 gives the posterior's own interval."""
    draws: Annotated[int, Field(ge=20, le=MAX_DRAWS)] | None = None
    pool: _PoolSize | None = None
    """The number of posterior paths, and of input points that are screened for the tail."""
    scatter: bool | None = None
    """Whether noise is real variation of the output, or an error in the runs."""


class LifetimeTable(Table):
    years: Annotated[float, Field(ge=1, allow_inf_nan=False)]
    """The result has the probability of exceeding each threshold or limit in this many years."""
    fixed: Annotated[list[str], _Listed] = []
    """The inputs that stay as they are for life. The others are drawn anew each year."""
    probabilities: Annotated[list[_Share], _Listed] = []
    """The result has the value that is exceeded in those years with each of these."""


class AdaptiveTable(Table):
    budget: _Positive
    """The most to spend, in high-fidelity runs."""
    threshold: _Finite | Literal["limit"] | None = None
    """Place the runs for the probability of exceeding this, and not for the highest CVaR.

    That is `"limit"` by default for an output with a `probability` or a `reliability_index`.
    """
    width: _Positive | None = None
    """Stop once a reliable interval is this narrow; for a probability, as a share of it."""
    initial: _Count | None = None
    batch: Annotated[int, Field(ge=1, le=MAX_BATCH)] | None = None
    """The high-fidelity runs before the first fit, and the cost of each batch."""


class MfisTable(Table):
    runs: Annotated[int, Field(ge=3, le=MAX_RUNS)]
    """How many runs of the highest fidelity to sample, after any adaptive ones.

    If that fidelity has no other runs, the lower fidelities guide the sampling.
    """
    method: Method | None = None
    defensive: _Share | None = None
    band_prob: _Share | None = None
    """The sampler, its share of unguided runs, and its band's probability, as in `mfis`."""
    proposal: str = "proposal.json"
    results: Annotated[list[str], _Listed] = []
    """For a simulator that runs elsewhere: the file of the weights, and the tables of its runs."""


class SensitivityTable(Table):
    groups: dict[str, list[str]] = {}
    """Inputs that count as one, such as `{ loads = ["force", "moment"] }`."""
    sets: list[list[str]] | Literal["all"] | None = None
    """Sets of inputs that get indices too, such as `[["a", "b", "c"]]`."""
    tail_levels: Annotated[list[float], _Listed] = []
    """Levels whose tails get indices too."""
    effort: Annotated[float, Field(gt=0, le=MAX_EFFORT)] | None = None
    """A factor on the number of points sampled for the indices."""


class Choices(Table):
    choices: Annotated[list[float | str] | dict[str, _Finite], Field(min_length=2)]
    """The catalogue: numbers or texts; or texts, each with its number for the cost."""


class ObjectiveTable(Table):
    output: str
    """The output whose mean is minimised; with a lower tail, maximised."""
    level: float | None = None
    sds: float | None = None
    """Take its CVaR at this level instead, or its mean plus so many sds."""


class OptimizeTable(Table):
    variables: Annotated[dict[str, list[float] | Choices], Field(min_length=1)]
    """Each variable's bounds, as `depth = [2, 20]`, or its catalogue: `{ choices = [8, 10] }`.

    In `{ choices = { IPE200 = 22.4, IPE220 = 26.2 } }`, each name has its number for `cost`.
    """
    units: dict[str, str] = {}
    """Their units, for the report, such as `{ depth = "mm" }`."""
    tolerances: dict[str, float | str] | None = None
    """The sd with which each is built, such as `{ depth = 0.1, width = "5%" }`."""
    objective: ObjectiveTable | None = None
    """A statistic of an output, to minimise in place of a cost."""
    cost: str | None = None
    """A formula in the design variables. With one output and no cost, its CVaR is minimised."""
    confidence: _Share | None = None
    """The least probability that the design meets the outputs' limits; 0.95 by default."""
    refine: Annotated[int, Field(ge=0, le=MAX_REFINEMENTS)] | None = None
    """For a risk surface: further designs, placed where they may improve on the best."""
    warp: bool | None = None
    """Whether a risk surface may be fitted to a logarithm of the risk."""


class FragilityTable(Table):
    input: str
    """The input along which the curve runs."""
    values: Annotated[list[float | str], Field(min_length=1, max_length=MAX_VALUES)]
    """The values to hold it at."""
    output: str | None = None
    """The output that it is of; by default, each."""
    threshold: _Finite | None = None
    level: float | None = None
    """The probability of exceeding this, by default the output's limit; or the CVaR at this."""


class ScenarioTable(Table):
    name: Annotated[str, Field(min_length=1)]
    """Its name in the results."""
    inputs: Annotated[dict[str, Any], Field(min_length=1)]
    """The entries of `[inputs]` that differ, and the design variables that differ from the best."""


class Study(Table):
    """A whole study file. `output` is the output being worked on; see `of_output`."""

    title: str = ""
    draft: bool = False
    inputs: dict[str, Any] = {}
    samples: Samples | None = None
    correlation: Annotated[list[Correlation], _Listed] = []
    copula: Annotated[list[CopulaTable], _Listed] = []
    output: Output
    fidelity: Annotated[list[Fidelity], _Listed] = []
    reduced: Reduced | None = None
    execution: Execution = Execution()
    risk: RiskTable = RiskTable()
    lifetime: LifetimeTable | None = None
    adaptive: AdaptiveTable | None = None
    mfis: MfisTable | None = None
    sensitivity: SensitivityTable | None = None
    optimize: OptimizeTable | None = None
    fragility: Annotated[list[FragilityTable], _Listed] = []
    scenario: Annotated[list[ScenarioTable], _Listed] = []
    surrogate: SurrogateTable = SurrogateTable()
    _listed: tuple[Output, ...] = ()
    _labels: dict[str, Labels] = {}

    @property
    def units(self) -> dict[str, str]:
        """The unit of each input and design variable that states one."""
        units = {name: labels.unit for name, labels in self._labels.items() if labels.unit}
        units |= self.samples.units if self.samples else {}
        return units | (self.optimize.units if self.optimize else {})

    @property
    def outputs(self) -> tuple[Output, ...]:
        """All the study's outputs, in the file's order."""
        return self._listed or (self.output,)

    @property
    def names_outputs(self) -> bool:
        """Whether the study's simulators give outputs by name, as they do for [[output]] tables."""
        return bool(self._listed or self.output.stated("result", "pattern", "index"))

    @property
    def has_surface(self) -> bool:
        """Whether [optimize] is to use a risk surface, for which the fidelities state rules."""
        rules = (spec.stated("designs", "samples", "level", "grid") for spec in self.fidelity)
        return bool(self.optimize and any(rules))

    @property
    def has_design(self) -> bool:
        """Whether [optimize] is to use one fit over the design variables and the inputs."""
        return bool(self.optimize) and not self.has_surface

    @property
    def adaptive_threshold(self) -> float | None:
        """The threshold for whose probability the output's runs are placed, if any."""
        stated = self.adaptive.threshold if self.adaptive else None
        if stated == "limit" or (stated is None and self.output.limits_a_probability):
            return self.output.limit
        return stated

    @property
    def adaptive_level(self) -> float:
        """The level of the CVaR for which the output's runs are placed otherwise."""
        return max(self.risk.levels) if self.output.cvar_level is None else self.output.cvar_level

    def of_output(self, output: Output) -> Self:
        """A copy of the study for one output, with that output's levels, limit and noise."""
        study = self.model_copy(update={"output": output})
        risk = self.risk.model_copy(
            update={"levels": study._levels(), "thresholds": study._thresholds()}
        )
        highest = [spec.model_copy(update=output.stated("noise")) for spec in self.fidelity[-1:]]
        return study.model_copy(update={"risk": risk, "fidelity": [*self.fidelity[:-1], *highest]})

    def _levels(self) -> list[float]:
        """A requirement's level joins any that are stated, and takes the place of the default."""
        levels = self.output.levels or self.risk.levels
        required = self.output.cvar_level
        if required is None:
            return levels
        are_stated = self.output.levels or "levels" in self.risk.model_fields_set
        return [*dict.fromkeys([*levels, required])] if are_stated else [required]

    def _thresholds(self) -> list[float]:
        """A limit on the CVaR needs no probability, which some methods cannot give."""
        gives_only_cvars = self.mfis or self.reduced or self.surrogate.model == "none"
        limits = [self.output.limit, self.adaptive_threshold]
        if gives_only_cvars and self.output.cvar_level is not None:
            limits = [self.adaptive_threshold]
        return [*dict.fromkeys([*self.risk.thresholds, *(x for x in limits if x is not None)])]
