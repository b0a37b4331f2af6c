import copy

import numpy as np
import pandas as pd
import pytest

from cmlmt import DS


def test_fields_are_arrays_and_are_not_copied():
    x = np.ones((2, 2))
    d = DS(y=[1, 2], x=x, kind="probit")
    assert d.x is d["x"] is x
    assert isinstance(d.y, np.ndarray)
    assert copy.deepcopy(d).kind == "probit"
    assert "y" in d


def test_a_table_gives_columns_and_a_matrix():
    d = DS(pd.DataFrame({"y": [1, 2], "flag": [True, False]}), extra=3)
    assert d.flag.tolist() == [True, False]
    assert d.data_matrix.tolist() == [[1, 1], [2, 0]]
    assert DS(np.eye(2)).data_matrix.shape == DS(y=[1, 2], x=[3, 4]).data_matrix.shape == (2, 2)


def test_dummies_beside_floats_become_floats():
    assert DS(x=pd.DataFrame({"a": [0.5], "b": [True], "c": pd.array([2], "Int64")})).x.dtype == float


def test_mistakes_are_named():
    with pytest.raises(AttributeError, match="Did you mean 'income'"):
        _ = DS(income=[1]).incme
    with pytest.raises(TypeError, match="'name' is not numeric"):
        _ = DS(pd.DataFrame({"name": ["a"]})).data_matrix
    with pytest.raises(ValueError, match="one length"):
        _ = DS(y=[1], x=[1, 2]).data_matrix
    with pytest.raises(ValueError, match="unique"):
        DS(pd.DataFrame([[1, 2]], columns=["a", "a"]))
