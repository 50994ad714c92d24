"""Counts and dates in workbooks."""

import zipfile
from datetime import date

import openpyxl
import pytest
from files import vcf

from wfcore import Samples

pytestmark = pytest.mark.filterwarnings("error")

HEADER = ["locus", "time", "count", "size"]
COUNTS = [["Counts, 2020"], [], HEADER, ["1 a", 0, 1, 4], ["1 a", 1.125, 2, 4]]


@pytest.fixture
def saved(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()  # its first sheet stays empty
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_the_only_filled_sheet_is_read(saved):
    data = Samples.read(saved(counts=COUNTS))
    assert data == Samples([0, 1.125], [[1, 2]], 4, ["1 a"])
    assert "is 'counts'" in str(data.source)


def test_several_sheets_are_never_guessed_between(saved, tmp_path):
    days = [["sample", "date"], ["a", date(2020, 12, 31)], ["b", date(2021, 1, 2)]]
    path = saved(counts=COUNTS, days=days)
    for name in (path, f"{path}#other"):
        with pytest.raises(ValueError, match=r"sheets 'counts', 'days': name one.*xlsx#counts"):
            Samples.read(name)
    (tmp_path / "calls").write_text(vcf("0/1 1/1", names="a b"))
    data = Samples.read(tmp_path / "calls", dates=f"{path}#days")
    assert data == Samples([0, 2], [[1, 2]], 2, ["rs1"])


def test_a_formula_gives_its_saved_value(saved, tmp_path):
    path = saved(counts=[HEADER, ["a", 0, "=1+2", 4], ["a", 5, "#N/A", 4]])
    with pytest.raises(ValueError, match="cell C2: the formula has no saved value"):
        Samples.read(path)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, content.replace(b"<v></v>", b"<v>3</v>"))
    assert Samples.read(tmp_path / "new.xlsx") == Samples([0, 5], [[3, 0]], [4, 0], ["a"])


def test_errors_and_dates_in_the_wrong_place(saved):
    with pytest.raises(ValueError, match="cell D2: it has the error #DIV/0!"):
        Samples.read(saved(counts=[HEADER, ["a", 0, 1, "#DIV/0!"]]))
    with pytest.raises(ValueError, match="line 2: count must be a number, got '2020-01-04"):
        Samples.read(saved(counts=[HEADER, ["a", 0, date(2020, 1, 4), 4]]))
    with pytest.warns(UserWarning, match="line 2: .* turns a name such as SEPT2 into a date"):
        Samples.read(saved(counts=[HEADER, [date(2020, 9, 2), 0, 1, 4]]))


def test_a_workbook_that_is_cut_short_is_refused(saved):
    path = saved(counts=COUNTS)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match=r"book\.xlsx is cut short"):
        Samples.read(path)
