"""`init` on tables with no header, with several fidelities, or in several sheets."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

X = np.random.default_rng(0).uniform(1, 2, (40, 2)).round(4)
Y = (X[:, 0] ** 2 + X[:, 1]).round(5)


def drafted():
    return tomllib.loads(Path("study.toml").read_text())


@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (" ", "."), (";", ",")])
def test_numbers_with_no_header_get_numbered_columns(cli, delimiter, decimal):
    table = pd.DataFrame(np.column_stack([X, Y]))
    table.to_csv("runs.txt", sep=delimiter, decimal=decimal, header=False, index=False)
    cli("init runs.txt")
    assert list(drafted()["inputs"]) == ["column 1", "column 2"]
    assert drafted()["output"]["name"] == "column 3"
    assert "40 run(s) in tables" in cli("check study.toml")


def test_dakotas_models_are_fidelities_of_one_output(cli):
    lines = ["%eval_id interf_M1 interf_M2 a b response_fn_1_M1 response_fn_1_M2"]
    for k, ((a, b), y) in enumerate(zip(X, Y, strict=True)):
        interface, high = ("FINE", 1.1 * y + a) if k < 12 else ("N/A", "N/A")
        lines.append(f"{k + 1} COARSE {interface} {a} {b} {y} {high}")
    Path("dakota.dat").write_text("\n".join(lines))
    assert "lowest first" in cli("init dakota.dat")
    assert list(drafted()["inputs"]) == ["a", "b"]
    assert drafted()["output"]["name"] == "response_fn_1"
    checked = cli("check study.toml")
    assert "Fidelity 0: 40 run(s)" in checked
    assert "Fidelity 1: 12 run(s)" in checked


def test_a_second_sheet_is_named(cli):
    with pd.ExcelWriter("runs.xlsx") as book:
        table = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": Y})
        table.to_excel(book, sheet_name="first", index=False)
        table[["a"]].to_excel(book, sheet_name="more", index=False)
    assert "'first', 'more'" in cli("init runs.xlsx")
