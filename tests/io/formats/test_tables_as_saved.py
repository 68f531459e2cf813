"""Tables as people save them."""

import gzip
import pickle
import subprocess
import sys
from datetime import datetime, time

import numpy as np
import pandas as pd
import pytest

from gpkl import read_beats, read_curves
from gpkl.io import limits, read

LONG = "id,time,value,group\ns1,0,1.5,a\ns1,0.5,-2.25,a\ns2,0,3,b\ns2,2,1234.5,b\n"
WIDE = "id,group,0,0.5,2\ns1,a,1.5,-2.25,\ns2,b,3,,1234.5\n"
CURVES = {"a": {"s1": ([0, 0.5], [1.5, -2.25])}, "b": {"s2": ([0, 2], [3, 1234.5])}}


def lines(change):
    return lambda text: "".join(change(line, i) + "\n" for i, line in enumerate(text.splitlines()))


def european(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    "clean": lambda text: text,
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "spaces": lambda text: text.replace(",,", ",NA,").replace(",\n", ",NA\n").replace(",", "   "),
    "padded": lambda text: text.replace(",", " , "),
    "decimal commas": european,
    "quoted decimal commas": lines(lambda line, _: ",".join(f'"{c.replace(".", ",")}"' for c in line.split(","))),
    "thousands commas": lambda text: text.replace("1234.5", '"1,234.5"'),
    "thousands points": lambda text: european(text).replace("1234", "1.234"),
    "thousands spaces": lambda text: european(text).replace("1234", "1\u00a0234"),
    "minus sign": lambda text: text.replace("-", "\u2212"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line break": str.rstrip,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "capitals": lines(lambda line, i: line if i else line.upper()),
    "title": lambda text: "Results, by site\n\n" + text,
    "padded title": lambda text: "Results,,,\nExported,2024,,\n,,,\n" + text,
    "title over semicolons": lambda text: "Results, by site\nMarch, April\n" + european(text),
    "comments": lambda text: "# Source: a, b, c, d\n# Unit: mg\n" + text,
    "commented header": lambda text: "# " + text,
    "sep line": lambda text: "sep=;\n" + european(text),
    "empty rows": lambda text: text.replace("\n", "\n\n  \n,,,\n"),
    "empty columns": lines(lambda line, _: f",{line},,"),
    "separator after rows only": lines(lambda line, i: line + "," * bool(i)),
    "saved index": lines(lambda line, i: f"{i or ''},{line}"),
    "index saved twice": lines(lambda line, i: f"{i or ''},{i or 'Unnamed: 0'},{line}"),
    "remarks": lines(lambda line, i: line + (',"seen; ok,\nsigned"' if i else ",remarks")),
    "rows reversed": lambda text: "\n".join(text.splitlines()[:1] + text.splitlines()[:0:-1]),
    "columns reversed": lines(lambda line, _: ",".join(line.split(",")[::-1])),
}


@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(write, plain, text, form):
    groups = read_curves(write(FORMS[form](text)))
    assert plain(groups) == CURVES
    assert list(groups) == ["a", "b"]


def test_r_row_names(write, plain):
    text = lines(lambda line, i: f'"{i}" ' * bool(i) + line.replace(",", " "))(LONG)
    assert plain(read_curves(write(text))) == CURVES


@pytest.mark.parametrize("cell", ["", " ", "NA", "n/a", "NaN", "null", "None", "#N/A", "?", ".", "-", "\\N"])
def test_missing_values_are_counted(write, plain, cell):
    groups = read_curves(write(LONG + f"s1,7,{cell},a\ns3,{cell},{cell},a\n"))
    assert plain(groups)["a"] == CURVES["a"] | {"s3": ([], [])}
    assert "Left out 2 of 6 values as missing." in groups.notes
    assert "Group 'a' has 1 curve with no value: 's3'." in groups.notes


@pytest.mark.parametrize("cell", ["<0.5", "inf", "-Infinity", "1e999", "#DIV/0!", "1_0", "5 mg", "(5)", "10²", "ND"])
def test_bad_cells(refused, cell):
    refused("Title\n\n" + LONG.replace("-2.25", cell), "data.csv, line 5, column 'value'")
    refused(WIDE.replace("-2.25", cell), "data.csv, line 2, column '0.5'")


def test_lines_are_counted_across_pieces_and_quoted_breaks(refused):
    rows = [f"s{i % 7},{i},1.5,a,\n" for i in range(5000)]
    rows[3], rows[4500] = 's3,3,1.5,a,"two\nlines"\n', "s1,4500,x,a,\n"
    refused("id,time,value,group,remarks\n" + "".join(rows), "line 4503, column 'value'")


@pytest.mark.parametrize(
    ("text", "phrases"),
    [
        (LONG + "s2,3,1", ["line 6, column 'group'", "cut off"]),
        (WIDE + "s3,b,3,1\n", ["line 4, column '2'", "cut off"]),
        (LONG + 's2,3,1,"b', ["line 6", "quote"]),
        (LONG + "s2,3,1,5,b\n", ["line 6, column 5", "decimal comma"]),
        ("id,time,value,remarks\ns1,0,1,\ns1,1,2,5,\ns1,2,3,\n", ["line 3, column 5"]),
        (LONG + "s2,3,1,\n", ["line 6, column 'group'", "no group"]),
        (LONG + ",3,1,b\n", ["line 6, column 'id'"]),
        (LONG + "s2,,1,b\n", ["line 6, column 'time'", "no time"]),
        (WIDE + WIDE, ["line 4", "header is repeated"]),
        ("id,0,1\ns1,1,2\ns2,1,3\nTotal,2,5\n", ["line 4", "summary"]),
        (LONG + "\0\0", ["line 6", "NUL"]),
        ("", ["is empty"]),
        ("id,time,value\n", ["no rows"]),
        ("id,time,value\ns1,0,NA\ns1,1,\n", ["every value is missing"]),
        (gzip.compress(LONG.encode(), mtime=0)[:-9], ["cut off"]),
        (b"\xd0\xcf\x11\xe0 and more", [".xlsx"]),
    ],
)
def test_damaged_files(refused, text, phrases):
    refused(text, "data.csv", *phrases)


def test_a_last_line_without_a_break_is_noted(write):
    assert any("line 5 is not cut off" in note for note in read(write(LONG.rstrip())).notes)
    assert not any("cut off" in note for note in read(write(LONG)).notes)


def test_a_code_for_missing_is_noted(write):
    assert any("-999" in note for note in read(write(LONG.replace("-2.25", "-999"))).notes)


@pytest.mark.parametrize(("separator", "cell"), [(";", "1,234"), (";", "1.234"), ("\t", "1.234"), (",", '"1,234"')])
def test_thousands_or_decimals_is_not_guessed(write, refused, separator, cell):
    text = f"id|time|value\ns1|0|{cell}\ns1|1|987\n".replace("|", separator)
    refused(text, "line 2, column 'value'", "decimal= (--decimal)")
    for mark in ".,":
        assert read_curves(write(text), decimal=mark)["data"][0][1][0] == (1.234 if mark in cell else 1234)


def test_mixed_decimal_marks(refused):
    refused("id;time;value\ns1;0;1,5\ns1;1;2.5\n", "line 3", "one mark")
    refused("id;time;value\ns1;0;1,5\ns1;1;2.500\n", "line 3", "--decimal")


def test_code_pages(write, refused):
    western = read_curves(write(LONG.replace(",a", ",témoin"), encoding="cp1252"))
    assert "témoin" in western
    assert "cp1252" in western.notes[0]
    for name, page in (("嫉懊航锤", "gbk"), ("Контроль", "cp1251")):
        path = write(LONG.replace(",a", f",{name}"), encoding=page)
        assert name in read_curves(path, encoding=page)
    refused(LONG.replace(",a", ",嫉懊航锤").encode("gbk"), "line 2", "encoding= (--encoding)")
    refused(LONG.replace(",a", ",é").encode().replace("é".encode(), b"\xe9", 1), "line 2", "0xe9")
    refused(LONG, "unknown encoding", encoding="nothing")


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = pytest.importorskip("openpyxl").Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


CELLS = [["id", "group", 0, 0.5, 2], ["s1", "a", 1.5, "-2.25"], ["s2", "b", 3, "#N/A", 1234.5]]


def test_excel(workbook, plain, refused):
    moved = [["Results"], [], *([None, *row] for row in CELLS)]
    assert plain(read_curves(workbook(About=[["Exported today"]], Data=moved))) == CURVES
    path = workbook(Old=CELLS[:2], New=CELLS)
    refused(path, "sheet= (--sheet)", "'Old', 'New'")
    assert plain(read_curves(path, sheet="new")) == CURVES
    refused(path.read_bytes()[:-99], "cut off", name="cut.xlsx")
    refused(workbook(Data=[*CELLS, ["s3", "b", "#DIV/0!"]]), "sheet 'Data', row 4, column '0'")
    refused(workbook(Data=[*CELLS, ["s3", "b", 1, "=1+1"]]), "row 4, column D", "formula")


@pytest.mark.parametrize("cells", [(datetime(2024, 1, 2), datetime(2024, 1, 2, 6)), (time(0), time(6))])
def test_excel_times_and_typed_numbers(workbook, plain, cells):
    path = workbook(Data=[["id", "time", "value"], ["007", cells[0], 1.234], ["007", cells[1], "2,5"]])
    assert plain(read_curves(path, decimal=",")) == {"book": {"007": ([0, 6], [1.234, 2.5])}}


def test_parquet(tmp_path, write, plain, refused):
    pytest.importorskip("pyarrow")
    pd.read_csv(write(LONG)).set_index("id").to_parquet(path := tmp_path / "data.parquet")
    assert plain(read_curves(path)) == CURVES
    refused(path.read_bytes()[:-20], "cut off", name="cut.parquet")


@pytest.mark.parametrize(
    ("module", "name", "start", "extra"),
    [
        ("openpyxl", "a.xlsx", b"PK\x03\x04", "excel"),
        ("pyarrow", "a.parquet", b"PAR1", "parquet"),
        ("wfdb", "a.hea", b"a", "ecg"),
    ],
)
def test_missing_extras_are_named(monkeypatch, write, module, name, start, extra):
    write(b"\0\0", "a.atr")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"gpkl\[{extra}\]"):
        read_curves(write(start, name))


def test_frames(write, plain, refused):
    long, wide = pd.read_csv(write(LONG)), pd.read_csv(write(WIDE))
    for frame in (
        long,
        long.convert_dtypes(),
        long.astype(object),
        long.astype("category"),
        long.set_index(["group", "id"]),
        long.reindex([9, 3, 2, 1, 0]),
        wide.set_index("id").rename_axis(None),
        long.pivot(index=["id", "group"], columns="time", values="value"),
    ):
        before = frame.copy()
        assert plain(read_curves(frame)) == CURVES
        pd.testing.assert_frame_equal(frame, before)
    refused(long.assign(value=[1, np.inf, 2, 3]), "row 1", "column 'value'")
    refused(long.assign(value=[1, 2j, 2, 3]), "column 'value'")
    refused(long.assign(group=["a", "a", None, "b"]), "row 2", "no group")
    refused(long.assign(group=[1, 1, 2, np.nan]), "row 3", "no group")
    refused(long.pivot(index="id", columns=["group", "time"]), "levels")


@pytest.mark.parametrize("reader", [read_curves, read_beats])
@pytest.mark.parametrize("scheme", ["https", "s3", "file", "simplecache::gs"])
def test_addresses_are_refused(monkeypatch, reader, scheme):
    monkeypatch.setattr("socket.socket", None)
    with pytest.raises(ValueError, match="only local files"):
        reader(f"{scheme}://data.invalid/a")


def test_bad_sources_and_options(tmp_path, write, refused):
    with pytest.raises(FileNotFoundError, match=r"nothing\.csv"):
        read_curves(tmp_path / "nothing.csv")
    refused(tmp_path, "folder")
    refused([], "no files")
    refused(np.ones((2, 2)), "expected a path")
    refused([write(LONG)] * 2, "twice")
    refused(LONG, "--clock", clock="local")
    refused(LONG, "--sheet", sheet="Data")
    refused(LONG, "--curve", curve=["id", "group"])


@pytest.mark.parametrize(("limit", "size"), [("BYTES", 200), ("COLUMNS", 4), ("GROUPS", 1), ("VALUES", 5)])
def test_limits(monkeypatch, refused, limit, size):
    monkeypatch.setattr(limits, limit, size)
    refused(gzip.compress(WIDE.encode() + b"\n" * 1000), "limit")


def test_the_result_pickles_with_its_notes(write):
    groups = read_curves(write(LONG))
    assert pickle.loads(pickle.dumps(groups)).notes == groups.notes == read(write(LONG)).notes


def test_reading_does_not_import_torch(write):
    code = "import sys, gpkl; gpkl.read_curves(sys.argv[1]); sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, write(LONG)], check=True)


@pytest.mark.parametrize(("row", "phrase"), [("s1,9,x,a,", ", column 'value'"), ('s1,9,1,a,"x"y', ": a quote")])
@pytest.mark.parametrize("before", [0, 199, 200, 399, 400, 1234])
def test_the_line_of_an_error_among_blank_and_broken_lines(refused, row, phrase, before):
    kinds = ["s1,{},1.5,a,\n", 's2,{},1.5,a,"two\n\nlines"\n', "s3,{},1.5,a,\n\n,,,,\n"]
    text = "id,time,value,group,remarks\n" + "".join(kinds[i % 3].format(i) for i in range(before))
    refused(f"{text}{row}\ns1,10,1,a,\n", f"line {len(text.splitlines()) + 1}{phrase}")
