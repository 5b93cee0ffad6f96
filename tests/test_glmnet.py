"""The conversions in docs/glmnet.md hold against R's glmnet."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_diabetes

import l1core
from l1core import Cox, Logistic, Multinomial, Poisson, QPLambda, Tweedie

PAGE = (Path(__file__).parents[1] / "docs" / "glmnet.md").read_text(encoding="utf-8")
RNG, M, N, LAMBDA = np.random.default_rng(0), 100, 20, 0.05
X = RNG.normal(size=(M, N)) * np.geomspace(0.3, 10, N) + 1
SCORES = ((X - 1) / X.std(axis=0))[:, :3] @ [1, -0.7, 0.5]
Y, W, OFFSET = 3 * SCORES + 5 + 2 * RNG.normal(size=M), RNG.uniform(0.2, 3, M), 0.3 * RNG.normal(size=M)
TWO, THREE = 1.0 * (SCORES + RNG.logistic(size=M) > 0), np.digitize(SCORES + RNG.normal(size=M), [-0.5, 0.5])
COUNTS, AMOUNTS = RNG.poisson(np.exp(SCORES / 2)), RNG.gamma(3, np.exp(0.3 * SCORES) / 3)
TIMES, EVENTS = np.ceil(5 * RNG.exponential(np.exp(-SCORES))), 1.0 * (RNG.random(M) < 0.7)
BOTH, FACTORS, FOLDS = np.column_stack([Y, COUNTS]), np.arange(N) % 4, np.arange(M) % 5 + 1
GRID = np.geomspace(1, 0.02, 20)


def spread(values, weights=None):
    return np.sqrt(np.average((values - np.average(values, 0, weights)) ** 2, 0, weights))


S, ROOTS = spread(X), np.sqrt((FACTORS + 1) / (FACTORS + 1).mean())
SHARED = ["X", "Y", "W", "OFFSET", "TWO", "THREE", "COUNTS", "AMOUNTS", "TIMES", "EVENTS", "BOTH", "FACTORS", "FOLDS"]
SHARED += ["GRID", "S"]


def lasso(form, *targets, m=1, **keywords):
    keywords = {"weights": S} | ({} if form is Cox else {"intercept": True}) | keywords
    return l1core.solve(form(X, *targets, m * LAMBDA, **keywords), tol=1e-12).x


def net(form, target, m=1, unit=1, s=S, **keywords):
    problem = form(X / s, target, m * LAMBDA * 0.3, ridge=m * LAMBDA * 0.7 / unit, **{"intercept": True} | keywords)
    return (l1core.solve(problem, tol=1e-12).x.T / s).T


def folded(form, *targets, m=1, **settings):
    problem = form(X, *targets, 0.0, weights=S, **({} if form is Cox else {"intercept": True}))
    return l1core.cross_validate(problem, m * GRID, FOLDS, tol=1e-12, **settings)


def summary(choice):
    return np.r_[choice.best / M, choice.one_standard_error / M, 2 * choice.loss, 2 * choice.standard_error]


def relaxed():
    found = folded(QPLambda, Y, m=M, relax=True).relaxed
    assert found.blend < 1
    return [found.lam / M, found.blend]


EXCLUDED = np.r_[np.inf, FACTORS[1:]] / np.r_[1, FACTORS[1:]].mean()
CASES = {
    "fit(Y)": lambda: lasso(QPLambda, Y, m=M),
    "fit(Y, standardize=FALSE)": lambda: lasso(QPLambda, Y, m=M, weights=None),
    "fit(Y, intercept=FALSE)": lambda: lasso(QPLambda, Y, m=M, intercept=False),
    "fit(Y, weights=W)": lambda: lasso(QPLambda, Y, m=W.sum(), weights=spread(X, W), sample_weight=W),
    "fit(Y, penalty.factor=FACTORS)": lambda: lasso(QPLambda, Y, m=M, weights=S * FACTORS / FACTORS.mean()),
    "fit(Y, penalty.factor=FACTORS, exclude=1)": lambda: lasso(QPLambda, Y, m=M, weights=S * EXCLUDED),
    "fit(Y, offset=OFFSET)": lambda: lasso(QPLambda, Y - OFFSET, m=M),
    "fit(Y, lower.limits=-0.5, upper.limits=1)": lambda: lasso(QPLambda, Y, m=M, bounds=(-0.5, 1)),
    "fit(BOTH, 'mgaussian')": lambda: lasso(QPLambda, BOTH, m=M),
    "fit(TWO, 'binomial', offset=OFFSET)": lambda: lasso(Logistic, TWO, offset=OFFSET),
    "fit(cbind(3 - THREE, COUNTS), 'binomial')": lambda: lasso(
        Logistic, COUNTS, trials=3 - THREE + COUNTS, weights=spread(X, 3 - THREE + COUNTS)
    ),
    "fit(THREE, 'multinomial')": lambda: lasso(Multinomial, THREE),
    "fit(THREE, 'multinomial', type.multinomial='grouped')": lambda: lasso(Multinomial, THREE, joint=True),
    "fit(COUNTS, 'poisson', offset=OFFSET)": lambda: lasso(Poisson, COUNTS, offset=OFFSET),
    "fit(Surv(TIMES, EVENTS), 'cox')": lambda: lasso(Cox, TIMES, EVENTS),
    "fit(AMOUNTS, Gamma('log'))": lambda: lasso(Tweedie, AMOUNTS, power=2),
    "fit(Y, alpha=0.3)": lambda: net(QPLambda, Y, M, Y.std()),
    "fit(Y, alpha=0.3, weights=W)": lambda: net(QPLambda, Y, W.sum(), spread(Y, W), spread(X, W), sample_weight=W),
    "fit(Y, alpha=0.3, intercept=FALSE)": lambda: net(QPLambda, Y, M, np.sqrt(np.mean(Y**2)), intercept=False),
    "fit(Y, alpha=0.3, penalty.factor=FACTORS + 1)": lambda: net(QPLambda, Y, M, Y.std(), S * ROOTS, weights=ROOTS),
    "fit(Y, gaussian(), alpha=0.3)": lambda: net(QPLambda, Y, M),
    "fit(BOTH, 'mgaussian', alpha=0.3)": lambda: net(QPLambda, BOTH, M),
    "fit(TWO, 'binomial', alpha=0.3)": lambda: net(Logistic, TWO),
    "fit(COUNTS, 'poisson', alpha=0.3)": lambda: net(Poisson, COUNTS),
    "glmnet(X, Y)$lambda[1:30]": lambda: (
        QPLambda(X, Y, 0.0, weights=S, intercept=True).lam_max() / M * np.geomspace(1, 1e-4, 100)[:30]
    ),
    "with(cv(Y), c(lambda.min, lambda.1se, cvm, cvsd))": lambda: summary(folded(QPLambda, Y, m=M)),
    "with(cv(Y, relax=TRUE)$relaxed, c(lambda.min, gamma.min))": relaxed,
    "cv(TWO, family='binomial')$cvm": lambda: 2 * folded(Logistic, TWO).loss,
    "cv(COUNTS, family='poisson')$cvm": lambda: 2 * folded(Poisson, COUNTS).loss,
    "cv(THREE, family='multinomial')$cvm": lambda: 2 * folded(Multinomial, THREE).loss,
    "cv(COUNTS, family='poisson', type.measure='mae')$cvm": lambda: folded(Poisson, COUNTS, score="mae").loss,
    "cv(TWO, family='binomial', type.measure='mse')$cvm": lambda: 2 * folded(Logistic, TWO, score="mse").loss,
    "cv(TWO, family='binomial', type.measure='mae')$cvm": lambda: 2 * folded(Logistic, TWO, score="mae").loss,
    "cv(TWO, family='binomial', type.measure='auc')$cvm": lambda: folded(Logistic, TWO, score="auc").loss,
    "cv(TWO, family='binomial', type.measure='class')$cvm": lambda: (
        folded(Logistic, TWO, score="misclassification").loss
    ),
    "cv(Surv(TIMES, EVENTS), family='cox', type.measure='C')$cvm": lambda: (
        folded(Cox, TIMES, EVENTS, score="concordance").loss
    ),
}
PRELUDE = f"""
library(glmnet); library(survival); glmnet.control(epsnr=1e-12, mxitnr=200)
for (name in c{tuple(SHARED)}) assign(name, drop(as.matrix(read.table(name))))
fit <- function(...) {{
    beta <- glmnet(X, ..., lambda={LAMBDA}, thresh=1e-16, maxit=1e7)$beta
    if (is.list(beta)) t(sapply(beta, as.numeric)) else beta
}}
cv <- function(...) cv.glmnet(scale(X, FALSE, S), ..., lambda=GRID, foldid=FOLDS, thresh=1e-16, standardize=FALSE)
"""


@pytest.fixture(scope="module")
def run_r(tmp_path_factory):
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(glmnet)"], check=False).returncode:
        pytest.skip("it needs Rscript and the R package glmnet")
    folder = tmp_path_factory.mktemp("glmnet")
    for name in SHARED:
        np.savetxt(folder / name, globals()[name])
    np.savetxt(folder / "diabetes.txt", np.column_stack(load_diabetes(return_X_y=True, scaled=False)))

    def run(code):
        (folder / "code.R").write_text(code)
        done = subprocess.run(["Rscript", "code.R"], cwd=folder, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    return run


@pytest.fixture(scope="module")
def answers(run_r):
    lines = run_r(PRELUDE + "\n".join(f"cat(sprintf('%.15g', as.numeric({call})), '\\n')" for call in CASES))
    return {call: np.array(line.split(), float) for call, line in zip(CASES, lines, strict=True)}


@pytest.mark.parametrize("call", CASES)
def test_a_conversion_gives_glmnets_numbers(call, answers):
    assert answers[call].any()
    assert np.ravel(CASES[call]()) == pytest.approx(answers[call], abs=1e-5 * abs(answers[call]).max())


def test_glmnet_prints_what_the_page_shows(run_r):
    more = """
    X <- data[, 1:10]; y <- data[, 11]; s <- sqrt(colMeans(scale(X, TRUE, FALSE)^2))
    cat("\\n"); cat(sprintf("%.2f", as.numeric(glmnet::glmnet(X, y, alpha=0.5, lambda=5, thresh=1e-14)$beta)))
    cv <- glmnet::cv.glmnet(scale(X, FALSE, s), y, standardize=FALSE, foldid=0:441 %% 13 + 1, thresh=1e-14,
                            lambda=glmnet::glmnet(X, y)$lambda[1] * 1e-4^(0:99 / 99))
    cat(sprintf("\\nlambda.min %.3f, lambda.1se %.3f, cvm %.0f", cv$lambda.min, cv$lambda.1se, min(cv$cvm)))
    """
    (code,) = re.findall(r"```r\n(.*?)```", PAGE, re.DOTALL)
    assert run_r(code + more) == re.findall(r"```text\n(.*)\n```", PAGE)
