"""Replicates, pools, and the choice of individuals and of sites, in each layout."""

import numpy as np
import pandas as pd
import pytest
from files import vcf

from wfcore import Samples

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATES = {"a": 0, "b": 10, "c": 20}
LONG = "locus,Replicate,time,count,size\nx,B,0,1,4\nx,A,0,2,5\nx,B,9,3,6\nx,A,7,4,7\ny,A,7,5,8\n"
COUNTS = [[[1, 0, 3], [2, 4, 0]], [[0, 0, 0], [0, 5, 0]]]
SIZES = [[[4, 0, 6], [5, 7, 0]], [[0, 0, 0], [0, 8, 0]]]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "data").write_text(text)
        return Samples.read(tmp_path / "data", **options)

    return read


@pytest.mark.parametrize("options", [{}, {"pool_sizes": 50, "error": 0.01}])
def test_replicates_may_have_their_own_times(read, options):
    wanted = Samples([0, 7, 9], COUNTS, SIZES, ["x", "y"], replicates=["B", "A"], **options)
    wide = "ID d1 n1 d2 n2 d3 n3 d4 n4\nx 1 4 2 5 3 6 4 7\ny 0 0 0 0 0 0 5 8\n"
    for data in (
        read(LONG, **options),
        read(LONG.replace("Replicate", "cage"), columns={"replicate": "cage"}, **options),
        read(wide, times=[0, 0, 9, 7], replicates=list("BABA"), **options),
    ):
        assert (data.counts.tolist(), data.sizes.tolist()) == (COUNTS, SIZES)
        assert (data.replicates, data.emission) == (wanted.replicates, wanted.emission)
        assert data.times.tolist() == [0, 7, 9]
        assert "2 replicates 'B', 'A'" in str(data.source)
        assert not options or set(data.pool_sizes[data.sizes > 0]) == {50}


def test_one_replicate_has_no_axis_and_one_locus_none_either(read):
    assert read("rep,time,count,size\n1,0,1,4\n1,5,2,4\n") == Samples([0, 5], [1, 2], 4)
    frame = pd.DataFrame({"replicate": [1, 2], "time": 0, "count": [1, 2], "size": 4})
    assert Samples.from_frame(frame) == Samples([0], [[1], [2]], 4, replicates=["1", "2"])


def test_two_pools_at_one_time_stay_two(read):
    options = {"times": [0, 0, 0], "replicates": [1, 2, 1], "pool_sizes": [10, 20, 30]}
    data = read("ID d1 n1 d2 n2 d3 n3\nx 1 4 2 5 3 6\n", **options)["x"]
    assert data.counts.tolist() == [[1, 3], [2, 0]]
    assert data.pool_sizes.tolist() == [[10, 30], [20, 0]]
    with pytest.warns(UserWarning, match="added up as reads of one pool: 1"):
        read(LONG + "y,A,7,1,2\n", pool_sizes=10)


def test_calls_are_added_up_by_replicate_and_date(read):
    text = vcf("0/1 1/1 0/0 0/1", names="a b c d")
    dates = pd.DataFrame({"sample": list("abcd"), "date": [0, 0, 0, 5], "replicate": list("PQPQ")})
    by_name = {name: dates.set_index("sample")[name] for name in ("date", "replicate")}
    for data in (
        read(text, dates=dates),
        read(text, dates=by_name["date"], replicates=by_name["replicate"]),
    ):
        assert (data.replicates, data.alleles) == (("P", "Q"), ("C",))
        assert data.counts.tolist() == [[[1, 0], [2, 1]]]
        assert data.sizes.tolist() == [[[4, 0], [2, 2]]]


@pytest.mark.parametrize(("keys", "more"), [("GT", ""), ("GT:DP", ":30")])
def test_only_the_chosen_individuals_are_read(read, keys, more):
    text = vcf(f"0/1{more} 0/1{more} 1/1{more}", f"0/0{more} ./.{more} 0/1{more}", keys=keys)
    data = read(text, dates={"a": 0, "c": 20}, individuals=["c", "a"])
    assert data == Samples([0, 20], [[1, 2], [0, 1]], 2, ["rs1", "2:2"])
    assert data.skipped == {"individuals not in individuals=": 1}
    with pytest.raises(ValueError, match="line 7: the sample 'c' is heterozygous"):
        read(text, dates=DATES, individuals=["b", "c"], pseudo_haploid=["c"])


def test_rare_sites_are_skipped_and_counted(read):
    text = vcf("0/1 0/0 0/0", "0/1 0/1 0/0", "1/1 1/1 0/1", "./. ./. ./.", "0/1 0/0 ./.")
    data = read(text, dates=DATES, min_frequency=0.25)
    assert (data.loci, data.positions.tolist()) == (("2:2", "2:5"), [2, 5])
    assert data.skipped == {"sites below min_frequency=": 3}
    with pytest.raises(ValueError, match=r"no loci but those skipped \(sites below"):
        read(text, dates=DATES, min_frequency=0.5)


def test_many_copies_at_one_date_do_not_overflow(read):
    names = [f"i{k}" for k in range(200)]
    data = read(vcf("1/1 " * 199 + "0/1", names=" ".join(names)), dates=dict.fromkeys(names, 0))
    assert (data.counts.item(), data.sizes.item(), data.observed[0].dtype) == (399, 400, np.int16)


CALLS = vcf("0/1 0/1 0/0")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LONG + "y,,7,1,2\n", {}, "line 7: Replicate must name the sample's replicate"),
        (LONG, {"replicates": [1, 2]}, "replicates= .* does not go with a row for each sample"),
        (LONG, {"pool_sizes": [1, 2]}, "pool_sizes= must be one number"),
        (LONG, {"individuals": ["a"]}, "individuals= .* does not go with a table"),
        (LONG, {"field": "AD"}, "field= .* does not go with a table"),
        (LONG, {"field": "PL"}, "Genotypes.read"),
        (LONG, {"error": 0.7}, "error must"),
        (LONG, {"min_frequency": 0.7}, "from 0 to 0.5"),
        ("ID d1 n1\nx 1 2\n", {"times": [0], "replicates": [1, 2]}, "each of 1 samples"),
        (CALLS, {"dates": DATES, "pool_sizes": 9}, "pool_sizes= .* does not go with the calls"),
        (CALLS, {"dates": DATES, "individuals": ["a", "z"]}, r"samples of the file, got \['z'\]"),
        (CALLS, {"dates": DATES, "individuals": []}, "got none"),
        (CALLS, {"dates": DATES, "replicates": {"a": 1}}, r"no value for .*\['b', 'c'\]"),
        (CALLS, {"dates": DATES, "individuals": ["a"], "replicates": [1]}, "must be a dict"),
    ],
)
def test_options_that_do_not_fit_are_refused(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize("key", [[False, True], [1], ["y"]])
def test_an_object_array_indexes_as_its_values_do(read, key):
    assert read(LONG)[np.array(key, object)].loci == ("y",)
