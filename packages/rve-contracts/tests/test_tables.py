import csv

import numpy as np
import openpyxl
import pytest

from rve_contracts import InputError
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
    "extra": CLEAN.replace("\n", ',"x, y"\n').encode(),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_as_people_save_it(name, tmp_path):
    (tmp_path / "t.csv").write_bytes(SAVED[name])
    table = read_loads(tmp_path / "t.csv")
    assert np.array_equal(table.F, F)
    assert table.path.tolist() == [0, 1, 0]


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
        (CLEAN.replace("0.25", "1e999"), "row 2: F holds NaN or an infinity"),
        (CLEAN.replace("0.9", "-0.9"), "row 3: det F is -0.9"),
        (CLEAN.replace(".", ","), "row 2 has 12 values.*decimal commas"),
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
        f"{HEADER};P11;=x;t\n1,5;0;0;0;1;0;0;0;1;7;=1+1;-0,5".replace(",F", ";F")
    )
    write_table(
        tmp_path / "o.csv", *read_loads(tmp_path / "t.csv").beside({"P11": np.array([1 / 3])})
    )
    header, row = csv.reader((tmp_path / "o.csv").read_text().splitlines())
    assert header[9:] == ["P11_input", "'=x", "t", "P11"]
    assert row[9:] == ["7", "'=1+1", "-0.5", repr(1 / 3)]
