"""PLINK's bed and EIGENSTRAT's geno."""

import gzip
import warnings
from pathlib import Path

import numpy as np
import pytest

import wfcore as wf

# Five sites in five individuals, as copies of the reference. 9 is no call.
TEXT = "01292\n22001\n92110\n00022\n10921\n"
SITES = [("rs1", 1, 100, "AC"), ("rs2", 1, 200, "GT"), ("rs3", 2, 50, "CA")]
SITES += [("rs4", 2, 70, "TG"), ("rs5", 2, 90, "AG")]
NAMES = ["ann", "bo", "cy", "di", "zoë"]
DATES = {name: k for k, name in enumerate(NAMES)}
# What EIGENSOFT 8.0.0's convertf and PLINK 1.9 wrote from those. Both beds count the reference.
HEADER = b"GENO       5       5 c0b5802 3ebb563c"
RECORDS = [HEADER, *map(bytes.fromhex, ["1b80", "a040", "e500", "0280", "4e40"])]
PACKED = b"".join(record.ljust(48, b"\0") for record in RECORDS)
CONVERTF_BED = bytes.fromhex("6c1b014ba8f0aaa1ab3fa81eaa")
PLINK_BED = bytes.fromhex("6c1b014b00f002a1033f001e02")
FORMS = ["bed", "text", "packed", "transposed"]


@pytest.fixture(autouse=True)
def in_a_folder_with_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_side_files(SITES, NAMES)
    Path("x.bed").write_bytes(PLINK_BED)
    Path("x.geno").write_bytes(PACKED)


def write_side_files(sites, names):
    tables = {
        "snp": (f"  {name} {on} 0.0 {at} {a} {b}" for name, on, at, (a, b) in sites),
        "bim": (f"{on}\t{name}\t0\t{at}\t{a}\t{b}" for name, on, at, (a, b) in sites),
        "ind": (f"  {name} U Control" for name in names),
        "fam": (f"family {name} 0 0 0 -9" for name in names),
    }
    for ending, lines in tables.items():
        Path(f"x.{ending}").write_text("\n".join(lines) + "\n", "utf-8")


def two_bits(codes, shifts, least=0):
    """Rows of codes as bytes, four codes to each."""
    padded = np.pad(codes, [(0, 0), (0, max(-codes.shape[1] % 4, 4 * least - codes.shape[1]))])
    return (padded.reshape(len(codes), -1, 4) << shifts).sum(2).astype(np.uint8).tobytes()


def write(form, copies):
    """Write the copies of the counted allele, with 3 for no call, and return the file's name."""
    sites, individuals = copies.shape
    names = [f"i{k}" for k in range(individuals)]
    write_side_files([(f"rs{k}", 1, k, "AC") for k in range(sites)], names)
    codes, header = np.array([2, 1, 0, 3])[copies], b"GENO %7d %7d 0 0" % (individuals, sites)
    if form == "bed":
        content = b"\x6c\x1b\x01" + two_bits(np.array([3, 2, 0, 1])[copies], [0, 2, 4, 6])
    elif form == "text":
        content = b"\n".join(map(bytes, np.frombuffer(b"2109", np.uint8)[copies])) + b"\n"
    elif form == "packed":
        length = max(48, -(-individuals // 4))
        content = header.ljust(length, b"\0") + two_bits(codes, [6, 4, 2, 0], 48)
    else:
        content = (b"T" + header).ljust(48, b"\0") + two_bits(codes.T, [6, 4, 2, 0])
    (path := Path("x.bed" if form == "bed" else "x.geno")).write_bytes(content)
    return path, {name: k for k, name in enumerate(names)}


def edit(name, old, new):
    content = Path(name).read_bytes()
    assert old in content
    Path(name).write_bytes(content.replace(old, new, 1))


def read(name, **options):
    return wf.Samples.read(name, **{"dates": DATES} | options)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("x.bed", PLINK_BED),
        ("x.bed", CONVERTF_BED),
        ("x.bed.gz", gzip.compress(PLINK_BED)),
        ("x.geno", PACKED),
        ("x.geno.gz", gzip.compress(PACKED)),
        ("x.geno", TEXT.encode()),
        ("x.eigenstratgeno", TEXT.strip().replace("\n", "\r\n").encode()),
        ("x.geno.gz", gzip.compress(TEXT.encode() + b"\n")),
    ],
    ids=range(8),
)
def test_the_files_of_plink_and_convertf_give_their_genotypes(name, content):
    Path(name).write_bytes(content)
    data, is_bed = read(name), "bed" in name
    reference = np.array([list(map(int, line)) for line in TEXT.split()])
    np.testing.assert_array_equal(data.sizes, 2 * (reference != 9))
    expected = np.where(reference == 9, 0, reference if is_bed else 2 - reference)
    np.testing.assert_array_equal(data.counts, expected)
    assert "".join(data.alleles) == ("AGCTA" if is_bed else "CTAGG")
    assert data.loci == ("rs1", "rs2", "rs3", "rs4", "rs5")
    assert "".join(data.chromosomes) == "11222"
    assert data.positions.tolist() == [100, 200, 50, 70, 90]


@pytest.mark.filterwarnings("ignore:skipped")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(1, 1), (7, 6), (9, 8), (8201, 3), (5303, 199)])
def test_every_form_gives_any_individuals_across_blocks(form, shape):
    rng = np.random.default_rng(1)
    copies = rng.integers(4, size=shape)
    path, dates = write(form, copies)
    everyone = np.arange(shape[1])
    for chosen in (everyone, everyone[:5], everyone[(shape[1] - 1) % 3 :: 3]):
        options = {"individuals": [f"i{k}" for k in chosen], "pseudo_haploid": False}
        blocks = list(wf.Samples.read_blocks(path, dates=dates, block_size=5000, **options))
        counts, sizes = (np.vstack([getattr(b, k) for b in blocks]) for k in ("counts", "sizes"))
        np.testing.assert_array_equal(counts, copies[:, chosen] % 3)
        np.testing.assert_array_equal(sizes, 2 * (copies[:, chosen] < 3))
        assert blocks[-1].loci[-1] == f"rs{shape[0] - 1}"


@pytest.mark.parametrize("form", FORMS)
def test_pseudo_haploid_calls_must_be_declared_and_count_once(form):
    path, dates = write(form, np.array([[0, 2, 3], [2, 2, 0]]))
    with pytest.raises(ValueError, match="none is heterozygous"):
        read(path, dates=dates)
    data = read(path, dates=dict.fromkeys(dates, 0), pseudo_haploid=True)
    assert (data.counts.tolist(), data.sizes.tolist()) == ([[1], [2]], [[2], [3]])
    write(form, np.array([[0, 2, 3], [2, 1, 0]]))
    with pytest.raises(ValueError, match=r"at 'rs1' \(x\.(bim|snp), line 2\): the sample 'i1'"):
        read(path, dates=dates, pseudo_haploid=True)


@pytest.mark.parametrize("form", FORMS)
def test_a_matrix_of_any_other_length_is_refused(form):
    path, dates = write(form, np.ones((9, 6), int))
    whole = path.read_bytes()
    for content in [*(whole[:cut] for cut in range(1, len(whole) - 1)), whole + b"1"]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=rf"^{path}.*(cut short|damaged|belong together)"):
            read(path, dates=dates)
    for content in (whole[:-2], whole + b"1"):
        path.write_bytes(gzip.compress(content))
        with pytest.raises(ValueError, match=r"belong together|while compressed"):
            read(path, dates=dates)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("x.bed", b"\x6c\x1b", b"ch", "starts with the bytes 63 68 01, not 6c 1b 01"),
        ("x.bed", b"\x01", b"\x00", "individual-major"),
        ("x.bed", b"\x01", b"\x10", "plink2 --make-bed"),
        ("x.bed", b"\x1e\x02", b"", "x.bed ends after 11 bytes, in record 5: the 5 sites of x.bim"),
        ("x.bim", b"1\trs1\t0\t100\tA\tC\n", b"", "x.bed is too long: the 4 sites of x.bim"),
        ("x.bim", b"\tG\tT", b"", "x.bim, line 2: the line must have 6 columns, got 4"),
        ("x.bim", b"200", b"2.5", "x.bim, line 2: the position must be a whole number"),
        ("x.bim", b"200", b"9" * 30, "x.bim, line 2: the position must be a whole number"),
        ("x.fam", b"bo", b"ann", "x.fam, line 2: a second individual is 'family_ann'"),
        ("x.fam", b"bo", b"b\xf6", "x.fam, line 2: a name is not utf-8"),
        ("x.ind", b"  bo U Control\n", b"", "x.ind has 4 rows, but the header of x.geno says 5"),
        ("x.ind", b"ann U Control\n  bo", b"bo U Control\n  ann", "names in x.ind do not match"),
        ("x.snp", b"rs5", b"rs6", "names in x.snp do not match their hash"),
        ("x.snp", b" G T", b"", "x.snp, line 2: the line must have 6 columns, got 4"),
        ("x.geno", b"GENO", b"GONE", "x.geno is damaged, or not EIGENSTRAT's geno"),
        ("x.geno", PACKED, TEXT.replace("92110", "92130").encode(), "line 3, column 4: a genotype"),
        ("x.geno", PACKED, TEXT.replace("92110", "921100").encode(), "line 3: the line has 6"),
        ("x.geno", PACKED, TEXT[:-6].encode(), "x.geno, line 5: the line is missing"),
    ],
    ids=range(18),
)
def test_a_fault_is_named_with_its_place(name, old, new, message):
    edit(name, old, new)
    with pytest.raises(ValueError, match=message):
        read("x.bed" if name[2:] in ("bed", "bim", "fam") else "x.geno")


@pytest.mark.parametrize(("name", "side"), [("x.bed", "x.fam"), ("x.geno", "x.snp")])
def test_a_missing_side_file_is_named(name, side):
    Path(side).unlink()
    with pytest.raises(FileNotFoundError, match=f"{name} needs {side} beside it"):
        read(name)


def test_a_lost_individual_shows_in_the_spare_bits():
    path, dates = write("bed", np.random.default_rng(1).integers(4, size=(9, 8)))
    edit("x.fam", b"family i2 0 0 0 -9\n", b"")
    with pytest.raises(ValueError, match="genotypes beyond the 7 individuals"):
        read(path, dates=dates)


def test_what_the_side_files_mark_is_left_out_and_counted():
    whole = read("x.geno")
    edit("x.ind", b"bo U Control", b"bo U Ignore")
    edit("x.snp", b" 200 ", b" -200 ")
    edit("x.snp", b" 100 ", b" 1e+05 ")
    with pytest.warns(UserWarning, match="labelled Ignore: 1, sites with a negative position: 1"):
        data = read("x.geno")
    np.testing.assert_array_equal(data.counts, whole.counts[np.ix_([0, 2, 3, 4], [0, 2, 3, 4])])
    assert data.positions.tolist() == [100_000, 50, 70, 90]


def test_names_that_are_absent_or_repeated_are_completed():
    edit("x.bim", b"rs2", b".")
    Path("x.fam").write_text("".join(f"f{k} 1 0 0 0 -9\n" for k in range(5)))
    data = read("x.bed", dates={f"f{k}_1": k for k in range(5)})
    assert data.loci[1] == "1:200"
    assert "FID_IID" in str(data.source)


@pytest.mark.parametrize(
    ("chromosome", "single", "is_doubled"),
    [
        ("23", False, True),
        ("chrX", False, True),
        ("X", ["i0"], False),
        ("Y", ["i0"], True),
        ("MT", True, False),
        ("25", False, False),
    ],
)
def test_one_copy_that_counts_as_two_gets_a_warning(chromosome, single, is_doubled):
    path, dates = write("bed", np.array([[0, 2], [2, 0]]))
    Path("x.fam").write_text("f i0 0 0 1 -9\nf i1 0 0 2 -9\n")
    edit("x.bim", b"1\trs1", chromosome.encode() + b"\trs1")
    with warnings.catch_warnings(record=True, action="always") as caught:
        read(path, dates=dates, pseudo_haploid=single)
    assert [f"are on '{chromosome}'" in str(w.message) for w in caught] == [True] * is_doubled
