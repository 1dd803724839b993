import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesrisk as br
from bayesrisk._numerals import parse_number
from bayesrisk.tables import lines, reading, workbook
from bayesrisk.tables.reading import read_table
from bayesrisk.tables.text import MAX_BYTES
from bayesrisk.tables.writing import write_table

CLEAN = "E,µ,y\n1500.5,0.25,-3\n2000,1e-7,4.5\n"
VALUES = [[1500.5, 0.25, -3], [2000, 1e-7, 4.5]]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", inputs=("E", "µ"), failed=()):
        (tmp_path / "runs.csv").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "runs.csv", inputs, ["y"], failed)

    return read


def test_two_files_may_write_a_shared_zero_differently(tmp_path):
    paths = tmp_path / "in.csv", tmp_path / "out.csv"
    paths[0].write_text("id,x\n0,1.5\n1,2.5\n")
    paths[1].write_text("id,y\n0.0,4\n1.0,5\n")
    np.testing.assert_array_equal(reading.read_tables(paths, ["x"], ["y"]), [[1.5, 4], [2.5, 5]])


@pytest.mark.parametrize("units", ["", "-,pieces\n", "name,\n"])
def test_first_rows_of_a_category_and_a_one_are_no_units(tmp_path, units):
    (path := tmp_path / "rows.csv").write_text(f"alloy,bolts\n{units}cast,1\nal,1\nal,2\nsteel,3\n")
    table = reading.read_samples(path, ["alloy", "bolts"], None)
    assert table.to_numpy().tolist() == [["cast", 1], ["al", 1], ["al", 2], ["steel", 3]]


def test_a_table_of_outputs_may_start_with_a_failed_run(tmp_path):
    paths = tmp_path / "in.csv", tmp_path / "out.csv"
    paths[0].write_text("x\nmm\n1.5\n2.5\n")
    paths[1].write_text("y\nMPa\nNaN\n5\n")
    joined = reading.read_tables(paths, ["x"], ["y"])
    np.testing.assert_array_equal(joined, [[1.5, np.nan], [2.5, 5]])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, end):
    np.testing.assert_array_equal(read(CLEAN.replace("\n", end), encoding), VALUES)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        "# " + CLEAN.replace(",", " "),
        CLEAN.replace("y\n", "y\n[Pa],1,[mm]\n"),
        "Runs of May, E and y\n\n" + CLEAN + ",,\n\n",
        'E,µ,y\nPa,-,mm\n1500.5,0.25,-3\n# a "note, 1\n\n2000,1e-7,4.5',
        'id, Y ,note,µ [-],e (Pa)\n#1,-3,"a, b",0.25,1500.5\n#2,4.5,,1e-7,2000\n',
        "%eval_id interface E µ y\n1 NO_ID 1500.5 0.25 -3 \n2 NO_ID 2000 1e-7 4.5 \n",
        "E,µ,y\n1.5005D+03,.25,\u22123\n+2000.,1E-07,4.5\n",
        'E,µ,y\n"1,500.5",0.25,-3\n"2,000",1e-7,4.5\n',
        "E;µ;y\n1.500,5;0,25;-3\n2.000;1e-7;4,5\n",
    ],
)
def test_layouts_and_spellings(read, text):
    np.testing.assert_array_equal(read(text), VALUES)


def test_names_that_differ_only_in_case_stay_apart(read):
    np.testing.assert_array_equal(read("e,y,E\n1,2,3\n", inputs=["E", "e"]), [[3, 1, 2]])


def test_failed_runs_are_kept_with_their_lines(read):
    outputs = ["", "NaN", "-1.0", "crash", "#DIV/0!", "2"]
    table = read("E,µ,y\n" + "".join(f"-1,2,{y}\n" for y in outputs), failed=[-1, "CRASH"])
    assert table.index[table["y"].isna()].tolist() == [f"line {n}" for n in range(2, 7)]
    assert (table["E"] == -1).all()


def test_a_failed_run_in_the_first_column_is_no_comment(read):
    assert len(read("y,E,µ\n#N/A,1,2\n3,1,2\n")) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("E,µ,y\n", "no numbers below its header"),
        ("E,µ,yy\n1,2,3\n", "no column 'y'. Did you mean 'yy'"),
        ("E,µ,y,y\n1,2,3,4\n", "columns 3 and 4 .* both match 'y'"),
        ("E;µ;y\n1,234;2;3\n", "line 2 has '1,234'.* thousands or decimals"),
        ("E;µ;y\n1.25;2;12,345\n", "line 2 has '12,345'.* thousands or decimals"),
        ("id,E,µ,y\n1,1,2,3\n2,3,2,1\n\nMean,2,2,2\n", "line 5 is labelled 'Mean'"),
        ("E,µ,y\n1,5,2,3\n", "line 2 has 4 cells, but the header has 3"),
        ("E µ y\n1 2 3\n1 3\n", "line 3 has 2 cells"),
        ("E,µ,y\n1,2,3\n1,,3\n", "line 3, column 'µ': the cell is empty"),
        ("E,µ,y\n1,2,oops\n", r"line 2, column 'y': 'oops' .* \[output\] failed"),
        ("E;µ;y\n0,5;0,5;0.5\n", "use one throughout"),
        ('E,µ,y,note\n1,2,3,"6 inch\n1,2,4,x\n', "line 2 opens a quote"),
        ("PK\x03\x04\x00\x00\x08", "not an .xlsx workbook"),
    ],
)
def test_faults_name_the_file_and_the_place(read, text, message):
    with pytest.raises(br.InputError, match=f"runs.csv.*{message}"):
        read(text)


def workbook_of(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns(tmp_path):
    rows = [
        ["Runs of May"],
        [],
        [None, "note", "E\n(Pa)", " µ", "Y"],
        [None, None, "Pa", "-", "mm"],
        [None, 'a "6\tinch"\npipe', 1500.5, "0.25", -3],
        [],
        [None, None, 2000, 1e-7, 4.5],
    ]
    path = workbook_of(tmp_path / "runs.xlsx", notes=[["E", "is the modulus"]], runs=rows)
    table = read_table(path, ["E", "µ"], ["y"])
    np.testing.assert_array_equal(table, VALUES)
    assert table.index.tolist() == ["line 5", "line 7"]


def test_faults_of_a_workbook(tmp_path):
    rows = [["E", "y"], [1, 2]]
    path = workbook_of(tmp_path / "runs.xlsx", old=rows, new=[*rows, [3, "=A3*2"]])
    assert len(read_table(path, ["E"], ["y"], sheet="old")) == 1
    faults = {None: "all have these columns", "nwe": "Did you mean 'new'", "new": "no saved value"}
    for sheet, message in faults.items():
        with pytest.raises(br.InputError, match=message):
            read_table(path, ["E"], ["y"], sheet=sheet)
    for content in (path.read_bytes()[:900], b"\xd0\xcf\x11\xe0 an old .xls"):
        path.write_bytes(content)
        with pytest.raises(br.InputError, match="Save it as .xlsx or CSV"):
            read_table(path, ["E"], ["y"])


def test_tables_past_a_limit_are_refused(read, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_CELLS", 5)
    with pytest.raises(br.InputError, match="over 5 cells"):
        read_table(workbook_of(tmp_path / "big.xlsx", runs=[["E", "y"], [1, 2]]), ["E"], ["y"])
    monkeypatch.setattr(lines, "MAX_LINES", 2)
    with pytest.raises(br.InputError, match="limit of 2 lines"):
        read(CLEAN)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(br.InputError, match="limit of 200 MB"):
        read_table(tmp_path / "huge.csv", ["E"], ["y"])


def test_odd_names_stay_text_in_a_written_table_and_read_back(tmp_path):
    names = ["=1+1", "<script>", "a/b $c", 'say "µ", twice']
    write_table(pd.DataFrame([[-1.5, 2, 3, 4]], columns=names), tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text("utf-8-sig").startswith("'=1+1,")
    assert read_table(tmp_path / "table.csv", names, []).to_numpy().tolist() == [[-1.5, 2, 3, 4]]


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_reads_back_exactly(value):
    assert parse_number(repr(value), ".") == value
    assert parse_number(f"{value:.17E}".replace(".", ",").replace("E", "D"), ",") == value


def test_fortran_drops_the_letter_of_a_long_exponent():
    assert [parse_number(x, ".") for x in ("0.1234567-100", "-0.5+101", "12-100")] == [
        1.234567e-101,
        -5e100,
        None,
    ]


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, re.sub(old, new, content))


def test_a_formula_saved_as_empty_text_is_an_empty_cell(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "runs.xlsx"
    for row in (["a", "y"], [1, 2], [3, '=IFERROR(1/0,"")'], ['=""', '=""']):
        book.active.append(row)
    book.save(path)
    rewritten(path, rb'(<c r="\w+")(><f>)', rb'\1 t="str"\2')
    np.testing.assert_array_equal(read_table(path, ["a"], ["y"]), [[1, 2], [3, np.nan]])
    rewritten(
        path,
        rb"schemas.openxmlformats.org/spreadsheetml/2006",
        b"purl.oclc.org/ooxml/spreadsheetml",
    )
    with pytest.raises(br.InputError, match="Strict Open XML.*Save it as"):
        read_table(path, ["a"], ["y"])


CELLS = [
    "1",
    "-2.5",
    "1e3",
    " .5 ",
    "1.234",
    "-999",
    "nan",
    "",
    "FAIL",
    "1_0",
    "inf",
    "true",
    "sum",
]


@given(
    st.lists(st.lists(st.sampled_from(CELLS[:6] * 8 + CELLS), min_size=3, max_size=4), max_size=3),
    st.sampled_from(",; \t|"),
)
@settings(max_examples=400)
def test_the_quick_way_reads_what_the_careful_way_does(tmp_path_factory, rows, delimiter):
    path = tmp_path_factory.getbasetemp() / "either.csv"
    path.write_text("\n".join(map(delimiter.join, [["note", "E", "y"], ["a", "1", "2"], *rows])))

    def outcome():
        try:
            return read_table(path, ["E"], ["y"], [-999.0, "fail"]).to_csv()
        except br.InputError as error:
            return str(error)

    quick = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reading, "plain_numbers", lambda *_: None)
        assert quick == outcome()


def test_a_word_of_a_heading_is_no_column(tmp_path):
    path = tmp_path / "peaks.csv"
    path.write_text("Year,Peak flow (m3/s)\n1964,659\n1965,1349\n1966,955\n")
    with pytest.raises(br.InputError, match=r"has no column 'flow'.*Peak flow"):
        read_table(path, ["flow"], [])
