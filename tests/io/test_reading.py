"""Counts from files and frames, tidy or as people save them."""

import gzip
import lzma
import sys

import numpy as np
import pandas as pd
import pytest
from files import vcf

from wfcore import Samples

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::ResourceWarning")

TIMES = [0, 1380.5, 3260]
CLEAN = Samples(TIMES, [[0, 1, 15], [3, 0, 7]], [[10, 22, 2000], [10, 0, 20]], ["NA", "sé"])
LONG = """locus,time,count,size
NA,0,0,10
sé,0,3,10
NA,1380.5,1,22
sé,1380.5,NA,NA
NA,3260,15,2000
sé,3260,7,20
"""
WIDE = "ID,d1,n1,d2,n2,d3,n3\nNA,0,10,1,22,15,2000\nsé,3,10,NA,NA,7,20\n"
DATES = {"a": 4328, "b": 2215.5, "c": 2215.5}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def by_line(change):
    return lambda text: "".join(f"{change(line.split(','))}\n" for line in text.splitlines())


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


HABITS = {
    "clean": str,
    "bom": lambda text: text.encode("utf-8-sig"),
    "excel unicode": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "decimal comma": lambda text: text.replace(",", ";").replace(".", ","),
    "aligned": by_line(lambda cells: "  " + " \t ".join(cells)),
    "quoted": by_line(lambda cells: ", ".join(f'"{cell}"' for cell in cells)),
    "names last": by_line(lambda cells: ",".join([*cells[1:], cells[0]])),
    "more columns": by_line(lambda cells: ",".join(["", *cells, "note", ""])),
    "capitals": header(str.upper),
    "commented header": header("#".__add__),
    "title": lambda text: 'Count and size over time\nRows,2\n# a 5" id d1 n1\n\n' + text,
    "title in latin-1": lambda text: "# Steinrücken\n".encode("latin-1") + text.encode(),
    "empty rows": lambda text: text.replace("\n", '\n,,,\n \n# a "note\n'),
    "accents apart": lambda text: text.replace("é", "e\u0301", 1),
    "spellings": lambda text: text.replace(",10", ",1.0e1").replace("2000", '"2,000"'),
}


@pytest.mark.parametrize("habit", HABITS)
def test_a_table_as_people_save_it_is_the_clean_one(habit, saved):
    change = HABITS[habit]
    assert Samples.read(saved(change(LONG))) == CLEAN
    assert Samples.read(saved(change(WIDE)), times=TIMES) == CLEAN
    dates = "Name,Years BP\nother,x\na,4328\nb,2215.5\nc,2215.5\n"
    dates = saved(change(dates), "dates")
    data = Samples.read(saved(vcf("0/1 1/1 0/0")), dates=dates, ago=True)
    assert data.times.tolist() == [0, 2112.5]


def test_rows_of_a_locus_may_lie_far_apart(saved):
    empty_samples = "NA,0,0,0\n" * 30_000  # more rows than are parsed at a time
    path = saved(LONG.replace("NA,1380.5", empty_samples + "NA,1380.5"))
    assert Samples.read(path) == CLEAN
    assert list(Samples.read_blocks(path, block_size=1)) == [CLEAN[:1], CLEAN[1:]]


def test_blocks_hold_the_loci_in_order(saved):
    path = saved("ID,d1,n1\n" + "".join(f"L{k},{k},9\n" for k in range(7)))
    blocks = list(Samples.read_blocks(path, times=[0], block_size=3))
    assert [block.counts.ravel().tolist() for block in blocks] == [[0, 1, 2], [3, 4, 5], [6]]
    assert blocks[1].loci == ("L3", "L4", "L5")
    with pytest.raises(ValueError, match="block_size must be at least 1"):
        next(Samples.read_blocks(path, times=[0], block_size=0))


@pytest.mark.parametrize(("loci", "times", "size"), [(2**16 + 5, 1, 2**16), (4101, 2**11, 2**12)])
def test_the_default_block_is_bounded_in_loci_and_in_bytes(loci, times, size, saved):
    rows = (f"L{k},{k % times},1,100000\n" for k in range(loci))  # 8 bytes for a count and a size
    path = saved("locus,time,count,size\n" + "".join(rows))
    assert [len(block) for block in Samples.read_blocks(path)] == [size, 5]


def test_the_last_block_counts_all_skipped_sites(saved):
    path = saved(vcf(*["0/1 0/1 0/0"] * 10_000, "C,G | 0/2 1/1 0/0"))
    with pytest.warns(UserWarning, match="skipped sites with several ALT alleles: 1") as caught:
        _, last = Samples.read_blocks(path, dates=DATES, ago=True, block_size=5000)
    assert (len(caught), last.skipped) == (1, {"sites with several ALT alleles": 1})


def test_dates_become_times(saved):
    path = saved("Time (years),Count,Size\n500,1,4\n2000,2,4\n500,3,4\n")
    assert Samples.read(path, ago=True, generation_time=5) == Samples([0, 300], [2, 4], [4, 8])
    assert Samples.read(path, ago=True, origin=2500).times.tolist() == [500, 2000]
    assert Samples.read(path, origin=500, generation_time=2).times.tolist() == [0, 750]


def test_places_name_the_loci_that_have_no_name(saved):
    data = Samples.read(saved("chr pos id d1 n1\n2 7 rs1 1 4\nX 9 . 2 4\n"), times=[0])
    assert (data.loci, data.chromosomes) == (("rs1", "X:9"), ("2", "X"))
    data = Samples.read(saved("chr,pos,time,count,size\n2,7,0,1,4\n2,9,0,2,4\n2,7,1,3,4\n"))
    assert (data.loci, data.positions.tolist()) == (("2:7", "2:9"), [7, 9])


def test_one_name_at_two_places_is_two_loci(saved):
    path = saved("chr,pos,locus,time,count,size\n1,5,a,0,1,4\n2,5,a,0,2,4\n1,5,a,9,3,4\n")
    with pytest.warns(UserWarning, match="the two places of 'a' count as two loci"):
        data = Samples.read(path)
    assert (data.counts.tolist(), data.chromosomes) == ([[1, 3], [2, 0]], ("1", "2"))


def test_populations_are_not_pooled_in_silence(saved):
    table = "locus,Pop,time,count,size\na,1,0,1,4\na,{},0,2,4\n"
    assert Samples.read(saved(table.format(1))).counts.tolist() == [[3]]
    with pytest.warns(UserWarning, match="differ in 'Pop', but count as samples of one"):
        Samples.read(saved(table.format(2)))


def test_falling_times_without_ago_warn(saved):
    assert Samples.read(saved(WIDE), times=[3260, 1879.5, 0], ago=True) == CLEAN
    with pytest.warns(UserWarning, match="reverses the sign"):
        Samples.read(saved(WIDE), times=[3260, 1879.5, 0])


@pytest.mark.parametrize(
    "table",
    ["time,count,size\n900,1,4\n50,2,4\n0,3,4\n", "Time (cal BP),count,size\n0,3,4\n900,1,4\n"],
)
def test_a_column_of_times_that_counts_back_warns_without_ago(table, saved):
    assert Samples.read(saved(table), ago=True).counts[[0, -1]].tolist() == [1, 3]
    with pytest.warns(UserWarning, match="reverses the sign"):
        Samples.read(saved(table))


def test_times_go_by_the_numbers_of_the_columns(saved):
    path = saved("ID,d1,n1,d10,n10,d2,n2\na,1,9,8,9,4,9\n")
    assert Samples.read(path, times=[0, 15, 60]).counts.tolist() == [[1, 4, 8]]
    with pytest.warns(UserWarning, match="times go with d1 d2 d10 in this order"):
        Samples.read(path, times=[0, 60, 15])


def test_frames(saved):
    options = {
        "keep_default_na": False,
        "na_values": dict.fromkeys(("count", "size", "d2", "n2"), "NA"),
    }
    long, wide = (pd.read_csv(saved(text), **options) for text in (LONG, WIDE))
    for frame in (long, long.convert_dtypes(), long.set_index(["locus", "time"]), long.astype(str)):
        assert Samples.from_frame(frame) == CLEAN
    for frame in (wide, wide.set_index("ID"), wide.set_index("ID").rename_axis(None)):
        assert Samples.from_frame(frame, times=TIMES) == CLEAN
    with pytest.raises(ValueError, match="frame, row 4: the count is above its size"):
        Samples.from_frame(long.replace(2000, 2))
    with pytest.raises(ValueError, match="frame must have the columns time, count and size"):
        Samples.from_frame(long.drop(columns="size"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# a\n\n" + LONG.replace("7,20", "21,20"), "line 9: the count is above its size"),
        (LONG.replace("3,10", "0.3,10"), "line 3: count must be a whole number"),
        (LONG.replace("3,10", "-3,10"), "line 3: count must be a whole number"),
        (LONG.replace("3,10", "3,"), "line 3: size must be given where count is"),
        (LONG.replace("sé,0", "sé,NA"), "line 3: time must be given"),
        (
            LONG.replace("sé,0", "sé,2020-01-05"),
            "line 3: time must be a number, as above, got '2020",
        ),
        (LONG.replace("sé,0", ",0"), "line 3: the locus has no name"),
        (LONG.replace("0.5,1", "0,5,1"), "line 4: the header has 4 cells, but this row has 5"),
        (LONG[:-4], "line 7: the header has 4 cells, but this row has 3"),
        (LONG.replace("sé,0", '"sé,0'), "line 3: a stray quotation mark"),
        (LONG + "Total,0,26,2062\n", "line 8: a row of totals"),
        (LONG + LONG, "line 8: time must be a number"),
        ("time;count;size\n0;1;2.000\n", "line 2: size 2.000 may be 2000 or have three decimals"),
        ("time;count;size\n0,5;1;2\n1.5;1;2", "line 3: time must be a number with the decimal"),
        ("time,count,count,size\n0,1,1,2\n", "each column once"),
        ("time,count,size\n", "has no loci"),
        ("when,count,size\n0,1,2\n", "has no header with the columns time"),
        (WIDE, r"times= \(--times\) must be 3 times"),
        (WIDE.replace("n2", "n4"), "one n for each d"),
        (gzip.compress(LONG.encode(), mtime=0)[:-9], "cut short"),
        (b"PK\x03\x04", "save the table as CSV"),
        ("", "is empty"),
    ],
)
def test_a_wrong_table_is_refused_by_line_and_cause(content, message, saved):
    with pytest.raises(ValueError, match=message):
        Samples.read(saved(content))


def test_what_is_in_doubt_is_said_and_can_be_settled(saved):
    path = saved("time;count;size\n1.250;1;2\n")
    assert [Samples.read(path, decimal=mark).times[0] for mark in ".,"] == [1.25, 1250]
    with pytest.warns(UserWarning, match="line 3: a name is not UTF-8"):
        assert Samples.read(saved(LONG.encode("cp1252"))) == CLEAN
    path = saved(LONG.replace("sé", "马").encode("gbk"))
    assert Samples.read(path, encoding="gbk").loci == ("NA", "马")
    with pytest.warns(UserWarning, match="'Sé' and 'sé' count as two loci"):
        Samples.read(saved(LONG.replace("sé", "Sé", 1)))
    with pytest.warns(UserWarning, match="no column named locus"):
        Samples.read(saved(LONG.replace("locus", "gene")))
    with pytest.warns(UserWarning, match="skipped rows that start with #: 3"):
        assert Samples.read(saved(LONG.replace("\nNA", "\n#NA"))).loci == ("sé",)


def test_dates_come_in_many_forms(saved):
    path, series = saved(vcf("0/1 1/1 0/0")), pd.Series(DATES | {"older": 9000})
    annotated = pd.DataFrame({"coverage": 3, "id": series.index, "date": series, "date_sd": 50})
    headless = saved("c 2215.5\nb 2215.5\na 4328\n", "dates")
    for dates in (series, series.to_frame(), annotated.reset_index(drop=True), headless):
        assert Samples.read(path, dates=dates, ago=True).times.tolist() == [0, 2112.5]
    for dates in (series.to_frame("MeanYBP"), series.to_frame("cal_BCE"), series.rename("kya")):
        with pytest.warns(UserWarning, match="reverses the sign of selection"):
            Samples.read(path, dates=dates)


@pytest.mark.parametrize(
    ("other", "title"),
    [
        ("Year first published", "Date mean in BP [or the average of a range]"),
        ("age_at_death", "BCE"),
        ("year_sequenced", "kya"),
        ("Date standard deviation in BP [sigma]", "date"),
        ("date [sd]", "date [mean]"),
    ],
)
def test_the_dates_are_told_from_other_years_and_ages(other, title, saved):
    dates = saved(f"id,{other},{title}\na,20,900\nb,30,100\nc,45,100\n", "dates")
    data = Samples.read(saved(vcf("0/1 1/1 0/0")), dates=dates, ago=True)
    assert data.times.tolist() == [0, 800]


def test_a_guess_at_the_column_of_dates_is_named(saved):
    dates = saved("id,period,coverage\na,Iron,1.5\nb,Iron,3\nc,Bronze,3\n", "dates")
    with pytest.warns(UserWarning, match="so 'coverage' is taken for it"):
        Samples.read(saved(vcf("0/1 1/1 0/0")), dates=dates, ago=True)


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ({"a": 1, "B": 2}, "no date for the sample 'b', though it has 'B', nor for 1"),
        (DATES | {"b": np.nan}, "the sample 'b' has no date"),
        ("id,date\na,1\nb,\nc,2\n", "line 3: the sample 'b' has no date"),
        ("id,date\na,1\nb,2\nc,2\na,3\n", "line 5: 'a' has two dates, 1 and 3"),
        ("id,date\na,1\nb,2,5\nc,2\n", "line 3: the table has 2 columns"),
        ("id,x,y\na,1,1\nb,2,2\nc,2,2\n", "one column of dates"),
        ("C,date\na,1\nb,2\n", "no date for the sample 'c'$"),
        (None, "give dates"),
    ],
)
def test_a_wrong_date_is_refused(dates, message, saved):
    dates = saved(dates, "dates") if isinstance(dates, str) else dates
    with pytest.raises(ValueError, match=message):
        Samples.read(saved(vcf("0/1 0/1 0/1")), dates=dates)


def test_a_table_needs_no_extra(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyvcf2", None)
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert Samples.read(saved(LONG)) == CLEAN
