import copy

import numpy as np
import pandas as pd
import pytest

from cmlmt import PV


def test_blocks_pack_in_order_and_row_by_row():
    cube = np.arange(8.0).reshape(2, 2, 2)
    pv = PV(a=1, b=[2, 3], m=[[4, 5], [6, 7]], cube=cube)
    assert pv.vector.tolist() == [1, 2, 3, 4, 5, 6, 7, *range(8)]
    assert pv.names[:5] == ("a", "b[0]", "b[1]", "m[0,0]", "m[0,1]")
    assert pv.names[-2] == "cube[1,1,0]"
    assert isinstance(pv["a"], float)
    np.testing.assert_array_equal(pv[3], cube)
    assert pv[-2].tolist() == [[4, 5], [6, 7]]


def test_a_mask_keeps_its_constants():
    pv = PV().pack("b", [[1, 0], [0.5, 9]], mask=[[0, 0], [1, 1]]).pack("c", 4.0, mask=0).pack("d", 2)
    assert pv.names == ("b[1,0]", "b[1,1]", "d")
    moved = pv.with_vector([7, 8, 3])
    assert (moved["b"].tolist(), moved["c"], moved["d"]) == ([[1, 0], [7, 8]], 4, 3)


def test_a_symmetric_block_packs_its_lower_triangle():
    pv = PV(a=0).pack("s", [[1, 2, 4], [2, 3, 5], [4, 5, 6]], symmetric=True)
    assert pv.vector.tolist() == list(range(7))
    assert pv.names[1:4] == ("s[0,0]", "s[1,0]", "s[1,1]")
    assert pv.with_vector(10 * pv.vector)["s"].tolist() == [[10, 20, 40], [20, 30, 50], [40, 50, 60]]


def test_a_correlation_matrix():
    pv = PV().pack("r", [[1, 0.2], [0.2, 1]], mask=[[0, 1], [1, 0]], symmetric=True)
    assert pv.names == ("r[1,0]",)
    assert pv.with_vector([0.7])["r"].tolist() == [[1, 0.7], [0.7, 1]]


def test_pandas_labels_become_names():
    pv = PV(b=pd.Series([1, 2], ["age", "rating"]), m=pd.DataFrame([[3]], ["r"], ["c"]))
    assert pv.names == ("b[age]", "b[rating]", "m[r,c]")
    assert pv.index("b[rating]") == pv.index("b[1]") == 1
    assert pv.index("b").tolist() == [0, 1]
    assert pv["b[rating]"] == 2


def test_nothing_changes_a_pv():
    start = np.array([1.0, 2.0])
    pv = PV(b=start)
    start[0] = pv["b"][0] = pv.vector[0] = 9
    pv.pack("c", 1)
    assert pv == copy.deepcopy(pv) == PV({"b": [1, 2]}) != PV(b=[1, 3])
    assert dict(pv).keys() == {"b"}
    with pytest.raises(AttributeError):
        pv.vector = start


@pytest.mark.parametrize(
    ("mistake", "error", "words"),
    [
        (lambda: PV(b=[1, np.nan]), ValueError, "'b' must be finite"),
        (lambda: PV(b="one"), TypeError, "'b' must be real numbers"),
        (lambda: PV(b=[[1], [2, 3]]), TypeError, "regular array"),
        (lambda: PV([1, 2]), TypeError, "by name"),
        (lambda: PV(b=1).pack("b", 2), ValueError, "already has"),
        (lambda: PV(b=pd.Series([1, 2], ["x", "x"])), ValueError, "unique"),
        (lambda: PV().pack("b", [1, 2], mask=[1]), ValueError, r"shape \(2,\); got \(1,\)"),
        (lambda: PV().pack("s", [1, 2], symmetric=True), ValueError, "square"),
        (lambda: PV().pack("s", [[1, 2], [3, 4]], symmetric=True), ValueError, "values are not"),
        (lambda: PV().pack("s", np.eye(2), np.tri(2), True), ValueError, "mask is not"),
        (lambda: PV(sigma=1)["sgima"], KeyError, "Did you mean 'sigma'"),
        (lambda: PV(b=[1, 2])[1], IndexError, "no block 1"),
        (lambda: PV(b=1).with_vector([1, 2]), ValueError, r"shape \(1,\)"),
    ],
)
def test_mistakes_are_named(mistake, error, words):
    with pytest.raises(error, match=words):
        mistake()
