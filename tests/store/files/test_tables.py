import unicodedata

import numpy as np
import openpyxl
import pytest

from ephyslake.store.errors import EphyslakeWarning, InputError
from ephyslake.store.files.tables import decoding, find_column, numbers, read_table, table_layout
from ephyslake.store.readers import textarray

CLEAN = "subject,site,dose\n001,Zürich,1.5\n002,New York,20.25\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed": unicodedata.normalize("NFD", CLEAN).encode(),
    "windows": CLEAN.replace("\n", "\r\n").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "semicolons": SEMICOLONS.encode(),
    "stated separator": f"sep=;\n{SEMICOLONS}".encode(),
    "title": f"Doses, by site\n\n{CLEAN}".encode(),
    "padded title": f"Doses;;\n;;\n{SEMICOLONS};;\n".encode(),
    "comments": f"# one, two, three\n{CLEAN}# the end\n".encode(),
    "blank rows": CLEAN.replace("\n", "\n\n").encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "trailing delimiter": CLEAN.replace("\n", ",\n").encode(),
    "empty first column": ("," + CLEAN.replace("\n", "\n,")).encode(),
    "quoted": b'"subject","site","dose"\n="001","Z\xc3\xbcrich","1,5"\n="002","New York","20,25"',
    "upper case": CLEAN.replace("subject,site,dose", "SUBJECT,Site,Dose (mg)").encode(),
}


def saved(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_clean(table):
    assert table.shape == (2, 3)
    assert list(table[find_column(table, "subject")]) == ["001", "002"]
    assert list(table[find_column(table, "site")]) == ["Zürich", "New York"]
    assert list(numbers(table[find_column(table, "dose")])) == [1.5, 20.25]


@pytest.mark.parametrize("expect", [(), ("subject",)])
@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_clean_table(tmp_path, way, expect):
    assert_clean(read_table(saved(tmp_path, SAVED[way]), expect=expect))


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman", "cp850"])
def test_a_code_page_is_guessed_aloud(tmp_path, encoding):
    with pytest.warns(EphyslakeWarning, match=f"read as {encoding}, which gives 'Zürich'"):
        assert_clean(read_table(saved(tmp_path, CLEAN.encode(encoding))))


def test_a_workbook_keeps_padded_numbers_and_finds_its_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    sheet = book.create_sheet("people")
    for row in (
        ["Doses"],
        [],
        ["subject", "site", "dose"],
        [1, "Zürich", 1.5],
        [],
        ["002", "New York", 20.25],
    ):
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "table.xlsx")
    assert_clean(read_table(tmp_path / "table.xlsx", expect=["subject"]))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a;b\n1.234,5;x\n−2,5;y", [1234.5, -2.5]),
        ('a,b\n"1,234.5",x\n"1,000",y', [1234.5, 1000]),
        ("a;b\n1,234;x\nn/a;y", [1.234, np.nan]),
        ("a\n1,5\n2,5", [1.5, 2.5]),
        ("a b\n1,5 x\n1e-3 y", [1.5, 0.001]),
    ],
)
def test_numbers(tmp_path, text, values):
    np.testing.assert_array_equal(numbers(read_table(saved(tmp_path, text))["a"]), values)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a\tb\n1,234\tx", r"line 2: '1,234' in column 'a' could be a decimal or thousands"),
        ("a,b\n1,x\n\nten,y", r"line 4: 'ten' in column 'a' is not a number"),
        ("a,b\n1,5,2\n2,5,3", "line 2: has 3 cells for 2 columns"),
        ('a,b\n1,"x\n2,y', "line 2: .*a quote is never closed"),
        ("a,b\n1,Zürich é\n".encode() + b"2,\xe9\n", "line 3: mixes UTF-8"),
        ("\n \n", "is empty"),
        (b"\x89PNG\x01\x02\x03", "is not a text file"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx or CSV"),
        (b"PK\x03\x04", "not a readable xlsx"),
        ("a," * 70_000 + "\n", "more than 65536 columns|not a table row"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_ambiguous_or_broken_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"table.csv.*({cause})"):
        numbers(read_table(saved(tmp_path, content))["a"])


def test_a_file_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="the limit"):
        read_table(saved(tmp_path, CLEAN))


@pytest.mark.parametrize(("delimiter", "mark", "encoding"), [(",", ".", "utf-8"), (";", ",", "utf-16")])
def test_streamed_blocks_equal_the_whole(tmp_path, monkeypatch, delimiter, mark, encoding):
    values = np.random.default_rng(0).normal(size=(500, 3))
    values[300, 1] = np.nan
    lines = [delimiter.join(map(repr, row)).replace(".", mark).replace("nan", "") for row in values.tolist()]
    path = saved(tmp_path, "\n".join(["Title", delimiter.join("abc"), *lines, ""]).encode(encoding))
    layout = table_layout(path)
    monkeypatch.setattr(textarray, "_BLOCK_CELLS", 300)
    array, _, _ = textarray.scan(path, layout, [1, 2], [])
    assert (layout.columns, len(array.places)) == (("a", "b", "c"), 5)
    np.testing.assert_array_equal(array[150:, :], values[150:, 1:])
