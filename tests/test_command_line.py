"""The command, on files as people really save them."""

import csv
import io
import json
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from helpers import data

import l1core
from l1core._cli import main

A, B = (part.round(4) for part in data(12, 3, noise=1))
NAMES = ["größe", "=1+1", "age, years"]
ROWS = [[*NAMES, "price"], *([repr(value) for value in row] for row in np.column_stack([A, B]).tolist())]
EXPECTED = l1core.solve(l1core.QPLambda(A, B, 0.1), tol=1e-12).x
FLAGS = ["--lam", "0.1", "--tol", "1e-12"]


def table(rows=ROWS, delimiter=",", ending="\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending).writerows(rows)
    return text.getvalue()


def solved(run, name, content, *flags):
    code, out, err = run("solve", name, content, *flags, "--json")
    assert code == 0, err
    return json.loads(out)


COMMAS = [ROWS[0], *([cell.replace(".", ",") for cell in row] for row in ROWS[1:])]
SAVED_AS = {
    "clean": table(),
    "tabs": table(delimiter="\t"),
    "byte-order mark": table().encode("utf-8-sig"),
    "UTF-16": table(delimiter="\t", ending="\r\n").encode("utf-16"),
    "UTF-16 without a mark": table().encode("utf-16-be"),
    "Windows-1252": table().encode("cp1252"),
    "decimal commas": table(COMMAS, ";"),
    "quoted decimal commas": table(COMMAS),
    "Excel's hint": "sep=;\n" + table(COMMAS, ";"),
    "title": "House prices, 2024\n\n" + table(),
    "padded title": table([["Prices", "", "", ""], ["", "", "", ""], *ROWS]),
    "wide title": table([["Prices", "of", "some", "houses"], *ROWS]),
    "empty rows": table([*ROWS[:5], [], ["", "", "", ""], *ROWS[5:], []]),
    "title with a number": "Study,2024,,\n" + table(),
    "NumPy's comment": "# " + table(),
    "old Mac": table(ending="\r"),
    "pandas index": table([[str(i - 1) if i else "", *row] for i, row in enumerate(ROWS)]),
    "R row names": table([ROWS[0], *([f"house {i}", *row] for i, row in enumerate(ROWS[1:]))], "\t"),
    "trailing delimiters": table([[*row, ""] for row in ROWS]),
    "padded cells": table([[f" {cell} " for cell in row] for row in ROWS], "\t"),
}


@pytest.fixture(params=["in one piece", "in many"])
def pieces(request, monkeypatch):
    """Only a long file has a body for Arrow to read, unless the head is made short."""
    if request.param == "in many":
        for name, value in (("delimited.HEAD", 1), ("delimited.HEAD_LINES", 7), ("text.PIECE", 60)):
            monkeypatch.setattr(f"l1core._tables.{name}", value)


@pytest.mark.parametrize("kind", SAVED_AS)
def test_a_table_gives_the_same_result_however_it_was_saved(run, pieces, kind):
    result = solved(run, "houses.txt", SAVED_AS[kind], "--target", "price", *FLAGS)
    assert result["names"] == NAMES and result["x"] == pytest.approx(EXPECTED)


def with_cell(cell, rows=ROWS, delimiter=","):
    return table([*rows[:3], [cell, *rows[3][1:]], *rows[4:]], delimiter)


def npz_declaring(shape):
    header, archive = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr("A.npy", header.getvalue())
    return archive.getvalue()


def npz(**arrays):
    archive = io.BytesIO()
    np.savez(archive, **arrays)
    return archive.getvalue()


PRICE, MARKET = ["--target", "price"], "%%MatrixMarket matrix coordinate real general\n"
REFUSED = [
    ("t.csv", with_cell(""), PRICE, "row 4, column 'größe': the value is missing"),
    ("t.csv", with_cell("NaN"), PRICE, "row 4, column 'größe': the value is missing"),
    ("t.csv", with_cell("1_0"), PRICE, "row 4, column 'größe': '1_0' is not a finite number"),
    ("t.csv", with_cell("1e999"), PRICE, "row 4, column 'größe'"),
    ("t.csv", with_cell("1,234"), PRICE, "row 4, column 'größe': '1,234' is ambiguous"),
    ("t.csv", with_cell("1.234", COMMAS, ";"), PRICE, "row 4, column 'größe': '1.234' is ambiguous"),
    ("t.csv", with_cell("1.5", COMMAS, ";"), PRICE, "row 4, column 'größe': '1.5' has another decimal mark"),
    ("t.csv", table([*ROWS, ["1", "2", "3", "4", "5"]]), PRICE, "row 14 has 5 cells"),
    ("t.csv", table([*ROWS, ["1", "2"]]), PRICE, "row 14, column 'age, years': the value is missing"),
    ("t.csv", table([["a", "a", "b", "price"], *ROWS[1:]]), PRICE, "columns 1 and 2"),
    ("t.csv", table([["", "a", "b", "price"], *ROWS[1:]]), PRICE, "column 1 has no name"),
    ("t.csv", table(), ["--target", "prize"], "did you mean 'price'"),
    ("t.csv", table(), [], "--target"),
    ("t.csv", table(), [*PRICE, "--logistic"], "exactly two distinct labels"),
    ("t.csv", table(), [*PRICE, "--method", "hybird"], "'hybrid'"),
    ("t.csv", table(), [*PRICE, "--output", "t.csv"], "would be lost"),
    ("t.csv", table(), [*PRICE, "--output", "nowhere/x.csv"], "cannot write"),
    ("t.csv", "", PRICE, "no rows"),
    ("t.csv", bytes(range(256)), PRICE, "not a text file"),
    ("absent.csv", None, PRICE, "No such file"),
    ("t.svm", "1 1:2\n-1 2:x\n", [], "line 2: '2:x'"),
    ("t.svm", "1 1:2 1:3\n", [], "line 1 gives the same index twice"),
    ("t.svm", "1 999999999999:2\n", [], "too large"),
    ("t.svm", "1 1:2\n", PRICE, "--target does not apply"),
    ("t.mtx", MARKET + "99999999999 99999999999 1\n1 1 1\n", ["--target", "1"], "too large"),
    ("t.mtx", MARKET + "3 3 100000000\n1 1 1\n", ["--target", "1"], "too large"),
    ("t.npz", npz_declaring((10**7, 10**7)), [], "too large"),
    ("t.npz", npz_declaring((10**4, 10**4)), [], "too large"),
    ("t.npz", npz(A=np.array([[{}]]), b=B), [], "pickled"),
    ("t.npz", npz(M=A), [], "it holds M"),
    ("t.npz", "not a zip file", [], "not a readable"),
    ("t.mat", "not MATLAB", [], "not a readable"),
    ("t.yaml", "version: 2", [], "key 'version'"),
    ("t.yaml", "version: 1\nlambda: 1", [], "did you mean 'lam'"),
    ("t.yaml", "version: 1\nA: [&a [1], *a]\nb: [1, 2]", [], "aliases"),
    ("t.yaml", "version: 1\nA: !!python/object/apply:list []", [], "tags"),
    ("t.yaml", "version: 1\nA: [[1:30]]\nb: [1]", [], "A must hold numbers"),
    ("t.mtx", MARKET + "2 2 2\n1 1 1\n2 2 2.5e", ["--target", "1"], "line 4"),
    ("t.mtx", MARKET + "2 2 1\n1 1 1,5\n", ["--target", "1"], "line 3: '1 1 1,5'"),
    ("t.csv", "0,1,2\n2,1,5\n4,4,4\n", ["--target", "2"], "row 1 is ambiguous, since its numbers count upwards"),
    ("t.csv", "1.5,NA,3.5\n2,1,5\n4,4,4\n", ["--target", "3"], "column 2 holds 'NA'"),
    ("t.csv", "1.5,3.5\n2,1,5\n4,4,4\n", ["--target", "3"], "row 1 is ambiguous, since its length"),
    ("t.csv", "a,b,y\nkg,m,s\n2,1,5\n4,4,4\n", [], "row 2, column 'a': 'kg'"),
    ("t.csv", "dose,y\n31,2,3\n45,1,5\n28,4,4\n", [], "row 2 has 3 cells, but the header has 2"),
    ("t.csv", ",a,y\n1,2,3\n2,1,5\nTotal,3,8\n", [], "column 1 has no name"),
    ("t.yaml", "version: 1\nA: " + "[" * 100_000 + "]" * 100_000, [], "nest"),
    ("t.csv", table([*ROWS, ["1", "x", "3", "4"]]), PRICE, "row 14, column '=1+1': 'x' is not a finite number"),
    ("t.csv", table([*ROWS, ["1", "inf", "3", "4"]]), PRICE, "row 14, column '=1+1': 'inf'"),
    ("t.csv", table([*ROWS, [], ["NA"] * 4]), PRICE, "row 15, column 'größe': the value is missing ('NA'); --drop-m"),
    ("t.csv", table([*ROWS, ["1,5", "2", "3", "4"]]), PRICE, "row 14, column 'größe': '1,5' has another decimal"),
    ("t.csv", table([*([*row, ""] for row in ROWS), list("12345")]), PRICE, "column 5"),
    ("t.csv", "a,street,y\n1,Elm,2\n2,Oak,3\n", [], "--one-hot 'street'"),
    ("t.csv", table(), [*PRICE, "--loss", "huber"], "--delta"),
    ("t.csv", table(), [*PRICE, "--loss", "poisson", "--logistic"], "--logistic means"),
    ("t.parquet", "not Parquet", PRICE, "not a readable Parquet"),
    ("t.xlsx", "not a workbook", PRICE, "not a readable xlsx"),
    ("t.yaml", "version: 1\nA: [[1], [2, 3]]\nb: [1, 2]", ["--standardize"], "A is not an array"),
]


@pytest.mark.parametrize(("name", "content", "flags", "message"), REFUSED, ids=[case[3] for case in REFUSED])
def test_bad_input_exits_with_two_and_names_the_cause(run, pieces, name, content, flags, message):
    code, out, err = run("solve", name, content, "--lam", "1", *flags)
    assert (code, out) == (2, "") and message in err


def test_an_ambiguous_number_can_be_settled(run):
    grouped = solved(run, "t.csv", with_cell("1,234"), *PRICE, "--decimal", ".", *FLAGS)
    assert grouped["x"] == solved(run, "t.csv", with_cell("1234"), *PRICE, *FLAGS)["x"]


def test_every_format_gives_the_same_result(run, tmp_path):
    np.savetxt(tmp_path / "b.txt", B)
    sp.save_npz(tmp_path / "sparse.npz", sp.csr_array(A))
    scipy.io.savemat(tmp_path / "t.mat", {"A": sp.csc_matrix(A), "b": B})
    scipy.io.mmwrite(tmp_path / "t.mtx", sp.coo_array(np.column_stack([A, B])))
    (tmp_path / "t.csv").write_text(table(), encoding="utf-8")
    lines = [f"{row[3]} 1:{row[0]} 2:{row[1]} 3:{row[2]}  # a comment\n\n" for row in ROWS[1:]]
    for name, content, *flags in [
        ("t.npz", npz(X=A, y=B)),
        ("sparse.npz", None, "--rhs", "b.txt"),
        ("t.mat", None),
        ("t.mtx", None, "--target", "4"),
        ("no_suffix", "# a heading\n" + "".join(lines)),
        ("headerless.csv", table(ROWS[1:]), "--target", "4"),
        ("numbered.csv", table([["0", "1", "2", "3"], *ROWS[1:]]), "--target", "3", "--header"),
        ("unended.mtx", (tmp_path / "t.mtx").read_text().rstrip() + " ", "--target", "4"),
        ("t.yaml", "version: 1\ndata: t.csv\ntarget: price\ntau: 1e-3"),
        ("inline.yaml", f"version: 1\nA: {A.tolist()}\nb: {B.tolist()}"),
    ]:
        assert solved(run, name, content, *flags, *FLAGS)["x"] == pytest.approx(EXPECTED), name


@pytest.mark.parametrize("labels", [("1", "2"), ("-1", "+1"), ("ham", "spam")])
def test_any_two_labels_classify(run, labels):
    lines = [
        f"{labels[int(b > 0)]} " + " ".join(f"{j}:{v}" for j, v in enumerate(row)) for row, b in zip(A, B, strict=True)
    ]
    result = solved(run, "t.txt", "\n".join(lines), "--logistic", "--lam", "0.01")
    assert result["objective"] == pytest.approx(l1core.solve(l1core.Logistic(A, B > 0, 0.01)).objective)
    assert result["selected"]["0"] > 0


def test_standardising_reports_the_files_own_units(run):
    result = solved(run, "t.csv", table(), *PRICE, "--standardize", "--intercept", "--drop", "=1+1", *FLAGS)
    kept = A[:, [0, 2]]
    expected = l1core.solve(l1core.QPLambda(kept, B, 0.1, weights=kept.std(axis=0), intercept=True), tol=1e-12)
    assert [*result["x"], result["intercept"]] == pytest.approx([*expected.x, expected.intercept])


@pytest.mark.parametrize("command", ["solve", "path"])
def test_outputs_are_written_whole_and_names_stay_text(run, tmp_path, command):
    for output in ("x.csv", "x.json", "x.npz"):
        code, out, err = run(command, "t.csv", table(), *PRICE, *FLAGS, "--output", output, "--plot", "x.png")
        assert (code, err) == (0, "") and "größe" in out and "optimal" in out
    rows = list(csv.reader((tmp_path / "x.csv").read_text(encoding="utf-8").splitlines()))
    assert [row[0] for row in rows] == ["feature", "größe", "'=1+1", "age, years"]
    assert [float(row[-1]) for row in rows[1:]] == pytest.approx(EXPECTED)
    assert json.loads((tmp_path / "x.json").read_text())["version"] == np.load(tmp_path / "x.npz")["version"] == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["t.csv", "x.csv", "x.json", "x.npz", "x.png"]


def test_a_failed_write_keeps_the_old_file(run, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("the disk is full")

    (tmp_path / "x.csv").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    assert run("solve", "t.csv", table(), *PRICE, *FLAGS, "--output", "x.csv")[0] == 2
    assert (tmp_path / "x.csv").read_text() == "old" and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("flags", [["--lam", "0.1", "--method", "spg", "--max-iter", "1"], ["--sigma", "0"]])
def test_no_optimum_exits_with_one(run, flags):
    assert run("solve", "t.csv", table(), *PRICE, *flags)[0] == 1


def test_the_demo_beats_zero_filling(capsys):
    assert main(["demo"]) == 0
    naive, ours = (float(line.split()[-2]) for line in capsys.readouterr().out.splitlines() if "PSNR" in line)
    assert ours > naive + 2
