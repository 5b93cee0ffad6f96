"""A as a Dask array, on the local scheduler and on a cluster of worker processes."""

import os
import signal

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster
from helpers import FORMS, data

import l1core
from l1core._engine import gathering

A, B = data(60, 900)
A[np.abs(A) < 0.8] = 0
LEVELS = {l1core.LSTau: 5.0, l1core.BPSigma: 8.0, l1core.QPLambda: 10.0, l1core.Logistic: 0.05}


def build(form, matrix, **keywords):
    return form(matrix, B > 0 if form is l1core.Logistic else B, LEVELS[form], **keywords)


def agrees(result, form, **keywords):
    expected = l1core.solve(build(form, A, **keywords), tol=1e-9).objective
    return result.status == "optimal" and result.objective == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("form", LEVELS)
@pytest.mark.parametrize("chunks", [(25, 900), (60, 250), (30, 400)])
@pytest.mark.parametrize("is_sparse", [False, True])
def test_auto_takes_few_passes(form, chunks, is_sparse):
    blocks = da.from_array(A, chunks=chunks)
    result = l1core.solve(build(form, blocks.map_blocks(sp.csr_matrix) if is_sparse else blocks))
    assert agrees(result, form) and result.matvecs < 25 and result.stats["gathered_columns"] < 500


@pytest.mark.parametrize("form", LEVELS)
def test_keywords_carry_over(form):
    keywords = {"weights": np.arange(900) % 500 / 250 + (np.arange(900) % 500 > 0), "intercept": True}
    keywords |= {"sample_weight": np.linspace(0.5, 2, 60), **({} if form is l1core.BPSigma else {"ridge": 0.1})}
    assert agrees(l1core.solve(build(form, da.from_array(A, chunks=(30, 400)), **keywords)), form, **keywords)


def test_complex_and_several_right_hand_sides():
    many = np.column_stack([B, 1j * B[::-1]])
    result, expected = (
        l1core.solve(l1core.QPLambda(held, many, 30.0)) for held in (da.from_array(A, chunks=(30, 400)), A)
    )
    assert result.status == "optimal" and result.objective == pytest.approx(expected.objective, rel=2e-6)


def test_a_support_too_large_to_gather_is_solved_by_products(monkeypatch):
    monkeypatch.setattr(gathering, "LARGEST_GATHERED", 60 * 10)
    result = l1core.solve(build(l1core.LSTau, da.from_array(A, chunks=(60, 450))))
    assert agrees(result, l1core.LSTau) and result.method == "lbfgs" and result.stats["gathered_columns"] <= 10


def test_nan_in_a_block_is_refused():
    with pytest.raises(l1core.InvalidProblemError, match="column 7"):
        build(FORMS[0], da.from_array(np.where(np.arange(900) == 7, np.nan, A), chunks=(30, 400)))


@pytest.mark.parametrize("is_tall", [False, True])
def test_a_cluster_solves_even_when_a_worker_is_lost(tmp_path, is_tall):
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": str(tmp_path),
        "silence_logs": 50,
    }
    matrix, target = data(900, 20) if is_tall else (A, B)
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster, Client(cluster) as client:
        blocks = da.from_array(matrix, chunks=(150, 150)).map_blocks(np.copy).persist()
        problems = [l1core.Logistic(held, target > 0, 0.05) for held in (blocks, matrix)]
        holder = next(address for address, keys in client.has_what().items() if keys)
        victims = [client.run(os.getpid)[holder]]

        def lose_a_worker(progress):
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)

        result = l1core.solve(problems[0], callback=lose_a_worker)
        assert result.status == "optimal" and not victims and result.iterations > 1
        assert result.objective == pytest.approx(l1core.solve(problems[1]).objective, rel=2e-6)
        assert ("summarised_columns" in result.stats) == is_tall


def test_a_path_whose_support_outgrows_the_client_goes_on_by_products(monkeypatch):
    monkeypatch.setattr(gathering, "LARGEST_GATHERED", 60 * 10)
    problem = build(l1core.QPLambda, da.from_array(A, chunks=(60, 900)))
    found = l1core.path(problem, [12.0, 10.0])
    assert agrees(found[1], l1core.QPLambda) and np.count_nonzero(found[0].x) > 10
