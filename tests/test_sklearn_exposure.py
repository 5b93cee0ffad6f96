"""The Poisson and Tweedie estimators with an exposure or an offset."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.linear_model import PoissonRegressor, TweedieRegressor
from sklearn.metrics import mean_poisson_deviance, mean_tweedie_deviance
from sklearn.model_selection import cross_val_score

import l1core
from l1core.sklearn import SparsePoissonRegressor, SparseTweedieRegressor

RNG = np.random.default_rng(0)
X, YEARS, WEIGHTS = RNG.normal(size=(120, 4)), RNG.uniform(0.1, 5, 120), RNG.uniform(0.5, 2, 120)
Y = RNG.poisson(YEARS * np.exp(0.5 * X[:, 0]))
WAYS = [{"exposure": YEARS}, {"offset": np.log(YEARS)}, {"exposure": 2, "offset": np.log(YEARS / 2)}]


@pytest.mark.parametrize("given", WAYS)
def test_counts_with_an_exposure_are_weighted_rates(given):
    model = SparsePoissonRegressor(0.0, tol=1e-12).fit(X, Y, WEIGHTS, **given)
    rates = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12).fit(X, Y / YEARS, WEIGHTS * YEARS).predict(X)
    np.testing.assert_allclose(model.predict(X), rates, rtol=1e-5)
    np.testing.assert_allclose(model.predict(X, **given), rates * YEARS, rtol=1e-5)
    left, null = (
        mean_poisson_deviance(Y, rate * YEARS, sample_weight=WEIGHTS)
        for rate in (rates, (WEIGHTS @ Y) / (WEIGHTS @ YEARS))
    )
    assert model.score(X, Y, WEIGHTS, **given) == pytest.approx(1 - left / null)


@pytest.mark.parametrize("given", WAYS)
@pytest.mark.parametrize(("power", "y"), [(1.3, 0.7 * Y), (2, Y + 0.5)])
def test_amounts_with_an_exposure_are_weighted_rates(given, power, y):
    model = SparseTweedieRegressor(0.1, power=power, l1_ratio=0, tol=1e-12).fit(X, y, WEIGHTS, **given)
    shares = WEIGHTS * YEARS ** (2 - power)
    theirs = TweedieRegressor(
        power=power, alpha=0.1 * WEIGHTS.sum() / shares.sum(), solver="newton-cholesky", tol=1e-12
    )
    means = theirs.fit(X, y / YEARS, shares).predict(X) * YEARS
    np.testing.assert_allclose(model.predict(X, **given), means, rtol=1e-5)
    left, null = (
        mean_tweedie_deviance(y, mean, sample_weight=WEIGHTS, power=power)
        for mean in (means, np.average(y / YEARS, weights=shares) * YEARS)
    )
    assert model.score(X, y, WEIGHTS, **given) == pytest.approx(1 - left / null, rel=1e-5)


@pytest.mark.parametrize(("power", "cause"), [(1, "power must be above 1"), ("1.5", "power"), (2, "is zero")])
def test_a_power_that_does_not_suit_is_refused(power, cause):
    with pytest.raises(l1core.InvalidProblemError, match=cause):
        SparseTweedieRegressor(power=power).fit(X, Y)


def test_the_exposure_is_routed_to_each_fold():
    train, test = np.arange(80), np.arange(80, 120)
    with config_context(enable_metadata_routing=True):
        model = SparsePoissonRegressor().set_fit_request(exposure=True).set_score_request(exposure=True)
        (found,) = cross_val_score(model, X, Y, cv=[(train, test)], params={"exposure": YEARS})
    model.fit(X[train], Y[train], exposure=YEARS[train])
    assert found == pytest.approx(model.score(X[test], Y[test], exposure=YEARS[test]))


@pytest.mark.parametrize(
    ("given", "cause"),
    [({"exposure": 0 * YEARS}, "must be positive"), ({"exposure": YEARS[1:]}, "shape"), ({"offset": np.nan}, "NaN")],
)
def test_a_bad_one_is_refused(given, cause):
    model = SparsePoissonRegressor().fit(X, Y)
    for call in (
        lambda: model.fit(X, Y, **given),
        lambda: model.predict(X, **given),
        lambda: model.score(X, Y, **given),
    ):
        with pytest.raises(l1core.InvalidProblemError, match=f"{next(iter(given))}.*{cause}"):
            call()
