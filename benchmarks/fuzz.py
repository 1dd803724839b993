"""Damage a table or a study file at random, and report any error but an `InputError`."""

import argparse
import random
import sys
import tempfile
import time
import traceback
import warnings
from contextlib import suppress
from pathlib import Path

import bayesrisk as br
from bayesrisk.study.drafting.raw_table import RawTable
from bayesrisk.study.setup import Flags, prepared
from bayesrisk.tables.measurements import read_measurements
from bayesrisk.tables.reading import read_samples, read_table

TABLES = [
    b"a,b,y\n1.5,2,3\n4,5e-3,NaN\n7,8,9\n",
    b'title\n"a [mm]";b;y\nmm;-;MPa\n1,5;2;3\n4;5;<200\n',
    b"%eval_id interface a b y\n1 NO_ID 1 2 3\n2 NO_ID 4 5 0.12-100\n",
    b"1\t2\t3\n4\t5\t6\n",
]
STUDY = b"""
[inputs]
a = { distribution = "lognormal", mean = 2, sd = 0.5 }
b = { distribution = "uniform", lower = 0, upper = 9 }
[[correlation]]
between = ["a", "b"]
value = 0.3
[output]
name = "y"
limit = 8
failed = [-999]
[surrogate]
degree = 2
priors = { noise = { distribution = "HalfNormal", sigma = 0.1 } }
[risk]
levels = [0.9]
[[fidelity]]
runs = "runs.csv"
resolution = 2
[[fidelity]]
command = ["solve", "{{a}}", "{{b:.3e}}"]
pattern = '(\\S+)'
design = 9
resolution = 1
"""
PIECES = [
    *(bytes([byte]) for byte in b",;\t |\n\r\"'#%=<>-+.e0 19[]{}()\\\0\xff\xe9"),
    *(b"nan", b"inf", b"1e999", b"-1", b"0", b"true", b'""', b"[]", b"{}", b"N/A", b"\xff\xfe"),
]


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(data) + 1)
        elsewhere = rng.randrange(len(data) + 1)
        piece = rng.choice([b"", rng.choice(PIECES), data[elsewhere : elsewhere + 20]])
        data = data[:start] + piece + data[start + rng.choice([0, 1, 1, 3]) :]
    return data


def with_another_value(study, rng):
    """Still TOML, so that the checks behind the parser are reached."""
    lines = study.split(b"= ")
    number = rng.randrange(1, len(lines))
    ends = [k for k in map(lines[number].find, (b", ", b" }", b"\n")) if k >= 0]
    value = rng.choice([*PIECES[-11:-2], b'"a"', b"[0]", b'["a"]', b"1e308", b"[[1]]", b"1e-320"])
    lines[number] = value + lines[number][min(ends, default=0) :]
    return b"= ".join(lines)


def try_a_table(folder, rng):
    path = folder / "case"
    path.write_bytes(damaged(rng.choice(TABLES), rng))
    for read in (
        lambda: read_table(path, ["a", "b"], ["y"], [-999]),
        lambda: read_samples(path, ["a", "y"], None),
        lambda: read_measurements(path, "y", None),
        lambda: RawTable.read([path], None),
    ):
        with suppress(br.InputError):
            read()


def try_a_study(folder, rng):
    path = folder / "case"
    path.write_bytes(rng.choice([damaged, with_another_value])(STUDY, rng))
    with suppress(br.InputError), prepared(path, Flags(folder / "out"), running=False):
        pass


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["table", "study"])
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    attempt = try_a_table if given.what == "table" else try_a_study
    rng = random.Random(given.seed)
    end = time.monotonic() + 60 * given.minutes
    faults = set()
    count = 0
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "runs.csv").write_bytes(TABLES[0])
        while time.monotonic() < end:
            count += 1
            try:
                attempt(folder, rng)
            except Exception as error:
                place = tuple(traceback.extract_tb(error.__traceback__)[-1])[:2]
                if place not in faults:
                    print((folder / "case").read_bytes(), traceback.format_exc(-3), flush=True)
                faults.add(place)
    print(f"{count:,} files, {len(faults)} fault(s)")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
