"""Files give the same result however they were saved, or a message that names the line."""

import bz2
import datetime
import gzip
import lzma

import openpyxl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import rdvopt
from rdvopt import InputError, ScenarioWarning
from rdvopt.core.dates import parse_date
from rdvopt.io import tables, text
from rdvopt.io.tables import parse_table, read_table
from tests.support import MODELS

HEADER = "name,when,size (km),e\n"
ROWS = "Müller 1,2030-01-02,1.078,0.25\nB,2030-01-15,1234.5,0.5\n"
CSV = HEADER + ROWS
EXPECTED = [
    ["Müller 1", "B"],
    [parse_date("2030-01-02"), parse_date("2030-01-15")],
    [1.078, 1234.5],
    [0.25, 0.5],
]
SEMICOLONS = CSV.replace(",", ";").replace(".", ",")
FORMS = {
    "plain": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.encode("utf-16"),
    "UTF-32": CSV.encode("utf-32"),
    "Windows-1252": CSV.encode("cp1252"),
    "decomposed letters": CSV.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CSV.encode()),
    "bz2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode("utf-16")),
    "CR LF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "semicolons and decimal commas": "sep=;\n" + SEMICOLONS,
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "quoted decimal commas": '"' + SEMICOLONS.replace(";", '","').replace("\n", '"\n"')[:-1],
    "grouped with points": SEMICOLONS.replace("1234", "1.234"),
    "aligned with blanks": CSV.replace(",", "   "),
    "blanks after commas": CSV.replace(",", ", "),
    "title": "Survey of 2 bodies,2029-12-01,,\n\n" + CSV,
    "empty rows": CSV.replace("\n", "\n,,,\n\n"),
    "trailing delimiters": CSV.replace("\n", ",\n"),
    "repeated header": CSV.replace("\nB", f"\n{HEADER}B"),
    "remarks": "# made up\n" + CSV + "# the end\n",
    "upper case and square brackets": " NAME ,When,SIZE [KM],E [-]\n" + ROWS,
    "unit after an underscore": "name,when,size_km,e\n" + ROWS,
    "row of units": "name,when,size,e\n,UTC,km,-\n" + ROWS,
    "units in the cells": CSV.replace(" (km)", "")
    .replace("78,", "78 km,")
    .replace("4.5", "4500 m"),
    "day first": CSV.replace("2030-01-02", "02/01/2030").replace("2030-01-15", "15/01/2030"),
    "month first": CSV.replace("2030-01-02", "1/2/2030").replace("2030-01-15", "1/15/2030"),
    "named months": CSV.replace("2030-01-02", "2 Jan 2030"),
}


def read(path, content=None):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    name, when, size, e = map(read_table(path).column, ["name", "when", "size", "e"])
    return [name.text(), *(x.tolist() for x in (when.dates(), size.numbers("km"), e.numbers()))]


@pytest.fixture(params=["at once", "row by row"])
def table(request, tmp_path, monkeypatch):
    """A path. Every table must read the same by the way that irregular ones take."""
    if request.param == "row by row":
        monkeypatch.setattr(tables, "gather_regular", lambda *_: None)
    return tmp_path / "table.csv"


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_however_it_was_saved(table, form):
    assert read(table, FORMS[form]) == EXPECTED


@given(
    st.text('#*,; \n1aZe.-="{üé°\u00a0Š–µ³€小Ц', max_size=600),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
)
def test_an_encoding_is_never_mistaken_for_another(content, encoding):
    saved = content.encode(encoding, "ignore")
    if encoding == "cp1252" and not saved.isascii():
        assume(saved.decode(errors="ignore").encode() != saved)  # then it is no UTF-8
    assert text.as_utf8(saved, MODELS) == saved.decode(encoding).encode()


def test_a_workbook_reads_the_same_as_text(table):
    book = openpyxl.Workbook()
    book.active.append(["Notes come first"])
    sheet = book.create_sheet()
    for row in (["Survey"], [], HEADER.strip().split(",")):
        sheet.append([None, *row])
    sheet.append([None, "Müller 1", datetime.date(2030, 1, 2), 1.078, "0,25"])
    sheet.append([None, "B", "15 Jan 2030", 1234.5, "0,5"])
    book.save(table)
    assert read(table) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CSV.replace("2030-01-", "01/").replace("02,", "02/2030,").replace("15,", "03/2030,"),
            "line 2, column 'when': .* ambiguous in its day and month",
        ),
        (CSV.replace("1234.5", '"1,234"'), "line 3, .* ambiguous; write 1234 or 1.234"),
        (SEMICOLONS.replace("1234,5", "1.234"), "line 3, .* ambiguous; write 1234 or 1,234"),
        (CSV.replace("0.5", "0,5"), "line 3: 5 cells where 4"),
        (CSV.replace("1234.5,", ""), "line 3: 3 cells where 4"),
        (CSV + "Source: a survey\n", "line 4: 1 cells where 4 .* #"),
        (CSV.replace("\nB", "\n\nB").replace("0.5", "#N/A"), "line 4, column 'e': .* missing"),
        (CSV.replace("0.5", "inf"), "line 3, column 'e': 'inf' is not a finite"),
        (CSV.replace("M", '"M').replace("B", 'B"'), "line 2: is a quote left open"),
        (CSV.replace("(km)", "(kg)"), "does not measure"),
        (CSV.replace("when", "e"), "add a column 'when'; the header has: name, e"),
        (ROWS, "line 1: the data has no header"),
        (HEADER, "no rows of data"),
        (bytes(range(256)), "not a text file"),
        (CSV.encode("utf-16-be"), "not a text file; save it as text in UTF-8"),
        (lzma.compress(CSV.encode())[:-20], "cannot read"),
        (b"PK\x03\x04 and no more", "as an .xlsx workbook"),
        (gzip.compress(CSV.encode(), mtime=0)[:-12] + bytes(4), "cannot read"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(table, content, message):
    with pytest.raises(InputError, match=message):
        read(table, content)


@pytest.mark.parametrize("name", ["#3", "Total"])
def test_a_row_is_not_left_out_in_silence(table, name):
    with pytest.warns(ScenarioWarning, match="line 4: 1 row"):
        assert read(table, f"{CSV}{name},2030-01-01,1,2") == EXPECTED


@given(st.text('ab1.,;\t"\n #-()', max_size=40))
def test_any_text_gives_a_table_or_an_input_error(content):
    try:
        table = parse_table(f"a,b\n{content}".encode(), MODELS, None, ["a", "b"])
        assert len(table.column("a").numbers()) == len(table)
    except InputError:
        pass


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")
def test_a_scenario_reads_the_same_however_it_was_saved(tmp_path, encoding):
    plain = 'epoch = "2030-01-01T00:00:00"\n' + (MODELS / "leo-to-geo.toml").read_text()
    typed = plain.replace('"2030-01-01T00:00:00"', "2030-01-01").replace(" deg", "°")
    (tmp_path / "a.toml").write_text(plain)
    (tmp_path / "b.toml").write_text(typed.replace(" =", "\u00a0="), encoding, newline="\r")
    assert rdvopt.load(tmp_path / "b.toml") == rdvopt.load(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("line", "cure"),
    [("a = 7 km", "in quotes"), ("e = 0,5", "decimal point"), ("a = “7 km”", "straight quotes")],
)
def test_a_slip_in_toml_gets_its_cure(tmp_path, line, cure):
    (tmp_path / "a.toml").write_text(f"b = 1\n{line}\n", "utf-8")
    with pytest.raises(InputError, match=f"line 2.*{cure}"):
        text.read_toml(tmp_path / "a.toml")


def test_an_oversized_file_is_refused_unread_even_if_packed(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(text.MAX_TOML_BYTES + 1)
    (tmp_path / "packed").write_bytes(2 * gzip.compress(bytes(text.MAX_TOML_BYTES), 1))
    (tmp_path / "xz").write_bytes(lzma.compress(bytes(text.MAX_TOML_BYTES + 1), preset=0))
    for name in ("big", "packed", "xz"):
        with pytest.raises(InputError, match="limit of 20 MB"):
            rdvopt.load(tmp_path / name)
