"""Every row of a table is used or named, and what we write is read back."""

import re
import warnings

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayesrisk as br
from bayesrisk.inputs.points import Names
from bayesrisk.study.drafting.raw_table import RawTable
from bayesrisk.tables.reading import read_table
from bayesrisk.tables.writing import write_table

ODD = ["212*", "<200", "215 MPa", "about 1271", "n.d.", "MPa", "1", "NaN", "failed", "1/s", "-"]
CELLS = st.floats(-1e3, 1e3).map(repr) | st.sampled_from(ODD)
IN_ONE_FOLDER = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@IN_ONE_FOLDER
@given(rows=st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=5), has_input=st.booleans())
def test_every_row_is_used_or_named(tmp_path, rows, has_input):
    lines = ["x,y", *map(",".join, rows), "5.5,6.5"]
    (tmp_path / "runs.csv").write_text("\n".join(lines))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            table = read_table(tmp_path / "runs.csv", ["x"] * has_input, ["y"])
        except br.InputError as error:
            assert re.search(r"line \d", str(error))  # noqa: PT017
            return
    named = re.findall(r"\d+", " ".join(str(each.message).partition(" of ")[0] for each in said))
    used = [label.removeprefix("line ") for label in table.index]
    assert sorted(map(int, used + named)) == list(range(2, len(lines) + 1))


@pytest.mark.finds("skipped-rows")
def test_a_study_names_a_row_of_units_and_a_run_above_the_header(cli, tmp_path):
    runs = "".join(f"{k},{k * k}\n" for k in range(2, 14))
    (tmp_path / "runs.csv").write_text("0.5,0.25\nx,y\nmm,MPa\n" + runs)
    (tmp_path / "study.toml").write_text(
        '[inputs]\nx = { distribution = "uniform", lower = 2, upper = 13 }\n'
        '[output]\nname = "y"\n[[fidelity]]\nruns = "runs.csv"\n'
    )
    assert "Line(s) 1, 3 of runs.csv" in " ".join(cli("check study.toml").split())


@pytest.mark.parametrize("label", ["+20C", "béton", "\t=1+1", "'=a", "@home"])
def test_a_label_that_we_wrote_is_no_formula_and_is_read_back(tmp_path, label):
    path = tmp_path / "runs.csv"
    write_table(pd.DataFrame({"kind": [label, "plain"] * 3, "y": [1.5, 2.5] * 3}), path)
    assert not re.search(r'^"?\s*[=+@]', path.read_text("utf-8-sig"), re.MULTILINE)
    assert path.read_bytes().startswith(b"\xef\xbb\xbf") != label.isascii()
    names = Names(["kind"], {"kind": [label, "plain"]})
    assert read_table(path, names, ["y"])["kind"].tolist() == [0, 1] * 3
    assert RawTable.read([path], None).values["kind"].iloc[0] == label
