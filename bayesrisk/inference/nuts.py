"""PyMC's NUTS, started at the modes and preconditioned by a transport that is refined in stages."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrisk._compat import direct_gradient, pymc
from bayesrisk._parallel import script_hidden
from bayesrisk._types import Array
from bayesrisk.checks.of_inference import NOT_CONVERGED
from bayesrisk.inference.chain_workers import (
    pymc_quiet,
    worker_count,
    workers_single_threaded,
)
from bayesrisk.inference.draws import Draws, has_converged, mixing
from bayesrisk.inference.modes import LogDensityFunction, Mode
from bayesrisk.inference.transport import Pulled, Transport

_STATISTICS = ("diverging", "energy", "tree_depth", "n_steps", "step_size", "acceptance_rate", "lp")
# Draws, over all chains, from which a transport is fitted.
_PILOT_DRAWS = 280
# The most tries, counting the first; `Surrogate.fit` documents the number.
_ATTEMPTS = 4


@dataclass(frozen=True)
class Nuts:
    """The sampler's settings; see `Surrogate.fit`."""

    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float
    progressbar: bool

    def attempts(
        self,
        density: LogDensityFunction,
        mode: Mode,
        rivals: list[Array],
        rng: np.random.Generator,
        reported: Callable[[Array], Array] = np.asarray,
    ) -> Iterator[Draws]:
        """Sample; if the chains fail their checks, go on, or start again with shorter steps.

        It yields the draws that pass, and the last in any case. A caller with checks of its own
        asks for the next. R-hat depends on the scale, so draws are judged as they are `reported`.
        """
        transport = Transport.linear(mode.position, mode.root)
        # Some chains start at rival peaks, so that R-hat notices if they never meet the others.
        peaks = [mode.position, *rivals]
        starts = np.array([peaks[chain % len(peaks)] for chain in range(self.chains)])
        pilot = max(20, _PILOT_DRAWS // self.chains)
        for stage in (1, 2):
            run = self._run(density, transport, starts, self.tune // 2, stage * pilot, 0.8, rng)
            transport, starts = _refit(density, run)
            if not transport.is_bent or mixing(run.unconstrained)[1] > _PILOT_DRAWS / 4:
                break

        runs: list[Draws] = []
        length, accept, least_ess = self.draws, self.target_accept, NOT_CONVERGED.limits["ess"]
        # Too few draws can never pass, and whoever asks for so few is in a hurry.
        hurried = self.draws * self.chains < 2 * least_ess
        for attempt in range(1, _ATTEMPTS + 1):
            runs.append(self._run(density, transport, starts, self.tune, length, accept, rng))
            run = _thinned(runs, self.draws)
            r_hat, ess = mixing(reported(run.unconstrained))
            mixed = hurried or has_converged(r_hat, ess)
            diverged = run.statistics["diverging"].any()
            # The final try doubles the draws, so it is skipped if even that could not be enough.
            allowed = _ATTEMPTS - 1 if ess < least_ess / 2 else _ATTEMPTS
            last = attempt >= allowed or (hurried and not diverged)
            if last or (mixed and not diverged):
                yield run
            if last:
                return
            transport, starts = _refit(density, run)
            length = sum(own.unconstrained.shape[1] for own in runs)
            if diverged:
                runs, accept, length = [], 1 - (1 - accept) / 3, length * (1 if mixed else 2)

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

        size, workers = starts.shape[1], worker_count(self.cores, self.chains)
        # A graph of one Op gains nothing from a compiler, and this mode needs none.
        flags = pytensor.config.change_flags(mode="FAST_COMPILE", floatX="float64")
        model, pulled = pm.Model(model=None), Pulled(density, transport)
        with flags, pymc_quiet(), script_hidden(), workers_single_threaded(), model:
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
                progressbar=self.progressbar and "combined",
                compute_convergence_checks=False,
            )
        standard = trace.posterior["standard"].values
        if standard.shape[:2] != (self.chains, draws):
            raise KeyboardInterrupt  # PyMC swallows it, and returns the draws so far
        statistics = {name: trace.sample_stats[name].values for name in _STATISTICS}
        return Draws(transport(standard), statistics)


def _thinned(runs: list[Draws], draws: int) -> Draws:
    """Runs that continue one another, as one of `draws` a chain."""

    def blocks(parts: list[np.ndarray]) -> np.ndarray:
        whole = np.concatenate(parts, axis=1)
        return whole.reshape(len(whole), draws, -1, *whole.shape[2:])

    statistics = {name: blocks([run.statistics[name] for run in runs]) for name in _STATISTICS}
    kept = {name: values[:, :, -1] for name, values in statistics.items()}
    kept["diverging"] = statistics["diverging"].any(axis=2)  # thinning must not hide one
    return Draws(blocks([run.unconstrained for run in runs])[:, :, -1], kept)


def _refit(density: LogDensityFunction, run: Draws) -> tuple[Transport, Array]:
    """The transport that suits a run, and the points where its chains stopped."""
    positions = run.unconstrained.reshape(-1, run.unconstrained.shape[-1])
    positions = positions[:: max(1, len(positions) // 1000)]
    gradients = np.array([density(position)[1] for position in positions])
    return Transport.fitted(positions, gradients), run.unconstrained[:, -1]
