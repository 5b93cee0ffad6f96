"""Damages small files at random. The command must give a result or exit code 2, and never a traceback.

CI runs a sample. For a long run: python tests/fuzz.py FIRST_SEED COUNT
"""

import contextlib
import functools
import io
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np

import l1core
import l1core_conformance
from l1core._cli import main

TABLE = "a,b,kind,y\n" + "".join(f"{i * i % 7}.5,{i % 3 == 0},k{i % 2},{i % 5}\n" for i in range(14))
RESULT = (
    '{"version": 1, "problem": "Logistic", "names": ["a", "kind=k1"], "classes": [0, 1], "x": [1, 2], "intercept": 0}'
)
SOLVE = ["--lam=1", "--max-iter=20"]
SAMPLES = [
    ("t.csv", TABLE, ["solve", "{}", "--one-hot", *SOLVE]),
    (
        "t.txt",
        "Title\n" + TABLE.replace(",", ";").replace(".", ","),
        ["solve", "{}", "--drop=kind", "--drop-missing", *SOLVE],
    ),
    ("t.tsv", TABLE.replace(",", " "), ["solve", "{}", "--target=3", "--loss=multinomial", *SOLVE]),
    ("t.svm", "1 1:2 3:.5 # c\n-1 qid:1 2:1e1\n\n1 3:1\n", ["solve", "{}", *SOLVE]),
    (
        "t.mtx",
        "%%MatrixMarket matrix coordinate real general\n2 3 2\n1 1 1\n2 3 2.5\n",
        ["solve", "{}", "--target=1", *SOLVE],
    ),
    ("t.yaml", "version: 1\nA: [[1, 2], [3, 4]]\nb: [1, 2]\nweights: [1, 0]\nnames: [p, q]\n", ["solve", "{}", *SOLVE]),
    ("m.json", RESULT, ["predict", "{}", "whole.csv"]),
    ("m.csv", "feature,lam=1,lam=0.5\n(intercept),1,2\na,0,1\n", ["predict", "{}", "whole.csv", "--level=1"]),
    ("new.csv", TABLE, ["predict", "whole.json", "{}"]),
    ("f.csv", TABLE, ["fit", "{}", "--folds=2"]),
    ("later.csv", TABLE, ["predict", "fitted.json", "{}", "--key=a"]),
    ("f.json", None, ["predict", "{}", "whole.csv"]),
    ("cases.yaml", "version: 1\ncases:\n  - {name: a, form: LSTau, shape: 3x4, grid: {seed: [1, 2]}}\n", None),
]
SCRAPS = [
    *'",;:\t \n\r\0#=[]{}&*!-.e',
    "\ufeff",
    "²",
    "1e999",
    "1e200",
    "NA",
    "9" * 30,
    "9" * 5000,
    "[" * 3000,
    "null",
    '"a"',
    "&a ",
    "*a",
]


@functools.cache
def fitted():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "t.csv").write_text(TABLE)
        l1core.fit(Path(folder, "t.csv"), lam=0.1).save(Path(folder, "m.json"))
        return Path(folder, "m.json").read_text("utf-8")


def damaged(text, rng):
    for _ in range(rng.integers(1, 4)):
        start = int(rng.integers(len(text) + 1))
        end = start + int(rng.choice([0, 0, 1, 3, 20, 1000], p=[0.3, 0.2, 0.2, 0.15, 0.1, 0.05]))
        text = (
            text[:start]
            + (SCRAPS[rng.integers(len(SCRAPS))] if rng.random() < 0.7 else text[start:end] * rng.integers(3))
            + text[end:]
        )
    return text.encode(rng.choice(["utf-8", "utf-16", "cp1252"], p=[0.9, 0.05, 0.05]), "replace")


def outcome(seed):
    """The exit code, in a folder that may be written to."""
    rng, (name, text, words) = np.random.default_rng(seed), SAMPLES[seed % len(SAMPLES)]
    for file, content in (("whole.csv", TABLE), ("whole.json", RESULT), ("fitted.json", fitted())):
        Path(file).write_text(content, "utf-8")
    Path(name).write_bytes(damaged(text or fitted(), rng))
    if words is None:
        try:
            return 0 * len(l1core_conformance.load_cases([name]))
        except l1core_conformance.CaseFileError:
            return 2
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        mock.patch.multiple("l1core._tables.delimited", HEAD=int(rng.choice([1, 2**16])), HEAD_LINES=4),
        warnings.catch_warnings(action="ignore"),
    ):
        return main([word.format(name) for word in words])


if __name__ == "__main__":
    first, count, tally, slowest = int(sys.argv[1]), int(sys.argv[2]), Counter(), 0.0
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for seed in range(first, first + count):
            started = time.perf_counter()
            try:
                tally[outcome(seed)] += 1
            except Exception as error:
                tally["CRASH"] += 1
                print("CRASH", seed, repr(error)[:150], flush=True)
            slowest = max(slowest, time.perf_counter() - started)
    print(dict(tally), f"the slowest took {slowest:.1f} s")
