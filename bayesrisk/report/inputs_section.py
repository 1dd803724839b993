"""The report's section on the inputs."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from bayesrisk.inputs.joint import Inputs, outline_table
from bayesrisk.inputs.uncertain.marginals import Inferred
from bayesrisk.report import summaries
from bayesrisk.report.pictures import picture
from bayesrisk.report.plots.input_plots import measurements
from bayesrisk.report.section import Section


def inputs_section(inputs: Inputs, units: Mapping[str, str]) -> Section:
    """The report's section on the inputs: their distributions, measurements and correlations."""
    title, outline = outline_table(inputs)
    if units:
        outline["unit"] = [units.get(name, "") for name in outline.index]
    listed = [summaries.of_frame(title, "input", outline.astype(object).where(outline.notna(), ""))]
    matrix = inputs.correlation.to_numpy()
    names = inputs.correlation.index.to_numpy(object)
    pairs = np.argwhere(np.triu(np.abs(matrix) > 1e-9, 1))
    values = matrix[*pairs.T]
    texts = ["The result takes these distributions as true, tails included."]
    distribution = inputs.distribution
    pictures = []
    if np.isfinite(distribution.size):
        texts = ["The result assumes no value beyond the measured rows."]
    elif distribution.record:
        texts = [
            "The result takes the distributions as true, and assumes no row beyond the measured."
        ]
    if distribution.uncertain:
        texts = [
            "The interval carries the error of the inputs that come from measurements, within "
            "their families; the mean and sd below include it. It takes any others as true."
        ]
        marginals = distribution.uncertain.marginals
        uncertain = {inputs.coordinates[i]: each for i, each in marginals.items()}
        pictures = [
            picture(partial(measurements, marginal, name=name), f"{name}: {marginal.summary}.")
            for name, marginal in uncertain.items()
            if isinstance(marginal, Inferred)
        ]
        listed += [
            _inferred(k, each) for k, each in uncertain.items() if isinstance(each, Inferred)
        ]
    if len(pairs) > 20:
        ends = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (values.min(), values.max())))
        texts.append(f"Their {len(pairs):,} Pearson correlations are {ends}.")
    elif len(pairs):
        table = pd.DataFrame({"with": names[pairs[:, 1]], "Pearson": values}, names[pairs[:, 0]])
        listed.append(summaries.of_frame("Correlations", "input", table))
    return Section("The inputs", texts, pictures, listed)


def _inferred(name: str, marginal: Inferred) -> summaries.Table:
    rows = [(k, summaries.bracketed(*ends)) for k, ends in marginal._key_figures.items()]
    return summaries.Table(f"The distribution of {name}", ("figure", "value (95% interval)"), rows)
