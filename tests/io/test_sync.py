"""PoPoolation's sync files."""

import gzip

import pytest

from wfcore import Samples

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SITES = "2L\t5\tT\t0:7:0:3:0:0\t0:6:0:4:0:0\n2L\t9\ta\t1:0:8:0:0:0\t.:.:.:.:.:.\n"
CLEAN = Samples([0, 10], [[3, 4], [8, 0]], [[10, 10], [9, 0]], ["2L:5", "2L:9"], pool_sizes=50)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "data").write_bytes(gzip.compress(text.encode()))
        return Samples.read(tmp_path / "data", **{"times": [0, 10], "pool_sizes": 50} | options)

    return read


@pytest.mark.parametrize(
    "text", [SITES, SITES.rstrip(), SITES.replace("\t", ";"), f"# note\n\n{SITES}\n"]
)
def test_reads_are_counted(read, text):
    data = read(text)
    assert data == CLEAN
    assert (data.alleles, data.positions.tolist(), data.skipped) == (("G", "C"), [5, 9], {})


def test_the_counted_base_and_what_is_left_out(read):
    sites = ["A 2:9:0:1:3:4", "G 9:2:0:0:0:0", "C 0:9:0:0:0:0", "C 1:9:1:0:0:0"]
    sites += ["T 0:9:0:0:0:0", "T 1:9:1:0:0:0", "A 0:0:0:0:5:0"]
    text = "".join(f"X {k} {site}\n" for k, site in enumerate(sites))
    with pytest.warns(UserWarning, match="skipped .*reads of a third base: 2"):
        data = read(text, times=[0])
    assert data.alleles == ("T",) * 4
    assert data.counts.ravel().tolist() == [9, 2, 9, 9]
    assert data.sizes.ravel().tolist() == [11, 11, 9, 10]
    assert data.skipped == {
        "sites with no second base": 2,
        "sites whose second and third bases tie": 1,
        "reads of a third base": 2,
        "reads of N": 3,
        "reads of a deletion": 4,
    }


@pytest.mark.parametrize(
    "header", ["chr pos ref T10_R1 T0_R2", "#chr\tpos\tref base\tR1.F10\tR2 F0"]
)
def test_a_header_names_times_and_replicates(read, header):
    data = read(f"{header}\n{SITES}", times=None)
    assert (data.times.tolist(), data.replicates) == ([0, 10], ("R1", "R2"))
    assert data.counts[0].tolist() == [[0, 3], [4, 0]]
    assert "the times are from the header" in str(data.source)
    assert read(f"{header}\n{SITES}", replicates=["a", "a"]) == CLEAN


def test_what_could_change_the_answer_is_warned_of(read):
    with pytest.warns(UserWarning, match="without pool_sizes="):
        read(SITES, pool_sizes=None)
    with pytest.warns(UserWarning, match="some pools have one time.*replicates="):
        read(SITES, times=[0, 0])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SITES, {"times": None}, "must be 2 times, one for each pool in .*, got none"),
        (SITES, {"pool_sizes": [1, 2, 3]}, "pool_sizes= .* each of 2 samples"),
        (SITES, {"dates": {}, "individuals": ["a"]}, "individuals= .* a sync file"),
        (SITES[:-4], {}, "line 2: pool 2 must be six numbers"),
        (SITES[:-13], {}, "line 2: the line is cut short .* 4 of 5 columns"),
        (SITES.replace("0:7", "x:7"), {}, "line 1: pool 1 must be six numbers"),
        (SITES.replace("\t9", "\t9.5"), {}, "line 2: the position must be a whole number"),
        (SITES.replace("\t5", "\tx"), {}, "line 1: the position must be a whole number"),
        ("chr pos ref a\n" + SITES, {}, "line 1: the header has 4 columns, but line 2 has 5"),
    ],
)
def test_faults_are_refused_by_place_and_cause(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)
