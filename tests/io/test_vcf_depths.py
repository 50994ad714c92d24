"""The reads and the genotype likelihoods of VCF and BCF files."""

import cyvcf2
import numpy as np
import pytest
from files import vcf
from scipy.optimize import minimize_scalar

from wfcore import Genotypes, Samples

pytestmark = pytest.mark.filterwarnings("error")

DATES = {"a": 0, "b": 10, "c": 20}
FIELDS = ["AD R Integer", "RD 1 Integer", "PL G Integer", "GL G Float", "GP G Float"]
DECLARED = "".join(
    f'##{place}=<ID={key},Number={number},Type={kind},Description="">\n'
    for place, fields in (("FORMAT", FIELDS), ("INFO", ["RAF A Float", "AF A Float"]))
    for key, number, kind in map(str.split, fields)
)


@pytest.fixture(params=["text", "bcf"])
def saved(request, tmp_path):
    def save(text):
        (tmp_path / "text").write_text(text.replace("#CHROM", DECLARED + "#CHROM"))
        if request.param == "bcf":
            source = cyvcf2.VCF(str(tmp_path / "text"))
            writer = cyvcf2.Writer(str(tmp_path / "bcf"), source, mode="wb")
            for record in source:
                writer.write_record(record)
            writer.close()
            source.close()
        return tmp_path / request.param

    return save


def with_info(text, *entries):
    for entry in entries:
        text = text.replace("\t.\t.\t.\t", f"\t.\tPASS\t{entry}\t", 1)
    return text


def test_reads_are_counted_by_pool_and_replicate(saved, tmp_path):
    path = saved(vcf("180,20 110,90 .", "<*>,G | 5,1,2 6,0,3 7,0,4", keys="AD"))
    (tmp_path / "dates").write_text("sample,generation,replicate\nc,10,P\nb,0,Q\na,0,P\n")
    sizes = {"c": 30, "a": 10, "b": 20}
    with pytest.warns(UserWarning, match=r"skipped reads of \* or <NON_REF>.*: 1$"):
        data = Samples.read(path, field="AD", dates=tmp_path / "dates", pool_sizes=sizes)
    assert (data.replicates, data.alleles) == (("P", "Q"), ("C", "G"))
    assert data.counts.tolist() == [[[20, 0], [90, 0]], [[2, 4], [3, 0]]]
    assert data.sizes.tolist() == [[[200, 0], [200, 0]], [[7, 11], [9, 0]]]
    assert data.pool_sizes[0].tolist() == [[10, 30], [20, 0]]


def test_varscans_reads_and_reads_without_pool_sizes(saved):
    path = saved(vcf("9:1 8:2 7:3", keys="RD:AD"))
    with pytest.warns(UserWarning, match="without pool_sizes="):
        data = Samples.read(path, field="AD", dates=DATES, individuals=["a", "c"])
    assert data == Samples([0, 20], [[1, 3]], 10, ["rs1"])


@pytest.mark.parametrize(
    ("keys", "site"),
    [
        ("PL", "10,0,20 30,10 ."),
        ("GT:GL:PL", "0/1:0,0,0:10,0,20 1:0,0:20,0 ./."),
        ("GL", "-2,-1,-3 -2,0 0,0,0"),
        ("PL", "C,<*> | 10,0,20,9,9,9 20,0,9 ."),
        ("PL", "<*>,C | 10,9,9,0,9,20 20,9,0 ."),
    ],
)
def test_likelihoods_of_diploids_haploids_and_no_data(saved, keys, site):
    data = Genotypes.read(saved(vcf(site, keys=keys)), dates=DATES, ago=True)
    wanted = [[[1, 1, 1], [0.01, 0.505, 1], [0.1, 1, 0.01]]]
    np.testing.assert_allclose(data.likelihoods, wanted, rtol=1e-6)
    assert (data.likelihoods.dtype, data.alleles) == (np.float32, ("C",))


def test_posteriors_are_divided_by_the_prior(saved):
    # At a frequency of 0.2 the prior is (0.64, 0.32, 0.04), and a haploid's is (0.8, 0.2).
    sites = ["0.64,0.32,0.04 0.5,0.5,0 0.5,0.5", "0,0,0 3.0103,3.0103,200 3.0103,3.0103", ". . ."]
    path = saved(with_info(vcf(*sites, keys="GP"), "AF=0.5;RAF=0.2", "AF=0.2", "AF=0"))
    with pytest.warns(UserWarning, match="GP is a posterior|no RAF or AF.*: 1") as caught:
        data = Genotypes.read(path, dates=DATES)
    wanted = [[[1, 1, 1], [0.5, 1, 0], [0.25, 0.625, 1]]] * 2
    np.testing.assert_allclose(data.likelihoods, wanted, atol=1e-6)
    assert len(caught) == 2
    assert "prior at INFO/RAF" in str(data.source)
    assert "prior at INFO/AF" in str(data.source)


def test_rare_sites_are_those_of_a_low_maximum_likelihood_frequency(saved):
    rng = np.random.default_rng(1)
    alt = rng.binomial(3, rng.uniform(0, 1, (40, 1)), (40, 12))[..., None]
    per_read = np.array([0.01, 0.5, 0.99])
    logs = alt * np.log10(per_read) + (3 - alt) * np.log10(1 - per_read)
    sites = [" ".join(",".join(map(str, three)) for three in site) for site in logs.tolist()]
    path = saved(vcf(*sites, keys="GL", names=" ".join("abcdefghijkl")))

    def cost(x, site):
        return -np.log(10**site @ [(1 - x) ** 2, 2 * x * (1 - x), x**2]).sum()

    best = np.array([minimize_scalar(cost, bounds=(0, 1), args=(site,)).x for site in logs])
    options = {"dates": dict.fromkeys("abcdefghijkl", 0), "min_frequency": 0.2, "block_size": 7}
    blocks = list(Genotypes.read_blocks(path, **options))
    kept = np.concatenate([block.positions for block in blocks]) - 1
    assert kept.tolist() == np.flatnonzero(abs(best - 0.5) < 0.3).tolist()
    assert blocks[-1].skipped == {"sites below min_frequency=": 40 - len(kept)}


def test_numbers_in_any_spelling_are_those_that_python_reads(tmp_path):
    words = ["-0.25", "-3", "-1.", "-.5", "-2.5e-1", "-0.1234567890123", "-0", "-12.000001", "-inf"]
    (tmp_path / "text").write_text(vcf(*(f"0,{w},-1" for w in words), keys="GL", names="a"))
    found = Genotypes.read(tmp_path / "text", dates=DATES).likelihoods[:, 0, 1]
    np.testing.assert_allclose(found, [10 ** float(word) for word in words], rtol=1e-7)


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        ("GL", "0,-,-1", "has text in GL"),
        ("GL", "0,-1.2.3,-1", "has text in GL"),
        ("AD", "1,x", "has text in AD"),
        ("AD", "1,-2", "has an AD that is not whole"),
        ("AD", "1,2.5", "has an AD that is not whole"),
        ("AD", "1,2,3", "has more values in AD"),
        ("PL", "0,1,2,3", "has more values in PL"),
        ("PL", "0,.,2", "has too few values in PL"),
        ("GT:PL", "0/1:30,0", "has too few values in PL"),
        ("PL", "0,-3,-9", "has a PL below 0"),
        ("GL", "0.1,0.8,0.1", "has a GL above 0"),
        ("GP", "0.1,0.1,0.1", "has a GP that does not add up to 1"),
    ],
)
def test_faults_are_refused_by_line_and_sample(tmp_path, keys, value, message):
    (tmp_path / "text").write_text(vcf(f". {value} .", keys=keys))
    options = {"dates": DATES, "field": keys[-2:]} | ({"pool_sizes": 9} if keys == "AD" else {})
    with pytest.raises(ValueError, match=f"line 6: the sample 'b' {message}"):
        (Samples if keys == "AD" else Genotypes).read(tmp_path / "text", **options)


def test_a_file_without_likelihoods_is_refused(saved):
    path = saved(vcf("0/1 0/0 1/1"))
    with pytest.raises(ValueError, match="has no PL, GL or GP"):
        Genotypes.read(path, dates=DATES)
    with pytest.raises(ValueError, match="sites with no GL: 1"):
        Genotypes.read(path, dates=DATES, field="GL")
