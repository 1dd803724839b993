"""PyMC's NUTS, started at the modes and preconditioned by a transport that is refined in stages."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bayesrisk._compat import direct_gradient, pymc
from bayesrisk._parallel import is_pool_worker, script_hidden, stop_if_asked
from bayesrisk._progress import stage
from bayesrisk.inference.draws import Draws
from bayesrisk.inference.mixing import mixing
from bayesrisk.inference.sampler import Chains, Sampler
from bayesrisk.inference.transport import Pulled, Transport

_STATISTICS = ("diverging", "energy", "tree_depth", "n_steps", "step_size", "acceptance_rate", "lp")
# Draws, over all chains, from which a transport is fitted.
_PILOT_DRAWS = 280


class _NutsChains(Chains):
    def tune(self) -> None:
        """Fit the transport to one or two pilot runs of NUTS."""
        pilot = max(20, _PILOT_DRAWS // self.sampler.chains)
        self._unseen: Draws | None = None  # the latest run, until the transport is refitted to it
        for number in (1, 2):
            run = self._run(self.sampler.tune // 2, number * pilot, 0.8)
            self._refit(run)
            if not self.transport.is_bent or mixing(run.unconstrained).ess_bulk > _PILOT_DRAWS / 4:
                break

    def advance(self, length: int) -> Draws:
        if self._unseen:
            self._refit(self._unseen)
        self._unseen = self._run(self.sampler.tune, length, self.target_accept)
        return self._unseen

    def _refit(self, run: Draws) -> None:
        """Refit the transport to the draws of `run`, and start next where its chains stopped."""
        positions = run.unconstrained.reshape(-1, run.unconstrained.shape[-1])
        positions = positions[:: max(1, len(positions) // 1000)]
        gradients = np.array([self.target(position)[1] for position in positions])
        self.transport = Transport.fitted(positions, gradients)
        self.starts = run.unconstrained[:, -1]

    def _run(self, tune: int, draws: int, accept: float) -> Draws:
        pm = pymc()
        import pytensor

        from bayesrisk.inference.op import LogDensity

        chains, size = self.starts.shape
        # A spawned process takes seconds to start, so there are none unless they are asked for.
        workers = 1 if is_pool_worker() else min(self.sampler.cores or 1, chains)
        model = pm.Model(model=None)
        pulled = Pulled(self.target, self.transport)
        counted = stage("Sampling", chains * (tune + draws))
        with (
            script_hidden(),  # first, since its lock keeps other threads from these settings too
            # A graph of one Op gains nothing from a compiler, and this mode needs none.
            pytensor.config.change_flags(mode="FAST_COMPILE", floatX="float64"),
            pymc_quiet(),
            workers_single_threaded(),
            counted as drawn,
            model,
        ):

            def after_a_draw(**_: Any) -> None:
                stop_if_asked()
                drawn()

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
                chains=chains,
                cores=workers,
                blas_cores=workers,
                mp_ctx="spawn",
                step=step,
                initvals=[{"standard": start} for start in self.transport.invert(self.starts)],
                random_seed=int(self.rng.integers(2**31)),
                progressbar=False,
                callback=after_a_draw,
                compute_convergence_checks=False,
            )
        standard = trace.posterior["standard"].values
        if standard.shape[:2] != (chains, draws):
            raise KeyboardInterrupt  # PyMC swallows it, and returns the draws so far
        statistics = {name: trace.sample_stats[name].values for name in _STATISTICS}
        # With the linear map's volume, the energies of runs under different transports compare.
        statistics["energy"] = statistics["energy"] - np.linalg.slogdet(self.transport.root)[1]
        return Draws(self.transport(standard), statistics)


class Nuts(Sampler):
    """Chains of PyMC's NUTS. Pilot runs find the transport, and `tune` steps the step size."""

    kind = _NutsChains
    longest = 8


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
