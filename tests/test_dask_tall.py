"""Tall Dask arrays, which are solved from summaries. Passes are counted where the blocks are loaded."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.model_selection import TimeSeriesSplit

import l1core
from l1core import BPSigma, Huber, Logistic, LSTau, Poisson, QPLambda, Tweedie
from l1core._engine.series import proving
from l1core._engine.tall import newton
from l1core._proof import gram
from l1core._proof.many import Points, by_gram

M, N = 1200, 12


def sample(m=M, n=N, seed=0):
    rng = np.random.default_rng(seed)
    A = (rng.normal(size=(m, n)) + rng.normal(size=(m, 1))) * (rng.random((m, n)) < 0.6)
    return A, A[:, :4] @ [1.0, -0.7, 0.5, 0.2], rng


A, SCORES, RNG = sample()
B, LABELS = SCORES + 3 + RNG.normal(size=M), SCORES + RNG.logistic(size=M) > 0.5
COUNTS = RNG.poisson(np.exp(SCORES / 2))
OFFSETS = np.r_[1e9, 0, -1e5, 30, np.zeros(N - 4)]
KEYWORDS = {
    "plain": {"intercept": False},
    "sample_weight": {"sample_weight": RNG.uniform(0, 2, M) * (np.arange(M) > M // 3)},  # a whole block has none
    "weights": {"weights": np.r_[np.inf, np.linspace(0.5, 2, N - 1)]},
    "unpenalised": {"weights": np.r_[0, 0, np.ones(N - 2)]},
    "groups": {"groups": np.arange(N) // 3},
    "bounds": {"bounds": (-0.4, 0.8)},
    "ridge": {"ridge": 0.1, "nonneg": True},
}
MODELS = {
    "logistic": lambda A, **keywords: Logistic(A, LABELS, 0.005, **keywords),
    "binomial": lambda A, **keywords: Logistic(A, np.minimum(COUNTS, 4), 0.005, trials=4, **keywords),
    "poisson": lambda A, **keywords: Poisson(A, COUNTS, 0.01, offset=SCORES / 5, **keywords),
    "tweedie": lambda A, **keywords: Tweedie(A, COUNTS, 0.01, 1.5, **keywords),
    "huber": lambda A, **keywords: Huber(A, B, 20.0, 1.0, **keywords),
}


class Blocks:
    def __init__(self, matrix, width=-1, hold=np.array):
        self.loads, chunks = 0, da.core.normalize_chunks((len(matrix) // 3, width), matrix.shape)

        def load(block_info=None):
            self.loads += 1
            return hold(matrix[tuple(slice(*ends) for ends in block_info[None]["array-location"])])

        self.array = da.map_blocks(load, chunks=chunks, meta=np.empty((0, 0)), name=f"load-{RNG.random()}")

    @property
    def passes(self):
        return self.loads / self.array.npartitions


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def lasso(A, **keywords):
    return QPLambda(A, B, 30.0, **keywords)


def passes_to_solve(make, matrix=A, tol=1e-6, keywords=(), **layout):
    """After checking the answer and its dual point against the same data in memory."""
    blocks, keywords = Blocks(matrix, **layout), {"intercept": True} | dict(keywords)
    result, local = l1core.solve(make(blocks.array, **keywords), tol=tol), make(matrix, **keywords)
    proof = {"intercept": result.intercept, "dual": result.dual, "norm_duals": result.norm_duals}
    assert result.status == "optimal" and result.stats["gathered_columns"] == 0
    assert l1core.certify(local, result.x, tol=tol, **proof).optimal
    assert result.objective == pytest.approx(l1core.solve(local, tol=tol).objective, rel=2 * tol)
    return blocks.passes


@pytest.mark.parametrize("name", KEYWORDS)
def test_a_lasso_takes_a_handful_of_passes(name):
    assert passes_to_solve(lasso, keywords=KEYWORDS[name]) <= 8


@pytest.mark.parametrize("name", ["plain", "sample_weight", "groups", "bounds"])
@pytest.mark.parametrize(("form", "level"), [(LSTau, 1.5), (BPSigma, 45.0)])
def test_so_do_the_constrained_forms(form, level, name):
    target = B - 3 * (name == "plain")
    passes = passes_to_solve(lambda A, **given: form(A, target, level, **given), keywords=KEYWORDS[name])
    assert passes <= (16 if name == "bounds" else 8)


def test_so_does_a_sum_of_norms():
    assert passes_to_solve(lasso, keywords={"norm": l1core.TotalVariation((N,)) + l1core.OneNorm()}) <= 16


@pytest.mark.parametrize("name", KEYWORDS)
def test_logistic_regression(name):
    assert passes_to_solve(MODELS["logistic"], keywords=KEYWORDS[name]) <= 30


@pytest.mark.parametrize("model", MODELS)
def test_every_smooth_loss(model):
    assert passes_to_solve(MODELS[model], keywords=KEYWORDS["sample_weight"], hold=sp.csr_array) <= 30


@pytest.mark.parametrize("layout", [{}, {"width": 5}, {"width": 5, "hold": sp.csc_matrix}], ids=str)
@pytest.mark.parametrize(("make", "most"), [(lasso, 8), (MODELS["logistic"], 30)], ids=["lasso", "logistic"])
def test_large_offsets_come_off_on_the_workers(make, most, layout):
    assert passes_to_solve(make, A + OFFSETS, 1e-9, **layout) <= most


def test_rows_without_weight_need_not_have_the_offsets():
    keywords = KEYWORDS["sample_weight"]
    assert passes_to_solve(lasso, (A + OFFSETS) * (keywords["sample_weight"] > 0)[:, None], 1e-9, keywords) <= 8


def test_a_column_that_only_seems_constant_keeps_its_values():
    matrix = A + OFFSETS
    matrix[:, 1] = np.where(np.arange(M) % 50 == 7, 0.0, 1.0)
    assert np.flatnonzero(lasso(Blocks(matrix).array, intercept=True)._centred()[1]).tolist() == [0, 2]


def test_the_data_finishes_what_the_gram_matrix_cannot():
    """Two columns differ by 1e-6, of which squaring leaves few digits, and the fit rests on their difference."""
    matrix = np.c_[A, A[:, 0] + 1e-6 * (difference := sample(seed=1)[0][:, 0])]
    target = B + 5 * difference

    def make(A, **keywords):
        return QPLambda(A, target, 0.0, ridge=1e-13, **keywords)

    blocks = Blocks(matrix)
    result = l1core.solve(make(blocks.array, intercept=True))
    assert result.status == "optimal" and result.iterations > 2 and blocks.passes <= 30
    assert result.objective == pytest.approx(l1core.solve(make(matrix, intercept=True)).objective, rel=2e-6)


def test_a_step_that_overshoots_is_cut():
    matrix = A.copy()
    matrix[:3, 5] = 30.0
    counts = np.where(np.arange(M) < 3, 50_000, COUNTS)
    assert passes_to_solve(lambda A, **keywords: Poisson(A, counts, 0.01, **keywords), matrix) <= 30


@pytest.mark.parametrize("name", ["plain", "groups"])
@pytest.mark.parametrize("make", [lasso, MODELS["logistic"]], ids=["lasso", "logistic"])
def test_many_columns_get_a_hessian_on_a_working_set(monkeypatch, make, name):
    monkeypatch.setattr(newton, "WIDEST_HESSIAN", 90)
    monkeypatch.setattr(newton, "FIRST_HESSIAN", 3)
    matrix = np.c_[A, 0.1 * sample(n=108, seed=1)[0]]
    keywords = {"groups": np.arange(120) // 3} if name == "groups" else {}
    assert passes_to_solve(make, matrix, keywords=keywords) <= 30
    problem = make(Blocks(matrix).array, intercept=True, **keywords)
    assert l1core.path(problem, 5)[-1].stats["summarised_columns"] < 60


def test_a_support_too_wide_for_a_hessian_is_gathered(monkeypatch):
    monkeypatch.setattr(newton, "WIDEST_HESSIAN", 2)
    monkeypatch.setattr(newton, "FIRST_HESSIAN", 2)
    result = l1core.solve(lasso(Blocks(A).array))
    assert result.status == "optimal" and result.stats["gathered_columns"] > 2


@pytest.mark.parametrize("name", KEYWORDS)
def test_cross_validation_sums_every_fold_in_one_pass(monkeypatch, name):
    monkeypatch.setattr(proving, "DISTRIBUTED_ENTRIES", M)  # as for very many rows: a product serves one level
    keywords, folds = {"intercept": True} | KEYWORDS[name], np.arange(M) % 5
    matrix = A + OFFSETS * keywords["intercept"]
    blocks = Blocks(matrix)
    found, expected = (l1core.cross_validate(lasso(held, **keywords), 30, folds) for held in (blocks.array, matrix))
    assert blocks.passes <= 14
    np.testing.assert_allclose(found.fold_losses, expected.fold_losses, rtol=1e-5)
    assert found.result.objective == pytest.approx(expected.result.objective, rel=2e-6)


@pytest.mark.parametrize("folds", [TimeSeriesSplit(3), [(np.r_[700:0:-1, 5, 5], np.r_[600:900, 600])]])
def test_folds_need_not_partition_the_rows(monkeypatch, folds):
    monkeypatch.setattr(gram, "ENTRIES_PER_PASS", 2 * (N + 1) ** 2)
    blocks = Blocks(A, 5, sp.csr_array)
    found, expected = (l1core.cross_validate(lasso(held, intercept=True), 10, folds) for held in (blocks.array, A))
    np.testing.assert_allclose(found.fold_losses, expected.fold_losses, rtol=1e-5)
    assert blocks.passes <= 14


def test_a_close_fit_is_scored_on_the_data():
    target = SCORES + 1e-7 * (B - SCORES)
    found, expected = (
        l1core.cross_validate(QPLambda(held, target, 1e-5, intercept=True), 4, 3) for held in (Blocks(A).array, A)
    )
    np.testing.assert_allclose(found.fold_losses, expected.fold_losses, rtol=1e-3)


@pytest.mark.parametrize(("make", "most"), [(lasso, 4), (MODELS["logistic"], 40)], ids=["lasso", "logistic"])
def test_levels_share_their_passes(make, most):
    blocks = Blocks(A)
    found, expected = (
        l1core.path(make(held, intercept=True, ridge=0.01), 50, scale_ridge=True) for held in (blocks.array, A)
    )
    assert [each.objective for each in found] == pytest.approx([each.objective for each in expected], rel=2e-6)
    assert blocks.passes <= most and all(each.status == "optimal" for each in found)


@pytest.mark.parametrize("seed", range(12))
def test_a_gap_from_a_fold_s_gram_matrix_bounds_the_true_error(seed):
    matrix, scores, rng = sample(300, 6, seed)
    keywords = {"intercept": True, "weights": [0, 0, 1, 1, 2, 1]} | [{}, {"bounds": (-0.5, 2)}, {"nonneg": True}][
        seed % 3
    ]
    matrix, target = matrix + rng.choice([0, 50], 6), scores + rng.normal(size=300)
    problem, local = (
        QPLambda(Blocks(matrix).array, target, 20.0, **keywords),
        QPLambda(matrix[90:], target[90:], 20.0, **keywords),
    )
    whole, part = gram.joint_grams(problem, [None, np.arange(90)])
    fold = gram.adopt(problem._with_row_weights(1.0 * (np.arange(300) >= 90)), whole - part)
    best = l1core.solve(local, tol=1e-12)
    moves = np.geomspace(1e-12, 1, 200)[:, None] * rng.normal(size=(200, 6)) * (rng.random((200, 6)) < 0.4)
    X = np.array([local.norm.nearest_allowed(x) for x in best.x + moves * (best.x != 0) * (best.x != -0.5)])
    with np.errstate(all="ignore"):
        points = Points(X, np.full(200, 20.0), np.zeros(200), None)
        proofs = by_gram(fold, fold._kept["gram"], fold._kept["targets"], slice(None), points, 1e-6)
    objectives = np.array([local.objective(x, c) for x, c in zip(X, proofs.intercepts, strict=True)])
    assert not (proofs.gaps < 1 - best.objective / objectives).any()
    assert proofs.optimal[0] and not proofs.optimal.all()


def test_ten_times_the_rows_take_no_more_passes():
    def passes(copies):
        blocks, target = Blocks(np.tile(A, (copies, 1))), np.tile(B, copies)
        l1core.cross_validate(QPLambda(blocks.array, target, 30.0 * copies, intercept=True))
        l1core.solve(Logistic(blocks.array, target > 3, 0.005, intercept=True))
        return blocks.passes

    assert passes(10) == passes(1)


def test_a_folder_of_parquet_files(tmp_path, capsys):
    names, weights = [f"x{j}" for j in range(N)], KEYWORDS["sample_weight"]["sample_weight"]
    dd.from_pandas(pd.DataFrame(A, columns=names).assign(b=B, w=weights), 3).to_parquet(tmp_path)
    table = dd.read_parquet(tmp_path)
    result = l1core.solve(QPLambda(table[names], table["b"], 30.0, sample_weight=table["w"].values), progress=True)
    assert result.objective == pytest.approx(l1core.solve(lasso(A, sample_weight=weights)).objective, rel=2e-6)
    assert result.stats["summarised_columns"] == N and "x0" in result.selected and "100%" in capsys.readouterr().err


def test_a_filter_may_leave_blocks_empty():
    kept = (np.arange(M) // 300) % 2 == 1
    table = dd.from_pandas(pd.DataFrame(A + OFFSETS).assign(y=LABELS, kept=kept), 4)
    table = table[table["kept"]]
    for form, level in ((QPLambda, 10.0), (Logistic, 0.01)):
        data = (table[[*range(N)]], table["y"]), ((A + OFFSETS)[kept], LABELS[kept])
        found, expected = (l1core.cross_validate(form(*each, level, intercept=True), 3, 2) for each in data)
        np.testing.assert_allclose(found.fold_losses, expected.fold_losses, rtol=1e-4)


@pytest.mark.parametrize("hold", [np.array, sp.csr_array])
def test_a_bad_value_is_reported_with_its_row_and_block(hold):
    matrix = A.copy()
    matrix[[917, 1100], 7] = np.inf, np.nan
    with pytest.raises(l1core.InvalidProblemError, match=r"column 7, first at row 917, in block \(2, 1\)"):
        lasso(Blocks(matrix, 5, hold).array)
    with pytest.raises(l1core.InvalidProblemError, match="column 0 of A is so large"):
        lasso(Blocks(A * 1e200, 5, hold).array)


def test_a_bad_target_is_reported_with_its_row():
    target = da.from_array(np.where(np.arange(M) == 917, np.nan, LABELS), 400)
    for make in (QPLambda, Logistic):
        with pytest.raises(l1core.InvalidProblemError, match=r"\[917\]"):
            make(Blocks(A).array, target, 0.1)
