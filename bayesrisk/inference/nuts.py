"""PyMC's NUTS, started at the modes and preconditioned by a transport that is refined in stages."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bayesrisk._compat import direct_gradient, pymc
from bayesrisk._forks import worker_count
from bayesrisk._parallel import script_hidden
from bayesrisk._progress import stage
from bayesrisk._types import Array
from bayesrisk.inference.draws import Draws, mixing
from bayesrisk.inference.modes import LogDensityFunction, Mode
from bayesrisk.inference.sampler import Sampler, Target
from bayesrisk.inference.transport import Pulled, Transport

_STATISTICS = ("diverging", "energy", "tree_depth", "n_steps", "step_size", "acceptance_rate", "lp")
# Draws, over all chains, from which a transport is fitted.
_PILOT_DRAWS = 280
# The most tries. Each after the first doubles the chains, to the 8 times that `Surrogate.fit` says.
_ATTEMPTS = 4


class Nuts(Sampler):
    """Chains of PyMC's NUTS. Pilot runs find the transport, and `tune` steps the step size."""

    def attempts(
        self,
        target: Target,
        mode: Mode,
        other_modes: list[Array],
        rng: np.random.Generator,
        reported: Callable[[Array], Array] = np.asarray,
    ) -> Iterator[Draws]:
        transport, starts = self._outset(mode, other_modes)
        pilot = max(20, _PILOT_DRAWS // self.chains)
        for number in (1, 2):
            run = self._run(target, transport, starts, self.tune // 2, number * pilot, 0.8, rng)
            transport, starts = _refit(target, run)
            if not transport.is_bent or mixing(run.unconstrained)[1] > _PILOT_DRAWS / 4:
                break

        runs: list[Draws] = []
        length = self.draws
        accept = self.target_accept
        for attempt in range(1, _ATTEMPTS + 1):
            runs.append(self._run(target, transport, starts, self.tune, length, accept, rng))
            run = Draws.joined(runs).thinned(self.draws)
            found = mixing(reported(run.unconstrained))
            mixed = self.is_hurried or found.meets(self.wanted)
            diverged = run.statistics["diverging"].any()
            # The final try doubles the draws, so it is skipped if even that could not be enough.
            allowed = _ATTEMPTS - 1 if found.ess < self.wanted.ess / 2 else _ATTEMPTS
            last = attempt >= allowed or (self.is_hurried and not diverged)
            if last or (mixed and not diverged):
                yield run
            if last:
                return
            transport, starts = _refit(target, run)
            length = sum(own.length for own in runs)
            if diverged:
                runs = []
                accept = 1 - (1 - accept) / 3
                length = length * (1 if mixed else 2)

    def _run(
        self,
        density: LogDensityFunction,
        transport: Transport,
        starts: Array,
        tune: int,
        draws: int,
        accept: float,
        rng: np.random.Generator,
    ) -> Draws:
        pm = pymc()
        import pytensor

        from bayesrisk.inference.op import LogDensity

        size = starts.shape[1]
        workers = worker_count(self.cores, self.chains)
        # A graph of one Op gains nothing from a compiler, and this mode needs none.
        flags = pytensor.config.change_flags(mode="FAST_COMPILE", floatX="float64")
        model = pm.Model(model=None)
        pulled = Pulled(density, transport)
        counted = stage("Sampling", self.chains * (tune + draws))
        with (
            flags,
            pymc_quiet(),
            script_hidden(),
            workers_single_threaded(),
            counted as drawn,
            model,
        ):
            standard = pm.Flat("standard", shape=size)
            pm.Potential("density", LogDensity(pulled)(standard)[0])
            step = pm.NUTS(
                scaling=np.ones(size),
                target_accept=accept,
                # PyMC's own adaptation swings too widely for so short a tuning, and ends on steps
                # that are too short. This damps it towards its centre, ten times the first step.
                step_scale=0.15,
                gamma=0.2,
                max_treedepth=7,
                logp_dlogp_func=direct_gradient(model, pulled),
            )
            trace: Any = pm.sample(
                draws,
                tune=tune,
                chains=self.chains,
                cores=workers,
                blas_cores=workers,
                step=step,
                initvals=[{"standard": start} for start in transport.invert(starts)],
                random_seed=int(rng.integers(2**31)),
                progressbar=False,
                callback=lambda **_: drawn(),
                compute_convergence_checks=False,
            )
        standard = trace.posterior["standard"].values
        if standard.shape[:2] != (self.chains, draws):
            raise KeyboardInterrupt  # PyMC swallows it, and returns the draws so far
        statistics = {name: trace.sample_stats[name].values for name in _STATISTICS}
        return Draws(transport(standard), statistics)


def _refit(density: LogDensityFunction, run: Draws) -> tuple[Transport, Array]:
    """The transport that suits a run, and the points where its chains stopped."""
    positions = run.unconstrained.reshape(-1, run.unconstrained.shape[-1])
    positions = positions[:: max(1, len(positions) // 1000)]
    gradients = np.array([density(position)[1] for position in positions])
    return Transport.fitted(positions, gradients), run.unconstrained[:, -1]


@contextmanager
def workers_single_threaded() -> Iterator[None]:
    """Give spawned workers one BLAS thread; PyMC's own limit misses a BLAS that loads after it."""
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
    saved = {name: os.environ[name] for name in names if name in os.environ}
    os.environ.update(dict.fromkeys(names, "1"))
    try:
        yield
    finally:
        for name in names:
            os.environ.pop(name, None)
        os.environ.update(saved)


@contextmanager
def pymc_quiet() -> Iterator[None]:
    """Silence PyMC's remarks on each stage; the fit judges the finished chains itself."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=RuntimeWarning, module="pymc")
            yield
    finally:
        logger.setLevel(level)
