"""A seeded generator of problems with known answers, in the families that users bring.

A seed decides everything: the family, 2 to 40 inputs, their distributions, the function, the runs
and the questions. The answers come from importance sampling that uses nothing of the package.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

import bayesrisk as br

_SCRAMBLES = 8
_POINTS = 2**15  # of each scramble
_RAREST_INDEX = 4.8  # the reliability index of a probability of 1e-6


def marginal(rng):
    """A positive input with a mean of about 1: a size, a strength, a load or a range."""
    spread = rng.uniform(0.04, 0.2)
    kinds = [
        stats.norm(1, spread / 2),
        stats.lognorm(spread),
        stats.gumbel_r(1, 0.8 * spread),
        stats.uniform(1 - 1.7 * spread, 3.4 * spread),
    ]
    return kinds[rng.integers(len(kinds))]


def at_scores(marginals, scores):
    """The inputs that have these normal scores."""
    chances = special.ndtr(-np.clip(scores, -8, 8))
    return np.column_stack([each.isf(chances[:, i]) for i, each in enumerate(marginals)])


def response(marginals, rng):
    """A smooth function of the inputs with a mean of 0 and an sd of 1, in which a few matter most.

    It is a sum of two products of powers, as formulas of mechanics are, or a plane with waves.
    """
    count = len(marginals)
    sds = np.array([each.std() for each in marginals])

    def weights():
        sizes = rng.permutation(np.arange(1, count + 1) ** -rng.uniform(0.5, 1.5))
        return rng.choice([-1, 1], count) * sizes / np.linalg.norm(sizes)

    main, second, third = weights(), weights(), weights()
    curvature = rng.uniform(0.1, 0.4)
    phase = rng.uniform(0, 2 * np.pi)

    def powers(x):
        logs = curvature * np.log(np.maximum(x, 1e-3)) / sds
        return np.exp(logs @ main) + 0.3 * np.exp(logs @ second)

    def waves(x):
        standard = (x - 1) / sds
        wave = np.sin(standard @ second + phase) * (1 + 0.5 * np.tanh(standard @ third))
        return standard @ main + curvature * wave

    function = powers if rng.random() < 0.5 else waves
    sample = function(at_scores(marginals, rng.standard_normal((4096, count))))
    return lambda x: (function(x) - sample.mean()) / sample.std()


def smooth(marginals, rng):
    function = response(marginals, rng)
    return lambda x, noise: function(x)


def yielding(marginals, rng):
    """The output grows several times as fast past a knee, which may lie beyond all the runs."""
    function = response(marginals, rng)
    knee = rng.uniform(1.5, 5.5)
    steeper = rng.uniform(1, 5)
    rounding = np.exp(rng.uniform(np.log(0.05), np.log(0.7)))

    def output(x, noise):
        elastic = function(x)
        return elastic + steeper * rounding * np.logaddexp(0, (elastic - knee) / rounding)

    return output


def modes(marginals, rng):
    """The largest of two to four responses, of which some are smaller but vary more."""
    count = rng.integers(2, 5)
    functions = [response(marginals, rng) for _ in range(count)]
    sds = rng.uniform(0.7, 1.4, count)
    means = -rng.uniform(0, 1.5, count) * sds
    parts = list(zip(functions, means, sds, strict=True))
    return lambda x, noise: np.max([mean + sd * each(x) for each, mean, sd in parts], axis=0)


def levelling(marginals, rng):
    """The output saturates, among the runs or beyond them."""
    function = response(marginals, rng)
    knee = rng.uniform(0.5, 3.5)
    rounding = rng.uniform(0.3, 1)
    left = rng.uniform(0.05, 0.3)  # of the slope

    def output(x, noise):
        free = function(x)
        return free - (1 - left) * rounding * np.logaddexp(0, (free - knee) / rounding)

    return output


def noisy(marginals, rng):
    """A stochastic simulator, whose noise multiplies the output or is added to it."""
    function = response(marginals, rng)
    size = rng.uniform(0.2, 1)
    rate = rng.uniform(0.2, 0.5)
    change = rng.choice([0, 0.25])

    def multiplied(x, noise):
        return np.exp(rate * (3 * np.arcsinh(function(x) / 3) + size * noise))

    def added(x, noise):
        mean = function(x)
        return mean + size * np.exp(change * np.tanh(mean)) * noise

    return multiplied if rng.random() < 0.5 else added


FAMILIES = (smooth, yielding, modes, levelling, noisy)


@dataclass(frozen=True)
class Problem:
    """A simulator, its runs, and the questions asked of them. High outputs are bad.

    `output` takes the inputs, and a normal score for each run that only a noisy family uses.
    """

    seed: int
    family: str
    marginals: list
    output: Callable
    count: int
    plan: str
    levels: tuple[float, ...]
    probabilities: tuple[float, ...]

    @classmethod
    def of(cls, seed):
        rng = np.random.default_rng([32, seed])
        family = FAMILIES[seed % len(FAMILIES)]
        dimension = round(2 * 20 ** (rng.random() ** 1.3))
        marginals = [marginal(rng) for _ in range(dimension)]
        count = 25 + dimension * rng.uniform(2, 8) + 60 * (family is noisy)
        return cls(
            seed=seed,
            family=family.__name__,
            marginals=marginals,
            output=family(marginals, rng),
            count=int(min(count, 140)),
            plan=str(rng.choice(["lhs", "sobol", "mc"])),
            levels=(0.99, float(rng.choice([0.9, 0.95, 0.999]))),
            probabilities=(10 ** rng.uniform(-3, -1), 10 ** rng.uniform(-6, -3)),
        )

    @cached_property
    def inputs(self):
        return br.Inputs({f"x{i}": each for i, each in enumerate(self.marginals)})

    def runs(self):
        X = self.inputs.sample(self.count, method=self.plan, seed=self.seed).to_numpy()
        return X, self.output(X, np.random.default_rng(self.seed).standard_normal(len(X)))

    def _at(self, scores):
        return self.output(at_scores(self.marginals, scores[:, :-1]), scores[:, -1])

    def _centres(self, rng):
        """Normal scores on the way to each of the highest points of a large sphere."""
        size = len(self.marginals) + 1
        points = rng.standard_normal((12, size))
        for _ in range(25):
            points *= _RAREST_INDEX / np.linalg.norm(points, axis=1, keepdims=True)
            moved = self._at((points[:, None] + 1e-4 * np.eye(size)).reshape(-1, size))
            gradients = moved.reshape(-1, size) - self._at(points)[:, None]
            points += 2 * gradients / (np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300)
        points *= _RAREST_INDEX / np.linalg.norm(points, axis=1, keepdims=True)
        return np.vstack([np.zeros((8, size)), 0.55 * points, 0.95 * points])

    def _weighted_outputs(self, centres, rng):
        """Outputs in descending order, and their probabilities, from unit normals at `centres`."""
        unit = stats.qmc.Sobol(centres.shape[1], seed=rng).random(_POINTS)
        scores = special.ndtri(unit.clip(1e-15)) + centres.repeat(_POINTS // len(centres), axis=0)
        ratios = np.exp(scores @ centres.T - (centres**2).sum(axis=1) / 2).mean(axis=1)
        outputs = self._at(scores)
        order = np.argsort(-outputs)
        return outputs[order], 1 / ratios[order] / _POINTS

    def answers(self):
        """For each question: what is asked, the true answer, and that answer's standard error."""
        rng = np.random.default_rng(self.seed)
        centres = self._centres(rng)
        samples = [self._weighted_outputs(centres, rng) for _ in range(_SCRAMBLES)]

        def start_of(share):
            return np.mean([y[np.searchsorted(p.cumsum(), share)] for y, p in samples])

        def answer(kind, asked, values):
            error = np.std(values, ddof=1) / np.sqrt(_SCRAMBLES)
            return {"kind": kind, "asked": asked, "truth": np.mean(values), "truth error": error}

        answers = []
        for level in self.levels:
            var = start_of(1 - level)
            cvars = [var + p @ np.maximum(y - var, 0) / (1 - level) for y, p in samples]
            answers.append(answer("cvar", level, cvars))
        for threshold in map(start_of, self.probabilities):
            answers.append(
                answer("probability", threshold, [p @ (y > threshold) for y, p in samples])
            )
        outputs, probabilities = samples[0]
        sd = np.sqrt(np.cov(outputs, aweights=probabilities))
        return [{**each, "sd": float(sd)} for each in answers]
