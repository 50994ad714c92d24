"""Counts over time, as arrays."""

import pickle

import numpy as np
import pandas as pd
import pytest

from wfcore import Samples


def test_times_are_sorted_and_equal_ones_pooled():
    data = Samples([0.3, -5, 3 * 0.1, 0], [[1, 2, 3, 0], [4, 5, 6, 0]], [10, 20, 30, 0])
    assert data.times.tolist() == [-5, 0, 0.3]
    assert data.counts.tolist() == [[2, 0, 4], [5, 0, 10]]
    assert data.sizes.tolist() == [[20, 0, 40]] * 2


def test_loci_are_found_by_name_number_mask_and_list():
    data = Samples([0, 1], [[1, 2], [3, 4], [5, 6]], 9, ["a", "b", "c"], positions=[7, 8, 9])
    assert data["b"] == data[1] == data[-2] == Samples([0, 1], [3, 4], 9, "b")
    assert data["b"].counts.shape == (2,)
    assert data[["a", "c"]] == data[::2] == data[np.array([True, False, True])]
    assert data[::2].positions.tolist() == [7, 9]
    assert [locus.loci for locus in data] == [("a",), ("b",), ("c",)]
    assert "a" in data and "z" not in data
    assert pickle.loads(pickle.dumps(data)) == data
    with pytest.raises(KeyError, match="no locus is named 'z'"):
        data["z"]
    with pytest.raises(KeyError, match="several loci"):
        Samples([0], [[1], [2]], 5, ["a", "a"])["a"]


def test_pandas_labels_in_another_order_are_refused():
    counts = pd.DataFrame([[1, 2], [3, 4]], index=["a", "b"], columns=["early", "late"])
    given = {
        "times": pd.Series({"early": 0, "late": 9}),
        "sizes": 10 * counts,
        "positions": pd.Series({"a": 7, "b": 8}),
    }
    data = Samples(counts=counts, loci=counts.index, **given)
    assert data == Samples([0, 9], [[1, 2], [3, 4]], [[10, 20], [30, 40]], ["a", "b"])
    for name, value in [*given.items(), ("sizes", given["sizes"].loc["a"])]:
        with pytest.raises(ValueError, match=f"{name} has the labels of counts in another order"):
            Samples(counts=counts, **given | {name: value[::-1]})
    for mask in (pd.Series([True, False]), pd.Series({"a": True, "b": False})):
        assert data[mask].loci == ("a",)
        with pytest.raises(ValueError, match="the mask has the labels of the loci in another"):
            data[mask.sort_values()]


def test_a_set_has_no_order_to_name_or_pick_loci_by():
    with pytest.raises(TypeError, match="loci must be a list of names"):
        Samples([0], [[1], [2]], 5, {"a", "b"})
    with pytest.raises(TypeError, match="a mask or a list"):
        Samples([0], [[1], [2]], 5, ["a", "b"])[{"a", "b"}]


def test_samples_keep_their_own_copy():
    counts = np.array([1, 2])
    data = Samples([0, 1], counts, 5)
    counts[0] = 4
    assert data.counts.tolist() == [1, 2]
    assert not data.counts.flags.writeable


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [1, 6], 5), "counts must be at most sizes, got 6 at index 1"),
        (([0, 1], [0.1, 0.5], 5), "counts must be whole numbers"),
        (([0, 1], [-1, 0], 5), "counts must be at least 0"),
        (([0, 1], [1, np.nan], 5), "counts must be finite"),
        (([0, 1], [1, 2, 3], 5), r"counts must have shape \(2,\)"),
        (([0, 1], [1, 2], [5, 5, 5]), "sizes must broadcast"),
        (([0, np.inf], [1, 2], 5), "times must be finite"),
        (([], [], 5), "one or more times"),
        (([0, 1], [1, 2], 5, ["a", "b"]), "loci must be one name for each of 1"),
    ],
)
def test_bad_samples_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Samples(*arguments)
