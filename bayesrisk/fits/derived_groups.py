"""The ArviZ groups that follow from what a fit stores: its log prior, and replicated runs."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.fits.merging import suffixes
from bayesrisk.gp.priors import Prior


def derived_groups(
    records: Sequence[FittedFidelity], groups: dict[str, xr.Dataset]
) -> dict[str, xr.Dataset]:
    """`log_prior` and `posterior_predictive`, for the `merged_groups` of the records."""
    posterior = groups["posterior"]
    densities = {}
    for record, suffix in zip(records, suffixes(len(records)), strict=True):
        for name, prior in record.priors.items():
            if isinstance(prior, Prior):
                draws = posterior[name + suffix]
                densities[name + suffix] = draws.copy(data=prior.log_density(draws.values))
    # A fit passes through exact runs, so only a prediction from the other runs can test it.
    like = groups["log_likelihood"]["y"]
    top = records[-1]
    table = top.groups["leave_one_out"].sel(run=like["run"])
    replicates = np.random.default_rng(0).normal(table["mean"], table["sd"], like.shape)
    predictive = xr.Dataset({"y": like.copy(data=top.runs.bounds.clip(replicates))})
    return {"posterior_predictive": predictive} | (
        {"log_prior": xr.Dataset(densities)} if densities else {}
    )
