"""Checks of the arguments, and their translation into the settings of `solve`."""

import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils.validation import check_array, validate_data

import l1core
from l1core._common.validation import column_labels, unmasked, vector

ACCEPTED = {"accept_sparse": ("csc", "csr"), "dtype": (np.float64, np.float32)}
DEFAULT_TOL = 1e-8
TIGHTEST = 1e-12  # what tol=0 asks for: rounding nearly always allows this
EXTRA_ITERATIONS = 50  # our first ones solve for larger alphas, and may be worth less than as many epochs


def checked_data(estimator: Any, X: Any, y: Any, **options: Any) -> tuple[Any, Any]:
    """Plain arrays skip scikit-learn's checks, which take longer than a small solve. The problem checks them too."""
    X, y = unmasked("X", X), unmasked("y", y)
    is_matrix = type(X) is np.ndarray or (sp.issparse(X) and X.format in ACCEPTED["accept_sparse"])
    is_plain = is_matrix and type(y) is np.ndarray and X.dtype == np.float64 and X.ndim == 2 and X.size and y.size
    is_shaped = is_plain and y.shape[:1] == X.shape[:1] and y.ndim <= 1 + options.get("multi_output", False)
    if is_shaped and y.dtype.kind in "fib" and np.isfinite(y).all():
        estimator.n_features_in_ = X.shape[1]
        vars(estimator).pop("feature_names_in_", None)
        return X, y
    return validated(estimator, X, y, **options)


def validated(estimator: Any, X: Any, *y: Any, **options: Any) -> Any:
    """scikit-learn's check, whose refusal of a frame's NaN does not say where it is."""
    try:
        return validate_data(estimator, X, *y, **ACCEPTED, **options)
    except ValueError as error:
        if column_labels(X) is not None and str(error).startswith("Input X contains"):
            values = check_array(X, dtype=np.float64, ensure_all_finite=False)
            for row, column in np.argwhere(~np.isfinite(values))[:1].tolist():
                place = f"X has {values[row, column]} in row {row} of the column {list(column_labels(X))[column]!r}"
                raise l1core.InvalidProblemError(f"{place}. {error}") from None
        raise


def checked_weights(sample_weight: Any, m: int) -> Any:
    if sample_weight is None:
        return None
    if isinstance(sample_weight, numbers.Real):
        sample_weight = np.full(m, sample_weight)
    weights = check_array(
        unmasked("sample_weight", sample_weight), ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weights.shape != (m,):
        raise l1core.InvalidProblemError(f"sample_weight has shape {weights.shape}, but there are {m} samples")
    return weights


def checked_offset(offset: Any, exposure: Any, m: int) -> Any:
    """offset + log(exposure) for each sample, or None if neither is given."""

    def for_each(name: str, value: Any) -> Any:
        return vector(name, np.full(m, value) if isinstance(value, numbers.Real) else value, m, "sample", real=True)

    total = None if offset is None else for_each("offset", offset)
    if exposure is None:
        return total
    sizes = for_each("exposure", exposure)
    for k in np.flatnonzero(sizes <= 0):
        raise l1core.InvalidProblemError(f"exposure must be positive, but exposure[{k}] is {sizes[k]:g}")
    return np.log(sizes) if total is None else total + np.log(sizes)


def checked_number(name: str, value: Any, most: float = np.inf) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= most or not np.isfinite(float(value)):
        raise l1core.InvalidProblemError(f"{name} must be a number from 0 to {most:g}, not {value!r}")
    return float(value)


def checked_alphas(alphas: Any) -> Any:
    """From the largest down."""
    given = np.ravel(unmasked("alphas", alphas))
    if not len(given) or given.dtype.kind not in "fiu" or not np.isfinite(given).all():
        raise l1core.InvalidProblemError(f"alphas must be a positive count, or a sequence of numbers, not {alphas!r}")
    for k in np.flatnonzero(given < 0):
        raise l1core.InvalidProblemError(f"alphas[{k}] == {given[k]}, must be >= 0.0.")
    return np.sort(given.astype(float))[::-1]


def alpha_grid(largest: float, count: int, eps: Any, l1_ratio: float) -> Any:
    """From the alpha at which the first coefficient enters. `largest` is that for a ratio of one."""
    if count < 1 or not checked_number("eps", eps):
        raise l1core.InvalidProblemError(f"alphas and eps must be positive, not {count} and {eps}")
    if not l1_ratio:
        raise l1core.InvalidProblemError("Automatic alpha grid generation is not supported for l1_ratio=0: give alphas")
    return largest / l1_ratio * np.geomspace(1, eps, count) if largest else np.full(count, np.finfo(float).resolution)


def group_labels(groups: Any, n: int) -> Any:
    """From a size, from lists of each group's features, or from labels."""
    if isinstance(groups, numbers.Integral):
        if groups < 1:
            raise l1core.InvalidProblemError(f"groups must be a positive size, not {groups}")
        return None if groups == 1 else np.arange(n) // int(groups)
    if groups is None or not isinstance(groups, list | tuple) or not all(np.ndim(each) == 1 for each in groups):
        return groups
    members = np.concatenate([[], *groups])
    if not np.array_equal(np.sort(members), np.arange(n)):
        raise l1core.InvalidProblemError(f"the lists in groups must hold each of the {n} features exactly once")
    return np.repeat(np.arange(len(groups)), [len(each) for each in groups])[np.argsort(members)]


def settings_of(method: str, tol: Any, max_iter: Any) -> dict[str, Any]:
    """scikit-learn's tol also bounds the coefficients' error, which is about the root of a gap. So it is squared."""
    tol = checked_number("tol", tol) or TIGHTEST
    if max_iter is not None and not (isinstance(max_iter, numbers.Integral) and int(max_iter) >= 0):
        raise l1core.InvalidOptionError(f"max_iter must be a whole number or None, not {max_iter!r}")
    most = None if max_iter is None else int(max_iter) + EXTRA_ITERATIONS
    return {"method": method, "tol": min(tol, max(tol * tol, DEFAULT_TOL)), "max_iter": most}


def workers_of(n_jobs: Any) -> int | None:
    """Unless it is given, or set by joblib's context, the choice is left to l1core."""
    from joblib import effective_n_jobs

    count = effective_n_jobs(n_jobs)
    return None if n_jobs is None and count == 1 else int(count)
