"""An error about one column of a table says which."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import l1core
from l1core.sklearn import Lasso


def cars(rows=30, last=1.0):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 3)), columns=["mass", "power", "age"])
    frame.loc[rows - 1, "power"] = last
    return frame


CONTAINERS = {
    "plain": lambda frame: frame,
    "nullable": lambda frame: frame.astype("Float64"),
    "sparse": lambda frame: frame.astype(pd.SparseDtype(float, 0.0)),
    "objects": lambda frame: frame.astype(object),
    "dask": lambda frame: dd.from_pandas(frame, 2),
    "xarray": xr.DataArray,
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("rows", [30, 100_000])
def test_a_value_that_is_not_finite(container, value, rows):
    with pytest.raises(l1core.InvalidProblemError, match=r"must be finite.*the column 'power'"):
        l1core.QPLambda(CONTAINERS[container](cars(rows, value)), np.ones(rows), 1.0)


@pytest.mark.parametrize("value", [pd.NA, "n/a"])
def test_an_object_that_is_no_number(value):
    frame = cars().astype(object)
    frame.loc[3, "power"] = value
    with pytest.raises(l1core.InvalidProblemError, match="A's column 'power' is not an array of numbers"):
        l1core.QPLambda(frame, np.ones(30), 1.0)


def test_a_frame_of_targets():
    with pytest.raises(l1core.InvalidProblemError, match=r"NaN at b\[29, 1\] \(the column 'power'\)"):
        l1core.QPLambda(cars(), cars(last=np.nan), 1.0)


def test_an_estimator_adds_the_column_to_the_words_of_scikit_learn():
    y, spoiled = np.arange(30.0), cars(last=np.nan)
    for call in (lambda: Lasso().fit(spoiled, y), lambda: Lasso().fit(cars(), y).predict(spoiled)):
        with pytest.raises(ValueError, match=r"the column 'power'.*Input X contains NaN"):
            call()
