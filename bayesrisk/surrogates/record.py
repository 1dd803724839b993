"""All that a fit consists of, and so all that its file holds."""

from collections.abc import Mapping
from dataclasses import dataclass

import xarray as xr

from bayesrisk.findings import Finding
from bayesrisk.surrogates.form import Form


@dataclass(frozen=True, eq=False)
class Record:
    """A finished fit.

    Attributes
    ----------
    inference : str
        "nuts", "laplace" or "plugin".
    chosen : tuple of str
        The options that the data decided.
    groups : mapping of datasets
        ArviZ's groups, and `leave_one_out`.
    """

    form: Form
    inference: str
    chosen: tuple[str, ...]
    groups: Mapping[str, xr.Dataset]
    diagnostics: Mapping[str, float]
    findings: tuple[Finding, ...]
