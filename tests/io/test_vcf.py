"""VCF and BCF files. htslib, through cyvcf2, is the independent reader."""

import bz2
import gzip
import lzma
import sys
from collections import Counter

import cyvcf2
import numpy as np
import pytest
from files import bgzip, vcf

from wfcore import Samples
from wfcore.io.counts.vcf.bcf import BcfFile
from wfcore.io.counts.vcf.text import VcfFile
from wfcore.io.tables.text import TextFile

pytestmark = pytest.mark.filterwarnings("error")

DATES = {"a": 0, "b": 10, "c": 20}
CLEAN = vcf("0/1 1|1 ./.", "0/0 0/1 1/1")
DECLARED = "".join(
    f'##FORMAT=<ID={key},Number={number},Type={kind},Description="">\n'
    for key, number, kind in map(str.split, ["AD R Integer", "PL G Integer", "GL G Float"])
)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "calls").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "calls"

    return save


@pytest.fixture
def read(saved):
    return lambda content, dates=DATES, **options: Samples.read(
        saved(content), dates=dates, **options
    )


@pytest.fixture
def as_bcf(saved, tmp_path):
    def convert(text, mode="wb"):
        source = cyvcf2.VCF(str(saved(text.replace("#CHROM", DECLARED + "#CHROM"))))
        writer = cyvcf2.Writer(str(tmp_path / "bcf"), source, mode=mode)
        for record in source:
            writer.write_record(record)
        writer.close()
        source.close()
        return (tmp_path / "bcf").read_bytes()

    return convert


@pytest.fixture(params=["text", "bcf"])
def read_either(request, read, as_bcf):
    convert = as_bcf if request.param == "bcf" else str
    return lambda text, **options: read(convert(text), **options)


def test_calls_of_any_ploidy_are_counted_and_other_sites_skipped(read_either):
    sites = ("0/1 1|1 ./.", "C,G | 0/2 1/1 0/0", "1 ./1 0/0/1", ". | 0/0 0/0 0/0", ". . .", "5 5 5")
    text = vcf(*sites).replace("GT\t5", "DP\t5")
    dates = {"a": 4328, "b": 2215.5, "c": 2215.5}
    with pytest.warns(UserWarning, match="skipped sites with several ALT alleles: 1"):
        data = read_either(text, dates=dates, ago=True, generation_time=25)
    counts, sizes = [[1, 2], [1, 2], [0, 0]], [[2, 2], [1, 4], [0, 0]]
    assert data == Samples([0, 84.5], counts, sizes, ["rs1", "2:3", "2:5"])
    assert (data.chromosomes, data.positions.tolist()) == (("2",) * 3, [1, 3, 5])
    assert list(data.skipped.values()) == [1, 1, 1]


@pytest.mark.parametrize(
    "calls",
    [
        ["0", "1", "."],
        ["0/0", "0|1", "1/1", "./.", "./1"],
        ["0/1", "1", ".", "1|0/1", "0/0/1/1/."],
        ["0/1:31", "1/1:.", "./.", "1:7", "0|0:120"],
    ],
)
def test_calls_agree_with_htslib_over_several_blocks(calls, saved):
    names = [f"s{k}" for k in range(500)]
    rows = np.random.default_rng(1).choice(calls, (700, len(names)))
    keys = "GT:DP" if ":" in calls[0] else "GT"
    path = saved(vcf(*map(" ".join, rows), keys=keys, names=" ".join(names)))
    data = Samples.read(path, dates={name: k for k, name in enumerate(names)})
    alleles = [site.genotype.array()[:, :-1] for site in cyvcf2.VCF(str(path))]
    assert np.array_equal(data.counts, [(site == 1).sum(1) for site in alleles])
    assert np.array_equal(data.sizes, [(site >= 0).sum(1) for site in alleles])


def test_numbers_agree_with_htslib(saved, as_bcf):
    text = vcf(
        "0/1:3,1234567890:-0.25,-1e-05,-12:9 0/0:.:.:. ./.",
        "0/1:0,.:0,.,-.5 1/1:10,200 0/1:7,8:-1.5E+1,0,-3:44",
        "0/1:5:1,2 0/1:6:3,4 0/1",
        keys="GT:AD:GL:DP",
    ).replace("GT:AD:GL:DP\t0/1:5", "GT:DP:AD\t0/1:5")
    found = []
    for source, content in ((VcfFile, text), (BcfFile, as_bcf(text))):
        (sites,) = source(TextFile(saved(content))).sites(Counter())
        found.append(np.concatenate([sites.numbers(key, 3) for key in ("AD", "GL", "DP", "PL")]))
    assert found[0][:6, 0, 0] == pytest.approx(
        [3, 1234567890, np.nan, -0.25, -1e-5, -12], nan_ok=True
    )
    np.testing.assert_allclose(*found, rtol=1e-7)


FORMS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "bgzip": lambda text: b"".join(bgzip(text.encode(), 50)),
    "xz": lambda text: lzma.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "bzip2 -1": lambda text: bz2.compress(text.encode(), 1),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "powershell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "blanks": lambda text: text.replace("\n", "\t \n\n"),
    "padded titles": lambda text: text.replace("\tPOS\t", "\t Pos \t"),
    "no last line break": str.rstrip,
    "only the column names": lambda text: text[text.index("#CHROM") :],
    "phase marks": lambda text: text.replace("\t0/", "\t/0/").replace("\t1|", "\t|1|"),
    "text for an integer": lambda text: text.replace("GT\t0/1", "GT:DP\t0/1:high"),
    "a float for an integer": lambda text: text.replace("GT\t0/1", "GT:DP\t0/1:30.5"),
    "GT second": lambda text: text.replace("GT\t0/1\t1|1\t./.", "DP:GT\t9:0/1\t9:1|1\t0"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_in_another_form_is_the_clean_one(form, read):
    counts, sizes = [[1, 2, 0], [0, 1, 2]], [[2, 2, 0], [2, 2, 2]]
    assert read(FORMS[form](CLEAN)) == Samples([0, 10, 20], counts, sizes, ["rs1", "2:2"])


def test_names_in_another_encoding_need_the_option(read):
    content = CLEAN.replace("rs1", "é").encode("cp1252")
    with pytest.raises(ValueError, match="line 6: a name is not UTF-8: give encoding="):
        read(content)
    assert read(content, encoding="cp1252").loci[0] == "é"


def test_bgzip_cut_between_blocks_is_refused(read, as_bcf):
    first_site = CLEAN.index("2\t2\t")
    for content in (bgzip(CLEAN.encode(), first_site)[0], as_bcf(CLEAN)[:-28]):
        with pytest.raises(ValueError, match="cut short: it lacks bgzip's"):
            read(content)


@pytest.mark.parametrize("form", ["gzip", "bgzip", "xz", "bzip2"])
def test_a_compressed_file_cut_anywhere_is_refused(form, read):
    content = FORMS[form](CLEAN)
    for length in range(20, len(content), 7):
        with pytest.raises(ValueError, match="cut short"):
            read(content[:length])


@pytest.mark.parametrize(
    ("last", "keys"),
    [("0/1 0/1 1/1", "GT"), ("0/1 0/1 0/0/1/1", "GT"), ("0/1:12 0/1:12 1/1:12", "GT:DP")],
)
def test_a_plain_file_cut_within_its_last_line_is_refused(last, keys, read):
    text = vcf(last, last, keys=keys)
    for length in range(text.index("2\t2\t") + 1, len(text) - 1):
        with pytest.raises(ValueError, match=r"line 7: .*cut short"):
            read(text[:length])


def test_bcf_cut_within_a_record_or_in_xz_is_refused(read, as_bcf):
    plain = gzip.decompress(as_bcf(CLEAN))
    assert read(plain) == read(CLEAN)
    for lost in (1, 10, 30, 200):
        with pytest.raises(ValueError, match="cut short"):
            read(plain[:-lost])
    with pytest.raises(ValueError, match="a compression other than gzip"):
        read(lzma.compress(plain))


@pytest.mark.parametrize(
    ("keys", "read_call", "unread"),
    [("GT:DP", "0/1:30", "0/0:0"), ("GT:AD", "0/1:9,8", "0/0:0,0"),
     ("GT:AD:DP", "0/1:9,8:17", "1/1:0,0:.")],
)  # fmt: skip
def test_calls_with_no_reads_are_left_out_and_counted(keys, read_call, unread, read_either):
    with pytest.warns(UserWarning, match=r"calls with no reads \(DP=0 or AD=0,0\): 2"):
        data = read_either(vcf(f"{unread} {read_call} {unread}", keys=keys))
    assert (data.counts.tolist(), data.sizes.tolist()) == ([[0, 1, 0]], [[0, 2, 0]])


def test_imputed_calls_with_no_reads_are_kept_with_a_warning(read):
    with pytest.warns(UserWarning, match="low depth in 2 of 3 calls"):
        data = read(vcf("0/0:0:1,0,0 0/1:30:0,1,0 0/0:0:1,0,0", keys="GT:DP:GP"))
    assert data.sizes.tolist() == [[2, 2, 2]]


@pytest.mark.parametrize(
    ("keys", "site", "message"),
    [
        ("GT:AD", "0/1:180,20 0/1:110,90 0/1:30,170", 'contradict GT in 2 of 3.*field="AD"'),
        ("GT:AD", "*,T | 0/0:80,0,20 0/2:50,0,50 2/2:25,0,75", "contradict GT in 2 of 3"),
        ("GT:RD:AD", "0/1:180:20 0/1:110:90 0/1:30:170", "contradict GT in 2 of 3"),
        ("GT:DP:PL", "0/0:1:0,3,30 1/1:1:30,3,0 0/1:2:30,0,30", "3 of 3.*Genotypes.read"),
        ("GT:PL", "0/0:0,3,30 1/1:30,3,0 0/1:90,0,90", "by PL, GT is uncertain.* 2 of 3"),
        ("GT:GL", "0/0:0,-0.3,-3 1/1:-9,-3,0 0/1:-9,0,-9", "by GL, GT is uncertain.* 1 of 3"),
        ("GT:GP", "0/0:0.5,0.4,0.1 1/1:0,0,1 0/1:0,1,0", "by GP, GT is uncertain.* 1 of 3"),
        ("GT:DS", "0/0:0.4 1/1:2 0/1:1.01", "by DS, GT is uncertain.* 1 of 3"),
        ("GT:AD", "./.:9,1 ./.:5,5 ./.:1,9", 'no GT is called.*field="AD"'),
    ],
)
def test_calls_that_are_not_the_data_get_a_warning(keys, site, message, read):
    with pytest.warns(UserWarning, match=message):
        read(vcf(site, keys=keys))


@pytest.mark.parametrize(("keys", "remedy"), [("AD", 'field="AD"'), ("PL", "Genotypes.read")])
def test_a_file_without_calls_is_refused_with_the_remedy(keys, remedy, read):
    with pytest.raises(ValueError, match=remedy):
        read(vcf("1,2,3 1,2,3 1,2,3", keys=keys))


def test_one_pool_among_many_individuals_is_named(read_either):
    names = [f"s{k}" for k in range(20)]
    text = vcf(*["0/1:90,10" + " 0/1:14,16" * 19] * 10, keys="GT:AD", names=" ".join(names))
    with pytest.warns(UserWarning, match=r"most calls of the samples \['s0'\]"):
        read_either(text, dates=dict.fromkeys(names, 0))


def test_good_calls_and_single_reads_get_no_warning(read_either):
    rng = np.random.default_rng(2)
    copies, depths = rng.integers(3, size=(300, 3)), rng.poisson(30, (300, 3))
    reads = rng.binomial(depths, np.array([0.01, 0.47, 0.99])[copies])
    forms = ["0/0:{},{}:0,60,900", "0/1:{},{}:400,0,400", "1/1:{},{}:900,60,0"]
    sites = [
        " ".join(forms[g].format(n - k, k) for g, n, k in zip(*site, strict=True))
        for site in zip(copies, depths, reads, strict=True)
    ]
    assert np.array_equal(read_either(vcf(*sites, keys="GT:AD:PL")).counts, copies)
    shallow = vcf("0/0:1:0,3,30 1/1:1:30,3,0 1/1:1:30,3,0", keys="GT:DP:PL")
    assert read_either(shallow, pseudo_haploid=True).sizes.tolist() == [[1, 1, 1]]
    with pytest.raises(ValueError, match=r"use PL with Genotypes\.read"):
        read_either(shallow)


def test_placeholders_are_not_alleles(read_either):
    kept = ["T,<NON_REF> | 0/1 1/1 0/0", "T,* | 0/1 1/2 2/2", "*,T,<*> | 0/2 2/2 0/1"]
    blocks = [f"{alt} | 0/0 0/0 0/0" for alt in ("<NON_REF>", "<*>", "*", "*,<NON_REF>")]
    with pytest.warns(UserWarning, match="skipped"):
        data = read_either(vcf(*kept, "<DEL> | 0/1 0/0 0/0", *blocks, "T,<DEL> | 0/1 0/2 0/0"))
    assert data.counts.tolist() == [[1, 2, 0], [1, 1, 0], [1, 2, 0], [1, 0, 0]]
    assert data.sizes.tolist() == [[2, 2, 2], [2, 1, 0], [2, 2, 1], [2, 2, 2]]
    assert data.skipped == {
        "sites with no ALT alleles": 4,
        "sites with several ALT alleles": 1,
        "copies called as * or <NON_REF>": 4,
    }


@pytest.mark.parametrize("position", [2**31, 4_400_000_000, 2**53 + 1])
def test_positions_on_long_chromosomes_are_kept(position, read):
    data = read(CLEAN.replace("2\t2\t", f"2\t{position}\t"))
    assert (data.positions.tolist(), data.loci[1]) == ([1, position], f"2:{position}")


def test_the_last_block_counts_all_skipped_sites(saved):
    path = saved(vcf(*["0/1 0/1 0/0"] * 20_000, "C,G | 0/2 1/1 0/0"))
    with pytest.warns(UserWarning, match="skipped sites with several ALT alleles: 1") as caught:
        _, last = Samples.read_blocks(path, dates=DATES, block_size=10_000)
    assert (len(caught), last.skipped) == (1, {"sites with several ALT alleles": 1})


def test_pseudo_haploid_calls_are_one_copy(read):
    def sample(text, answer):
        data = read(text, dates=dict.fromkeys("abc", 0), pseudo_haploid=answer)
        return data.counts[0, 0], data.sizes[0, 0]

    with pytest.raises(ValueError, match=r"none is heterozygous.+Give pseudo_haploid=True"):
        sample(vcf("1/1 0/0 1"), None)
    assert sample(vcf("1/1 0/0 1"), True) == sample(vcf("1 0 1"), None) == (2, 3)
    assert sample(vcf("1/1 0/0 1"), False) == (3, 5)
    assert sample(vcf("1/1 0/1 1/1"), ["a"]) == (4, 5)
    with pytest.raises(ValueError, match="line 7: the sample 'b' is heterozygous"):
        sample(vcf("1/1 0/0 1/1", "1/1 0/1 1/1"), True)
    with pytest.warns(UserWarning, match=r"1 samples are never heterozygous.*\['a'\]"):
        sample(vcf(*["1/1 0/0 0/0"] * 20_001, "1/1 0/1 0/1"), None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t1/1\n", "\n", "line 7: the record is cut short.* needs 12 columns.* has 11"),
        ("\t1/1\n", "\t1\t1\n", "line 7: .* needs 12 columns.* has 13"),
        ("0/1\t1/1\n", "0/1:1/1\n", "line 7: .* has 11"),
        ("C\t.\t.\t.\tGT\t0/0\t", "C,G\t.\t.\t.\tGT\t", "line 7: .* has 11"),
        ("\t1/1\n", "\tx\n", "line 7: .*the sample 'c' has 'x' for GT"),
        ("\t1/1\n", "\t1/\n", "line 7: .*the sample 'c' has '1/' for GT"),
        ("\t1/1\n", "\t1/10\n", "line 7: .*the sample 'c' has '1/10' for GT"),
        ("\t1|1", "\t01-Jan", "line 6: .*the sample 'b' has '01-Jan' for GT"),
        ("\t1|1", "\t", "line 6: .*the sample 'b' has '' for GT"),
        ("\t1/1\n", "\t0/2\n", "line 7: the sample 'c' has an allele that ALT does not list"),
        ("2\t2\t", "2\t1.35E+08\t", "line 7: POS must be a whole number"),
        ("2\t2\t", f"2\t{10**19}\t", "line 7: POS .* at most 18 digits"),
        ("2\t2\t", "\t2\t", "line 7: CHROM, ALT and FORMAT must not be empty"),
        ("\t1/1\n", "\t1/1\n" + CLEAN, "line 8: a header line"),
        ("\tb\t", "\ta\t", "line 5: .* has 'a' 2 times"),
        ("\t", " ", "line 5: the header is not valid VCF"),
        ("\tFORMAT\ta\tb\tc", "", "has no samples"),
        (CLEAN[CLEAN.index("\tc\n") :], "", "ends within its header"),
    ],
)
def test_a_wrong_file_is_refused_by_line_and_cause(old, new, message, read):
    with pytest.raises(ValueError, match=message):
        read(CLEAN.replace(old, new))


def test_each_limit_is_named(read):
    with pytest.raises(ValueError, match="line 8: the line is longer than the limit of 64 MB"):
        read(gzip.compress(CLEAN.encode()) + gzip.compress(b"0/1\t" * 250_000) * 200)
    with pytest.raises(ValueError, match="1,000,001 samples, above the limit of 1,000,000"):
        read(vcf(names="a " * 1_000_000 + "a"))
    assert read(vcf("0/1 0/1 " + "1/" * 1999 + "1")).counts.tolist() == [[1, 1, 2000]]
    with pytest.raises(ValueError, match=r"line 6: the sample 'c' .* the limit of 2,000"):
        read(vcf("0/1 0/1 " + "1/" * 2000 + "1"))


def test_only_bcf_needs_an_extra(read, as_bcf, monkeypatch):
    binary = as_bcf(CLEAN)
    monkeypatch.setitem(sys.modules, "cyvcf2", None)
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert len(read(CLEAN)) == 2
    with pytest.raises(ModuleNotFoundError, match="pip install cyvcf2"):
        read(binary)
