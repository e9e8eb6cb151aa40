import csv

import numpy as np
import openpyxl
import pytest

from rve_contracts import InputError
from rve_contracts.files.text import decode
from rve_contracts.histories import as_history
from rve_contracts.numerals import numbers
from rve_contracts.tables import LOAD_COLUMNS, read_loads, write_table

HEADER = ",".join(LOAD_COLUMNS)
CLEAN = (
    f"path,{HEADER}\na,1.1,0.25,0,0,1,0,0,0,1\nb,1,0,0,-0.5,1,0,0,0,0.9\na,1.2,0,0,0,1,0,0,0,1\n"
)
F = np.array([line.split(",")[1:] for line in CLEAN.split()[1:]], float).reshape(3, 3, 3)
SAVED = {
    "clean": CLEAN.encode(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": ("Größe µ\n\n" + CLEAN).replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "headers": CLEAN.replace("F", " f_").replace("path", "Path").encode(),
    "blank rows": CLEAN.replace("\n", "\n,,,\n\n").encode(),
    "reversed": "\n".join(",".join(row.split(",")[::-1]) for row in CLEAN.split()).encode(),
    "units": CLEAN.replace("\n", "\n" + ",[-]" * 9 + "\n", 1).encode(),
    "units in the header": CLEAN.replace("F11", "F11 (mm/mm)").encode(),
    "footer": (CLEAN + "\nEnd of data\n").encode(),
    "header again": CLEAN.replace("\nb", f"\npath,{HEADER}\nb").encode(),
    "minus sign": CLEAN.replace("-", "\u2212").encode(),
    "extra": CLEAN.replace("\n", ',"x, y"\n').encode(),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_as_people_save_it(name, tmp_path):
    (tmp_path / "t.csv").write_bytes(SAVED[name])
    table = read_loads(tmp_path / "t.csv")
    assert np.array_equal(table.F, F)
    assert table.path.tolist() == [0, 1, 0]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("text", ["°C ± [cell] ‰ –\n", "µm/m ß\n", "Prüfzeit;N/mm²\n0;1\n"])
def test_short_text_with_symbols_is_decoded(text, encoding):
    assert decode(text.encode(encoding), "text") == text


def test_workbooks_and_arrays(tmp_path):
    book = openpyxl.Workbook()
    for row in (["My loads"], [], LOAD_COLUMNS, *F.reshape(3, 9).tolist()):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    np.save(tmp_path / "t.npy", F)
    for name in ("t.xlsx", "t.npy"):
        table = read_loads(tmp_path / name)
        assert np.array_equal(table.F, F)
        assert table.path.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (CLEAN.replace("F23", "G23"), "no column F23"),
        (CLEAN.replace("path", "f_11"), "F11 appears twice"),
        (CLEAN.replace("0.25", "nan"), "row 2: F12 is 'nan'"),
        (CLEAN.replace("0.25", "1e999"), "row 2: F12 is '1e999'"),
        (CLEAN.replace("0.9", "-0.9"), "row 3: det F is -0.9"),
        (CLEAN.replace(".", ","), "row 2 has 12 values.*decimal commas"),
        (CLEAN.replace("1.2", '"1,200"'), "row 4: F11 is '1,200', whose comma"),
        (CLEAN.replace("\n", "\n" + ",%" * 9 + "\n", 1), "F11 .%. has a unit"),
        (CLEAN.replace("\n", "\na" + ",nan" * 9 + "\n", 1), "row 2: F11 is 'nan'"),
        (CLEAN.replace("\nb", "\nsecond half\nb"), "row 3: F11 is empty"),
        (CLEAN + "again\n" + CLEAN, "second table starts at row 7"),
        (CLEAN[:-6], "row 4: F31 is empty or cut off"),
        (CLEAN.replace("\nb", "\n"), "row 3: path is empty"),
    ],
)
def test_a_bad_table_names_the_row_and_the_cause(text, words, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=f"t.csv: .*{words}"):
        read_loads(tmp_path / "t.csv")


def test_what_goes_out_is_exact_and_inert(tmp_path):
    (tmp_path / "t.csv").write_text(
        f"{HEADER};P11;=x;time;nodes\n1,5;0;0;0;1;0;0;0;1;7;=1+1;-0,5;1,5".replace(",F", ";F")
    )
    write_table(
        tmp_path / "o.csv", *read_loads(tmp_path / "t.csv").beside({"P11": np.array([1 / 3])})
    )
    header, row = csv.reader((tmp_path / "o.csv").read_text().splitlines())
    assert header[9:] == ["P11_input", "'=x", "time", "nodes", "P11"]
    assert row[9:] == ["7", "'=1+1", "-0.5", "1,5", repr(1 / 3)]


@pytest.mark.parametrize(
    ("cells", "marks", "values"),
    [
        (["999", "1,240"], ".", [999, 1240]),
        (["999.5", "1,240.5", "1,240,000"], "", [999.5, 1240.5, 1240000]),
        (["999", "1.240"], ",", [999, 1240]),
        (["1.240,5", "1\u202f240,5", "0,5"], "", [1240.5, 1240.5, 0.5]),
        (["1'240.5"], "", [1240.5]),
        (["0,5", "1,240"], ".", [0.5, 1.24]),
        (["1,000", "1,240"], "", [1, 1.24]),
        (["1", "1,125", "2"], "", [1, 1.125, 2]),
        (["1", "1.240"], "", [1, 1.24]),
        (["999", "1,241"], "", None),
        (["999", "1.050"], "", None),
        (["999", "1.050"], ".", [999, 1.05]),
        (["999", "1,241"], ",", None),
        (["0", "1,000", "2,000"], "", None),
        (["1,240"], ",.", None),
    ],
)
def test_a_comma_is_read_as_the_file_uses_it(cells, marks, values):
    if values:
        assert numbers("x", cells, range(9), marks).tolist() == values
    else:
        with pytest.raises(InputError, match="decimals or thousands"):
            numbers("x", cells, range(9), marks)


def test_other_columns_keep_their_text_and_their_unit(tmp_path):
    (tmp_path / "t.csv").write_text(
        f'{HEADER},nodes,time\n{"-," * 10}s\n1.1,0,0,0,1,0,0,0,1,"1,5","1,240"'
    )
    table = read_loads(tmp_path / "t.csv")
    header, columns = table.beside({})
    assert (header[9:], columns[9:]) == (["nodes [-]", "time [s]"], [["1,5"], ["1,240"]])
    assert as_history(table, True).time.tolist() == [1240]


def test_a_huge_table_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "t.csv").open("wb") as file:
        file.truncate(3 * 10**9)
    with pytest.raises(InputError, match=r"t\.csv: holds 3\.0 GB; the limit is 1 GB"):
        read_loads(tmp_path / "t.csv")
