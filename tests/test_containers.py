"""Frames and labelled arrays solve, or are refused by name."""

import warnings

import dask.array as da
import dask.dataframe as dd
import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray
from helpers import data

import l1core

matplotlib.use("agg")
A, B = data(20, 4)
A[:, 2], A[:, 3] = A[:, 2] > 0, np.round(A[:, 3])
FRAME = pd.DataFrame(A, columns=list("pqrs"))
NULLABLE = FRAME.astype({"q": "Float64", "r": "boolean", "s": "Int64"})
GUISES = {
    "xarray": lambda: xarray.DataArray(A),
    "xarray over Dask": lambda: xarray.DataArray(da.from_array(A, chunks=10)),
    "masked Dask blocks": lambda: da.ma.masked_equal(da.from_array(A), -9999),
    "booleans": lambda: FRAME.astype({"r": bool}),
    "nullable": lambda: NULLABLE,
    "Dask booleans": lambda: dd.from_pandas(FRAME.astype({"r": bool}), 2),
    "Dask nullable": lambda: dd.from_pandas(NULLABLE, 2),
    "mixed sparse": lambda: FRAME.astype({"r": bool}).astype({"q": pd.SparseDtype(float, 0), "r": "Sparse[bool]"}),
    "sparse with another fill": lambda: FRAME.astype(pd.SparseDtype(float, 1.0)),
}


@pytest.mark.parametrize("name", GUISES)
def test_a_container_gives_the_same_answer(name):
    expected = l1core.solve(l1core.QPLambda(A, B, 0.1)).objective
    assert l1core.solve(l1core.QPLambda(GUISES[name](), B, 0.1)).objective == pytest.approx(expected)


REFUSED = {
    "column 'q' is of dtype": lambda: FRAME.assign(q="text").astype({"q": "string"}),
    "column 's' is of dtype": lambda: dd.from_pandas(FRAME.assign(s=pd.Timestamp(2020, 1, 1)), 2),
    r"NaN at A\[0, 1\]": lambda: NULLABLE.assign(q=NULLABLE.q.mask(FRAME.index == 0)),
    "NaN or infinity in column 3": lambda: dd.from_pandas(NULLABLE.assign(s=NULLABLE.s.mask(FRAME.index == 0)), 2),
    "Dataset": FRAME.to_xarray,
    "masked": lambda: da.ma.masked_equal(da.from_array(A), 1.0),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_the_rest_is_refused_by_name(cause):
    with pytest.raises(l1core.InvalidProblemError, match=cause):
        l1core.QPLambda(REFUSED[cause](), B, 0.1)


def test_labels_in_another_order_are_warned_of():
    shuffled = pd.Series(B).sample(frac=1, random_state=0)
    for make in (
        lambda: l1core.QPLambda(FRAME, shuffled, 0.1),
        lambda: l1core.Logistic(FRAME, shuffled > 0, 0.1),
        lambda: l1core.QPLambda(FRAME, B, 0.1, sample_weight=shuffled.abs()),
        lambda: l1core.QPLambda(FRAME, B, 0.1, weights=pd.Series([1, 2, 3, 4], list("srqp"))),
    ):
        with pytest.warns(UserWarning, match="another order"):
            make()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        l1core.QPLambda(FRAME.loc[shuffled.index], shuffled, 0.1)


def test_names_reach_results_and_plots():
    problem = l1core.QPLambda(FRAME, B, 5.0)
    results = l1core.path(problem, 10)
    assert list(l1core.solve(problem).selected) == list(results[-1].selected) == ["p"]
    assert [label.get_text() for label in l1core.plot.solution(results[-1]).get_xticklabels()] == ["p"]
    assert [label.get_text() for label in l1core.plot.path(results).get_legend().get_texts()] == ["p"]
