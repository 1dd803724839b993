"""Outputs of public simulator tables, from the folder that BAYESRISK_DATA names.

All of a table's rows are the input distribution, so the CVaR of its own column is the truth for an
estimate from a few of them.
"""

import functools
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import bayesrisk as br

# Each table's files, which are joined row for row, and the places of its input columns.
TABLES = {
    # Columns 1 and 3 are left out: each sums to a constant with the column before it.
    "bwr_core": (["bwr_input.csv", "bwr_output.csv"], [0, 2, *range(4, 9)]),
    "weld": (["stress.csv"], range(1, 5)),
    "flyer_plate": (["runs.csv"], range(11)),
    "ports": (["runs.csv"], range(9)),
    "flood": (["runs.csv"], range(1, 7)),
    "school": (["runs.tsv"], range(10)),
}


@functools.cache
def read(table):
    """All the columns, and the inputs."""
    files, places = TABLES[table]
    folder = Path(os.environ["BAYESRISK_DATA"]) / table
    parts = [pd.read_csv(folder / file, sep="\t" if ".tsv" in file else ",") for file in files]
    rows = pd.concat(parts, axis=1).astype(float)
    return rows, br.Inputs.from_samples(rows.iloc[:, list(places)])


@dataclass(frozen=True)
class RealCase:
    table: str
    output: str
    tail: str
    level: float
    budgets: tuple[int, ...] = (100,)

    @property
    def inputs(self):
        return read(self.table)[1]

    def reference(self):
        values = read(self.table)[0][self.output]
        truth = br.sample_cvar(values, self.level, tail=self.tail).value
        return {"truth": truth, "sd": values.std()}

    def runs(self, count, seed):
        """`(X, y)`. Successive seeds share no row until the table is used up."""
        rows = read(self.table)[0]
        shuffle, block = divmod(seed, len(rows) // count)
        order = np.random.default_rng(shuffle).permutation(len(rows))
        chosen = rows.iloc[order[block * count : (block + 1) * count]]
        return chosen[list(self.inputs.names)].to_numpy(), chosen[self.output].to_numpy()


def named(*cases):
    return {f"{case.table}/{case.output}": case for case in cases}


REAL = named(
    RealCase("bwr_core", "Max4Pin", "upper", 0.95),
    RealCase("bwr_core", "K-eff", "lower", 0.95),
    RealCase("weld", "delta_sig", "upper", 0.99),
    RealCase("flyer_plate", "s104_V2", "upper", 0.95),
    RealCase("flyer_plate", "s104_V5", "lower", 0.95),
    RealCase("ports", "throughput_Rotterdam", "lower", 0.99),
    RealCase("ports", "transhipment_Zeebrugge", "upper", 0.99),
)
# As `UNSEEN` in functions.py.
UNSEEN_REAL = named(
    RealCase("bwr_core", "F-delta-H", "upper", 0.95),
    RealCase("flyer_plate", "s106_V8", "upper", 0.95),
    RealCase("ports", "throughput_Hamburg", "upper", 0.99),
    RealCase("ports", "transhipment_Antwerp", "lower", 0.99),
)
# Further outputs, on which the verdict is judged: the first in view, and the second unseen.
MORE_REAL = named(
    RealCase("flood", "flood_depth_(m)", "upper", 0.99),
    RealCase("school", "Energy, kWh/m²", "upper", 0.95),
    RealCase("flyer_plate", "s105_V3", "upper", 0.95),
    RealCase("ports", "throughput_Bremen", "lower", 0.99),
)
MORE_UNSEEN_REAL = named(
    RealCase("bwr_core", "Max-Fxy", "upper", 0.95),
    RealCase("school", "Daylight, %", "lower", 0.95),
    RealCase("flyer_plate", "s105_V6", "lower", 0.95),
    RealCase("ports", "transhipment_le_havre", "upper", 0.99),
)
