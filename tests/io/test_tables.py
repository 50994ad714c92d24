"""Tables of counts: what a reader takes, what it leaves, and what it says of both."""

import bz2
import gzip
import lzma
import pickle
import struct
import zlib

import pandas as pd
import pytest

from wfcore import Samples
from wfcore.io.tables import limits

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::ResourceWarning")

LONG = "locus,time,count,size\na,0,1,10\na,5,4,10\nb,0,2,10\nb,5,7,10\n"
CLEAN = Samples([0, 5], [[1, 4], [2, 7]], 10, ["a", "b"])
BYTES = LONG.encode()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Samples.read(path, **options)

    return read


def with_column(title, cells, table=LONG):
    rows = zip(table.splitlines(), [title, *cells.split()], strict=True)
    return "".join(f"{row},{cell}\n" for row, cell in rows)


def test_the_record_says_what_was_taken_and_left(read, tmp_path):
    data = read("Counts\n" + with_column("Depth", "3 4 5 6"), ago=True, generation_time=2)
    assert str(data.source).splitlines() == [
        f"read {tmp_path / 'table'}: a table with a row for each sample",
        "  columns: count = 'count'; size = 'size'; time = 'time'; locus = 'locus'",
        "  not used: 'Depth'",
        "  samples: 4 rows of 2 loci",
        "  times: 2 from 5 to 0, counting back from 5; at 2 to a generation, generations 0 to 2.5",
        "  note: the header is line 2",
    ]
    blocks = Samples.read_blocks(tmp_path / "table", block_size=1, ago=True, generation_time=2)
    assert [block.source for block in blocks] == [data.source] * 2
    assert pickle.loads(pickle.dumps(data)).source == data.source
    assert CLEAN.source is None


def test_columns_can_be_named(read):
    columns = {"locus": "gene", "time": "T", "count": "alt", "size": "depth"}
    table = LONG.replace("locus,time,count,size", "Gene,t,alt,Depth (copies)")
    assert read(table, columns=columns) == CLEAN
    frame = pd.DataFrame({"gene": [*"aabb"], "t": [0, 5] * 2, "alt": [1, 4, 2, 7], "depth": 10})
    assert Samples.from_frame(frame, columns=columns) == CLEAN
    wide = "gene,late,early,of late,of early\na,4,1,10,10\nb,7,2,10,10\n"
    columns = {"count": ["early", "late"], "size": "of early+of late"}
    assert read(wide, times=[0, 5], columns=columns) == CLEAN
    assert read(with_column("count", "0 0 0 0"), columns={"count": "3"}) == CLEAN


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"gene": "locus"}, "a role in columns= .* must be one of 'locus'"),
        ({"locus": "gene"}, "has no column 'gene'.*It has 'locus', 'time'"),
        ({"time": "when"}, "no header with the titles .*'when'"),
        ({"date": "time"}, "names 'date', but .* that role is 'time'"),
        ({"locus": "locus", "ignore": "locus"}, "names one column .* twice"),
        ({"time": ["time", "locus"]}, "must name one column as time"),
    ],
)
def test_a_wrong_name_of_a_column_is_refused(columns, message, read):
    with pytest.raises(ValueError, match=message):
        read(LONG, columns=columns)


@pytest.mark.parametrize(
    ("table", "title"),
    [
        ("locus,allele,time,count,size\na,A,0,3,10\na,T,0,7,10\n", "allele"),
        ("locus,cage,time,count,size\na,1,0,3,10\na,2,0,7,10\n", "cage"),
        ("locus,vial,time,count,size\na,x,0,3,10\na,y,1,7,10\na,x,2,3,10\n", "vial"),
        ("locus,pop,time,count,size\na,x,0,3,10\na,y,1,7,10\n", "pop"),
        ("gene,time,count,size\na,0,1,10\na,5,2,10\nb,1,3,10\nb,6,4,10\n", "gene"),
        ("marker,time,count,size\n7,0,1,10\n7,5,2,10\n8,6,3,10\n8,9,4,10\n", "marker"),
        ("gene,time,count,size\n0,0,1,10\n0,5,2,10\n1,6,3,10\n", "gene"),
        ("gene,time,count,size\n1.1,0,1,10\n1.1,5,2,10\n2.1,6,3,10\n", "gene"),
        ("gene,time,count,size\na,0,1,10\n7,6,3,10\n", "gene"),
    ],
)
def test_rows_that_differ_are_not_merged_in_silence(table, title, read):
    with pytest.warns(UserWarning, match=f"differ in '{title}'.*--column locus=.*ignore={title}"):
        assert len(merged := read(table)) == 1
    assert read(table, columns={"ignore": title}) == merged
    locus = ["locus", title] if "locus" in table else title
    assert len(read(table, columns={"locus": locus})) == 2


def test_rows_that_differ_far_apart_are_found(read):
    table = "locus,allele,time,count,size\n" + "".join(f"L{k},A,0,1,2\n" for k in range(30_000))
    with pytest.warns(UserWarning, match="differ in 'allele'"):
        read(table + "L0,T,0,1,2\n")


def test_columns_that_change_nothing_raise_no_warning(read):
    for title, cells in {"allele": "A A T T", "freq": ".1 .4 .2 .7", "site": "x y x y"}.items():
        assert read(with_column(title, cells)) == CLEAN
    assert read("time,count,size,freq\n0,1,10,0.1\n5,4,10,0.4\n").counts.tolist() == [1, 4]
    pooled = read('"",time,count,size\n1,0,1,10\n2,0,4,10\n')
    assert pooled.source.notes == ["rows that are pooled with another of their locus and time: 1"]


@pytest.mark.parametrize(
    "table",
    [
        '"locus" "time" "count" "size"\n"3" "a" 0 1 10\n"4" "a" 5 4 10\n"8" "b" 0 2 10\n'
        '"9" "b" 5 7 10\n',
        "time\tcount\tsize\tlocus\tnote\n1\t0\t1\t10\ta\t\n2\t5\t4\t10\ta\tx\n3\t0\t2\t10\tb\t\n"
        "4\t5\t7\t10\tb\t\n",
        '"","gene","d1","n1","d2","n2"\n"1","a",1,10,4,10\n"2","b",2,10,7,10\n',
        "Unnamed: 0,gene,d1,n1,d2,n2\n0,a,1,10,4,10\n1,b,2,10,7,10\n",
        '"gene" "d1" "n1" "d2" "n2"\n"1" "a" 1 10 4 10\n"2" "b" 2 10 7 10\n',
        "d1 n1 d2 n2\na 1 10 4 10\nb 2 10 7 10\n",
        '"","d1","n1","d2","n2"\n"a",1,10,4,10\n"b",2,10,7,10\n',
    ],
)
def test_row_names_are_read_as_r_means_them(table, read):
    assert read(table, times=[0, 5] if "d1" in table else None) == CLEAN


def test_a_short_header_or_row_that_may_shift_the_columns_warns(read):
    with pytest.warns(UserWarning, match="one cell short"):
        read("time,count,size\n0,1,10,10\n5,4,10,10\n")
    with pytest.warns(UserWarning, match="line 3: the row is shorter"):
        read("time count size depth\n0 1 10 30\n5 10 30\n")
    with pytest.warns(UserWarning, match="skipped rows above the header: 1"):
        read("c,0,1,10\n" + LONG)


@pytest.mark.parametrize("titles", ["gene,effect", "snp,rsid"])
def test_two_candidates_for_the_names_are_said(titles, read):
    table, second = f"{titles},d1,n1\na,x,1,10\n", titles.split(",")[1]
    with pytest.warns(UserWarning, match="may be the locus.*--column locus="):
        assert read(table, times=[0]).loci == ("a",)
    assert read(table, times=[0], columns={"locus": second}).loci == ("x",)


@pytest.mark.parametrize("header", ["d3 n3 d2 n2 d1 n1", "d2 n2 d1 n1 d3 n3"])
def test_pairs_out_of_order_are_said(header, read):
    table = f"ID {header}\na 1 9 2 9 3 9\n"
    with pytest.warns(UserWarning, match=r"times go with d1 d2 d3.*count=d1\+d2\+d3"):
        read(table, times=[0, 1, 2])
    data = read(table, times=[0, 1, 2], columns={"count": header.split()[::2]})
    assert data.counts.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("comment", [" # checked", "# a, b", ',# 5" tube', "\t#redo"])
def test_a_comment_may_end_a_row(comment, read):
    for separator in ", ":
        data = read(LONG.replace("4,10", f"4,10{comment}").replace(",", separator))
        assert data == CLEAN
        assert data.source.notes == ["comments at the ends of rows are left out"]
    assert read(LONG.replace("size", "size # copies")) == CLEAN


def test_a_hash_in_a_name_is_no_comment(read):
    names = ("clone #3", "clone # 4", "7#1", "x#y", "a # b")
    table = "time,count,size,locus\n" + "".join(f"0,1,2,{name}\n" for name in names[:-1])
    assert read(table + '0,1,2,"a # b" # quoted\n').loci == names


@pytest.mark.parametrize("error", ["#DIV/0!", "#NAME?", "#¡VALOR!"])
def test_a_spreadsheets_error_at_the_start_of_a_row_is_no_comment(error, read):
    with pytest.raises(ValueError, match="line 3: time must be a number"):
        read(f"time,count,size\n0,1,10\n{error},3,10\n20,5,10\n")


def test_a_row_whose_first_value_starts_with_a_hash_is_counted(read):
    with pytest.warns(UserWarning, match="rows that start with #: 1"):
        assert read("time,count,size\n0,1,10\n#NV,3,10\n20,5,10\n").times.tolist() == [0, 20]


def bgzip_block(data):
    body = zlib.compress(data, wbits=-15)
    head = bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack("<H", len(body) + 25)
    return head + body + struct.pack("<II", zlib.crc32(data), len(data))


@pytest.mark.parametrize("compress", [lambda b: bz2.compress(b, 1), lzma.compress, gzip.compress])
def test_compressed_streams_are_read_whole_or_refused(compress, read):
    first, second = compress(BYTES[:40]), compress(BYTES[40:])
    assert read(compress(BYTES)) == read(first + second) == read(first + bytes(4) + second) == CLEAN
    for damaged in (first + second[:-5], first + second[:3], first + b"?" + second[1:], first[:20]):
        with pytest.raises(ValueError, match="cut short or damaged"):
            read(damaged)


def test_other_compression_is_refused_by_name(read):
    assert read(bgzip_block(BYTES) + bgzip_block(b"")) == CLEAN
    for content, message in {
        bgzip_block(BYTES[:40]): "lacks bgzip's end-of-file marker",
        b"\x28\xb5\x2f\xfd" + BYTES: "with zstd",
        gzip.compress(gzip.compress(BYTES)): "holds a file compressed with gzip",
        gzip.compress(bytes(257) + b"ustar\0" + BYTES): "with tar",
    }.items():
        with pytest.raises(ValueError, match=message):
            read(content)


def test_pandas_types():
    frame = pd.DataFrame(
        {"locus": [*"aabb"], "time": [0, 5] * 2, "count": [1, 4, 2, 7], "size": 10}
    )
    for changed in (
        frame.set_axis(pd.Index([3, 5, 7, 9], dtype="Int64")),
        frame.astype(
            {"locus": "category", "time": "Float32", "count": "UInt8", "size": "category"}
        ),
        frame.assign(kept=pd.array([True, None, False, True], "boolean"), more=[[1], [1], [], []]),
        frame.assign(time=pd.to_timedelta(frame.time, unit="D")),
    ):
        assert Samples.from_frame(changed) == CLEAN
    with pytest.raises(ValueError, match="count must be a number, got True"):
        Samples.from_frame(frame.assign(count=pd.array([True] * 4, "boolean")))


def test_each_limit_is_named(read):
    def refused(content, limit, **options):
        with pytest.raises(ValueError, match=f"the limit of {limit:,}"):
            read(content, **options)

    refused(LONG + "x" * (limits.MAX_LINE + 1), limits.MAX_LINE)
    refused(gzip.compress(b"1" * (limits.MAX_LINE + 10**5), 1), limits.MAX_LINE)
    refused("ID," + "d1,n1," * 500_000, limits.MAX_COLUMNS)
    refused("ID " + "d1 n1 " * 500_000, limits.MAX_COLUMNS)
    refused(LONG.replace("4,10", "4,3e9"), limits.MAX_COPIES)
    rows = "".join(f"L{k // 3},{k},1,2\n" for k in range(15_000))
    refused("locus,time,count,size\n" + rows, limits.MAX_SPARSE_SAMPLES)


def test_large_positions_are_kept_or_refused(read):
    table = "chr,pos,time,count,size\n1,{},0,1,2\n"
    assert read(table.format(4_400_000_000)).positions.tolist() == [4_400_000_000]
    with pytest.raises(ValueError, match="pos must be below"):
        read(table.format(10**19))
