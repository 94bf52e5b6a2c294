"""A data file gives the clean file's numbers, or a message with the line and the cause."""

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sfor_fem import InputError
from sfor_fem.datafiles import files
from sfor_fem.datafiles.columns import Column
from sfor_fem.datafiles.files import open_table

CLEAN = [[0, 1.5, -2], [0.25, 1234.5, 0.004], [10, 3, 7]]
ROWS = "0,1.5,-2\n0.25,1234.5,0.004\n10,3,7\n"
NAMED = {
    "plain": "t,c in,é\n" + ROWS,
    "title": "Run 3, 2024-01-02\n\nRate,100\nt,c in,é\n" + ROWS + "End of 3 rows\n",
    "units": "t,c in,é\ns,mg/L,\n" + ROWS,
    "groups": "Clock,Probes,\nt,c in,é\n" + ROWS,
    "comments": "# made by hand\n# t,c in,é\n0,1.5,-2 # start\n% pause\n0.25,1234.5,0.004\n\n,,\n10,3,7\n",
    "joined": "t,c in,é\n0,1.5,-2\nt,c in,é\n0.25,1234.5,0.004\n10,3,7",
    "german": "sep=;\nt;c in;é\n0;1,5;-2\n0,25;1.234,5;4,0E-03\n10;3;7\n",
    "french": "t\tc in\té\n0\t1,5\t−2\n0,25\t1\u202f234,5\t0,004\n10\t3\t7\n",
    "quoted": '"t","c in","é"\n"0","1,5","-2"\n"0,25","1234,5","0,004"\n"10","3","7"\n',
    "blanks": 't "c in" é\n  0    1,5  -2\n0,25 1234,5 0,004\n 10 3 7\n',
    "fortran": 't "c in" é\n0. .15D+01 -2.\n.25 1234.5 4.D-3\n10 3 7\n',
    "padded": "t\t\tc in\té\n0\t\t1.5\t-2\n0.25\t1234.5\t0.004\n10\t\t3\t\t7\n",
    "indented": ",t,c in,é,\n,0,1.5,-2,\n,0.25,1234.5,0.004,\n,10,3,7,\n",
    "numbers in the settings": "Logger 2\n0,2,0,1,0.1,100\n3\nt,c in,é\n" + ROWS,
    "a table of settings": "Rate,Size,Heat\n1,2,3\n\nt,c in,é\n" + ROWS + "\nMean,2,3\nSpread,1,1\n",
    "many settings": "Gain      1\nRange     2.5\n" * 20 + "Firmware=2.5,2.5,2.5\n<Data>\nt,c in,é\n" + ROWS,
    "names in one quoted cell": '"  t    c in   é"\n' + ROWS,
    "names with tabs": "T=0;M=9.5;\nt\tc in\té\nrad/s\tPa\t°C\n" + ROWS.replace(",", "    "),
    "more names than columns": "t, c in, é, 0\n" + ROWS,
    "text below the names": "t\tc in\té\nEnd Comments\n" + ROWS.replace(",", "\t"),
    "joined with units": "t,c in,é\nHz,V,V\n0,1.5,-2\n\nt,c in,é\nHz,V,V\n0.25,1234.5,0.004\n10,3,7",
    "unsorted": "t,c in,é\n10,3,7\n0,1.5,-2\n5,,\n0.25,1234.5,0.004\n",
}


def read(folder, text, encoding="utf-8"):
    (folder / "data.csv").write_bytes(text.encode(encoding))
    file = open_table(folder / "data.csv").table
    series = file.series(Column(0), [Column(place) for place in range(1, len(file.names))])
    return file, np.column_stack([series.keys, series.values])


@pytest.mark.parametrize("kind", NAMED)
def test_forms_of_one_table(tmp_path, kind):
    file, rows = read(tmp_path, NAMED[kind])
    assert rows.tolist() == CLEAN
    assert file.names == ["t", "c in", "é"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    file, rows = read(tmp_path, NAMED["plain"].replace("\n", end), encoding)
    assert (rows.tolist(), file.names[2]) == (CLEAN, "é")


@pytest.mark.parametrize("above", ["", "A title\n", "# a remark\n", "Tracer test, day 2\n"])
def test_no_header(tmp_path, above):
    file, rows = read(tmp_path, above + ROWS)
    assert (rows.tolist(), file.names) == (CLEAN, ["", "", ""])


def test_numbers_as_names_and_units_after_blanks(tmp_path):
    assert read(tmp_path, "time,0.5,1\n" + ROWS)[0].names == ["time", "0.5", "1"]
    file, rows = read(tmp_path, "t [s] u(0.5 1) c (mg / L)\n" + ROWS.replace(",", " "))
    assert (rows.tolist(), file.names) == (CLEAN, ["t [s]", "u(0.5 1)", "c (mg / L)"])
    assert [file.column(name).place for name in ("T", "c(mg/l)", 2)] == [0, 2, 1]
    with pytest.raises(InputError, match="no column 'tt'"):
        file.column("tt")


def test_a_remark_does_not_name_columns_that_have_names(tmp_path):
    assert read(tmp_path, "# Made today, by hand\nhours,released\n1,2\n")[0].names == ["hours", "released"]


@pytest.mark.parametrize(
    ("text", "value"),
    [("0.5\t1,234\n", 1234), ("0,5\t1.234\n", 1234), ("0,5\t1,234\n", 1.234), ("1;1,234\n", 1.234)],
)
def test_other_cells_and_the_separator_tell_the_decimal_mark(tmp_path, text, value):
    assert read(tmp_path, text)[1][0, 1] == value


def test_a_last_column_may_have_a_name_and_no_values(tmp_path):
    assert read(tmp_path, "t,a,b\n0,1,\n1,2,\n")[0].names == ["t", "a", "b"]


def test_gaps_and_repeated_times_are_kept(tmp_path):
    _, rows = read(tmp_path, "t,a,b\n1,,2\n0,NaN,3\n1,4,#N/A\n2,5\n")
    np.testing.assert_array_equal(rows, [[0, np.nan, 3], [1, np.nan, 2], [1, 4, np.nan], [2, 5, np.nan]])


def test_a_column_of_remarks_is_not_read(tmp_path):
    (tmp_path / "data.csv").write_text("sample,t,c,note\nA,0,1.5,\nB,1,2.5,pump off\nC,2,3,\n")
    file = open_table(tmp_path / "data.csv").table
    assert [file.is_text(index) for index in range(4)] == [True, False, False, True]
    assert file.series(Column(1), [Column(2)]).values.ravel().tolist() == [1.5, 2.5, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t\tc\n1\t1,234\n2\t5,678\n", r"line 2: '1,234' in column 2 \(c\) could be 1234 or 1.234"),
        ("t,c\n0,1,2,5\n0,2,3,5\n", "line 2: it has 4 entries.*decimal commas"),
        ("t,c\n0,1\n0,5,2,5\n1,3\n", "line 3: it has 4 entries.*decimal commas"),
        ("t,c\n0.5,1\n1.5,1,234.5\n2.5,3\n", "line 3: it has 3 entries.*thousands"),
        ("0 1 2\n1 3\n2 4 5\n", "line 2: it has 2 entries and line 1 has 3"),
        ("t,c\n0,1\n1,<0.01\n2,3\n", "line 3: '<0.01' in column 2 .* is not a number"),
        ("t,c\n0,1\n1,2\n2,12 mg\n", "line 4: '12 mg'"),
        ("t,c\n0,oops\n1,2\n2,3\n3,4\n", "line 2: 'oops'"),
        ("t,c\nca. 0,1\n1,2\n2,3\n", "line 2: 'ca. 0'"),
        ("t,c\n0,1\n1,10²\n2,3\n", "line 3: '10²'"),
        ("t,c\n0,1\n1,1_0\n2,3\n", "line 3: '1_0'"),
        ("t,c\n0,1\nsecond run\n2,3\n", "line 3: 'second run'"),
        ("t,c\n0,1\n,2\n2,3\n", "line 3: the entry in column 1 .* is missing"),
        ("t,c\n0,1\n1,1e999\n", "line 3: '1e999' .* not a finite"),
        ("t,c\n12:00:01,1\n12:00:02,2\n", "line 2: .*time since the start"),
        ("t,c\n", "no rows of numbers"),
        ("1\n2\n3\n", "two or more columns"),
        ("PK\x03\x04 1,2", "save the sheet as CSV"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def picked(path, *columns):
    file, (key, *others), warnings = open_table(path, columns)
    series = file.series(key, others)
    return np.column_stack([series.keys, series.values]).tolist(), warnings


def test_a_number_in_a_title_or_a_label_does_not_choose_the_separator(tmp_path):
    _, rows = read(tmp_path, "Sample 5\ntime\tA\tB\n1\t8\t\n2\t\t6\n")
    np.testing.assert_array_equal(rows, [[1, 8, np.nan], [2, np.nan, 6]])
    (tmp_path / "data.csv").write_text("run\tt\tc\nRun 5\t1\t8\nRun 6\t2\t6\n")
    assert picked(tmp_path / "data.csv", "t", "c") == ([[1, 8], [2, 6]], [])


@pytest.mark.parametrize(
    ("name", "sign"), [("-Im(Z)/Ohm", 1), ("Im(Z)", -1), ("--im(z)", -1), (3, 1), (-3, -1)]
)
def test_a_minus_negates_a_column(tmp_path, name, sign):
    (tmp_path / "z.txt").write_text("freq/Hz\tRe(Z)/Ohm\t-Im(Z)/Ohm\n1\t2\t3\n")
    assert picked(tmp_path / "z.txt", "freq", "-Re(Z)", name)[0] == [[1, -2, 3 * sign]]


def test_the_names_choose_among_several_tables(tmp_path):
    rest = "REST\tTABLE\t3\n\tPt\tT\tE\n\t#\ts\tV\n\t0\t1\t.5\n\t1\t2\t.6\n\t2\t3\t.7\nGAIN\tQUANT\t5\tGain\n"
    sweep = "SWEEP\tTABLE\n\tPt\tFreq\tZ\tRange\n\t#\tHz\tohm\t#\n\t0\t10\t4\t9\n\t1\t1\t5\t9\n"
    (path := tmp_path / "z.txt").write_text(rest + sweep)
    assert picked(path, "Freq", "Z") == picked(path, "2!2", 3) == ([[1, 5], [10, 4]], [])
    assert picked(path, "T", "E")[0] == [[1, 0.5], [2, 0.6], [3, 0.7]]
    with pytest.raises(InputError, match=r"2 tables \(1 from line 4, with Pt, T, E; 2 from line 11"):
        picked(path, 2, 3)


def test_intervals_of_one_record_are_joined_with_a_warning(tmp_path):
    head = "Interval and points:\t{}\t2\nData:\tNo.\tTime\tStrain\n\t\t\t\n\t\t[s]\t[%]\n"
    text = head.format(1) + "\t1\t0,5\t1\n\t2\t1\t2\n\n" + head.format(2) + "\t1\t2\t3\n"
    (path := tmp_path / "creep.csv").write_text(text, "utf-16")
    rows, (warning,) = picked(path, "Time", "Strain")
    assert rows == [[0.5, 1], [1, 2], [2, 3]] and "read as one" in warning
    assert picked(path, "2!Time", "Strain") == ([[2, 3]], [])


def test_rows_that_a_remark_has_cut_off_are_not_lost_in_silence(tmp_path):
    (path := tmp_path / "data.csv").write_text("t,c\n0,1\n1,2\n\npump,off\n2,3\n")
    rows, (warning,) = picked(path, "t", "c")
    assert rows == [[0, 1], [1, 2]] and "from line 6 stand apart" in warning


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
    book.active.append(["Measured on day", 3])
    sheet = book.create_sheet("First run")
    for row in (["Sample 5"], [], [None, "t", "c\nin"], [None, 0, 1.234], [None, 1], [None, 2, "1,5"]):
        sheet.append(row)
    book.save(path)
    file = open_table(path).table
    assert [*map(file.name, file.usual_columns())] == ["t", "c in"]
    assert picked(path, 2, 3) == ([[0, 1.234], [2, 1.5]], [])
    book.copy_worksheet(sheet)["C6"] = "oops"
    book.save(path)
    with pytest.raises(InputError, match="2 tables"):
        picked(path, "t", "c in")
    assert picked(path, "first run!t", "c in")[0] == [[0, 1.234], [2, 1.5]]
    with pytest.raises(InputError, match="line 6: 'oops'"):
        picked(path, "First run Copy!t", 3)


def test_limits(tmp_path, monkeypatch):
    (tmp_path / "data.csv").write_text("t,a,b\n" + ROWS)
    assert open_table(tmp_path / "data.csv", most_rows=3).table.names == ["t", "a", "b"]
    with pytest.raises(InputError, match="past the limit of 2"):
        open_table(tmp_path / "data.csv", most_rows=2)
    monkeypatch.setattr(files, "MAX_DATA_LINES", 2)
    with pytest.raises(InputError, match="limit of 2 lines"):
        read(tmp_path, ROWS)


@given(
    st.lists(st.tuples(*[st.floats(-1e12, 1e12)] * 3), min_size=1, max_size=6, unique_by=lambda row: row[0]),
    st.sampled_from([(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), ("  ", ",")]),
    st.sampled_from(["{!r}", "{:.17e}"]),
    st.booleans(),
)
def test_any_numbers_come_back(tmp_path_factory, rows, marks, style, has_header):
    separator, decimal = marks
    lines = [separator.join(style.format(number).replace(".", decimal) for number in row) for row in rows]
    text = "\n".join([separator.join("tab")] * has_header + lines)
    try:
        assert read(tmp_path_factory.getbasetemp(), text)[1].tolist() == sorted(map(list, rows))
    except InputError as error:
        assert decimal == "," and "could be" in str(error)


@given(st.text('01.,;\t \n"#e-ta(', max_size=40))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    try:
        assert np.isfinite(read(tmp_path_factory.getbasetemp(), text)[1][:, 0]).all()
    except InputError as error:
        assert "data.csv" in str(error)
