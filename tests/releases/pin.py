"""Records what a release promises: its public names, and files of every kind that it writes.

Run it once with that release installed, and never edit what it wrote: python tests/releases/pin.py FOLDER
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import os
import pickle
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy import special

import l1core
import l1core_conformance
from l1core._cli import main

MODULES = ["l1core", "l1core_conformance", *(f"l1core.{n}" for n in ("custom", "numerics", "plot", "sklearn", "spgl1"))]
CASES = """\
version: 1
family: mine
cases:
  - name: tall
    seed: 7
    shape: 30x8
    matrix: sparse
    storage: csr
    grid:
      form: [LSTau, QPLambda]
      keywords: [[], [weights, intercept]]
"""


def data():
    """From integers, so that no generator of random numbers has to stay the same."""
    i, j = np.ogrid[1:25, 1:7]
    X = ((i * i * j + 7 * i * j * j + 3 * i) % 31 - 15) / 8
    return X, X[:, :2] @ [2.0, -1.0] + (i[:, 0] % 5 - 2) / 4 + 3


def parameters(function):
    """Each parameter's name, kind and default; None for a callable that has no signature."""
    try:
        signature = inspect.signature(getattr(function, "py_func", function))
    except (TypeError, ValueError):
        return None
    return [
        f"{p.name} {p.kind.name}" + ("" if p.default is p.empty else f" {p.default!r}")
        for p in signature.parameters.values()
    ]


def public_names():
    names = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            names[f"{module.__name__}:{name}"] = parameters(value) if callable(value) and name != "Array" else None
            for base in value.__mro__ if isinstance(value, type) else ():
                for member in vars(base) if base.__module__.startswith("l1core") else ():
                    if not member.startswith(("_", "set_")):
                        attribute = getattr(value, member, None)
                        described = parameters(attribute) if inspect.isfunction(attribute) else None
                        names[f"{module.__name__}:{name}.{member}"] = described
    return names


def method_options():
    solvers = [solver for plugin in l1core.plugins() for solver in plugin.solvers]
    fields = {solver.name: dataclasses.fields(solver.options) if solver.options else () for solver in solvers}
    return {name: [field.name for field in fields[name] if field.init] for name in fields}


def command_flags():
    parser = sys.modules["l1core._cli.main"]._parser()
    (commands,) = (action.choices for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    return {name: sorted(command._option_string_actions) for name, command in commands.items()}


def target_for(kind):
    """What this kind of estimator is fitted to."""
    y = data()[1]
    targets = {
        "MultiTask": np.column_stack([y, -y]),
        "Logistic": np.digitize(y, [2, 4]),
        "Poisson": np.round(y) % 5,
        "Tweedie": np.round(y) % 5,
        "Cox": np.column_stack([np.exp(-y), np.arange(24) % 3 > 0]),
    }
    return next((target for word, target in targets.items() if word in kind.__name__), y)


def fitted_estimators():
    X, kinds = data()[0], (getattr(l1core.sklearn, name) for name in l1core.sklearn.__all__)
    for kind in (kind for kind in kinds if hasattr(kind, "fit")):
        small = {"alpha": 0.1, "alphas": 5, "Cs": 3, "cv": 3, "groups": [0, 0, 1, 1, 2, 2]}
        estimator = kind(**{name: small[name] for name in inspect.signature(kind).parameters if name in small})
        yield estimator.fit(X, target_for(kind))


def objects():
    X, y = data()
    lasso = l1core.QPLambda(X, y, 2.0, weights=[1, 1, 0, 1, 2, 1], intercept=True)
    problems = [
        lasso,
        l1core.BPSigma(sp.csr_array(X), y + 1j, 3.0, groups=[0, 0, 1, 1, 2, 2], intercept=True),
        l1core.LSTau(X, y, 1.0, sample_weight=np.arange(24), ridge=0.5),
        l1core.Logistic(X, y > 3, 0.05, intercept=True),
        l1core.Quadratic(X.T @ X, X.T @ y, 2.0),
        l1core.Isotonic(X, y, 2.0),
        l1core.QPLambda(X, y, 2.0, weights=[1, np.inf, 1, 1, 1, 1], bounds=(-0.5, 1)),
        l1core.QPLambda(X, np.column_stack([y, -y]), 2.0, ridge=0.1),
        l1core.Multinomial(X, np.digitize(y, [2, 4]), 0.05, intercept=True),
        l1core.Multinomial(sp.csc_array(X), np.digitize(y, [2, 4]), 0.05, joint=True),
        l1core.Poisson(X, np.round(y) % 5, 0.05, offset=X[:, 5] / 4, intercept=True),
        l1core.Huber(X, y, 2.0, 0.5, nonneg=True, intercept=True),
        l1core.Logistic(X, np.round(y) % 5, 0.05, trials=np.full(24, 4), offset=X[:, 5] / 4),
        l1core.Tweedie(X, np.round(y) % 5, 0.05, 1.5, intercept=True),
        l1core.Cox(X, np.exp(-y), np.arange(24) % 3 > 0, 0.2, strata=np.arange(24) % 2),
        l1core.Quantile(X, y, 0.05, 0.75, intercept=True),
        l1core.QPLambda(X, y, 2.0, norm=l1core.TotalVariation((2, 3))),
        l1core.Smooth(special.logsumexp, special.softmax, 2, 0.6),
    ]
    return {
        "result": l1core.solve(lasso),
        "certificate": l1core.certify(lasso, np.ones(6)),
        "path": l1core.path(lasso, 4),
        "choice": l1core.cross_validate(lasso, 4, 3),
        "solutions": l1core.solve_each(lasso, targets=np.column_stack([y, -y])),
        "curve": l1core.pareto_curve(X, y, 3),
        "error": l1core.InvalidProblemError("kept"),
        "problems": [(problem, l1core.solve(problem, tol=1e-10).objective) for problem in problems],
        "estimators": [(estimator, estimator.predict(X)) for estimator in fitted_estimators()],
    }


def write_models():
    """A model of each loss in each format, and what `predict` made of it."""
    (X, y), header = data(), "a,b,c,d,e,f,price,dear,grade,sold"
    table = np.column_stack([X, y, y > 3, np.digitize(y, [2, 4]), np.round(y) % 5])
    np.savetxt("sales.csv", table, "%g", ",", header=header, comments="")
    Path("models").mkdir()
    targets = {"squares": "price", "huber": "price", "logistic": "dear", "multinomial": "grade", "poisson": "sold"}
    for loss, target in targets.items():
        others = sorted(set(targets.values()) - {target})
        flags = ["--loss", loss, "--target", target, "--drop", *others, *["--delta", "0.5"] * (loss == "huber")]
        runs = [("solve", suffix) for suffix in ("json", "npz", "csv", "tsv")] + [("path", "csv"), ("cv", "json")]
        for command, suffix in runs:
            model, counts = f"models/{loss}-{command}.{suffix}", ["--count", "3"] * (command != "solve")
            main([command, "sales.csv", *flags, *counts, "--intercept", "--lam-ratio", "0.1", "--output", model])
            main(["predict", model, "sales.csv", "--loss", loss, "--output", f"{model}.predicted.csv"])
        main(["fit", "sales.csv", *flags, "--output", model := f"models/{loss}-fit.json"])
        main(["predict", model, "sales.csv", "--output", f"{model}.predicted.csv"])


def write_files():
    write_models()
    X, y = data()
    np.savetxt("table.csv", np.column_stack([X, y]), "%g", ",", header="a,b,c,d,e,f,price", comments="")
    Path("problem.yaml").write_text("version: 1\ndata: table.csv\ntarget: price\nlam_ratio: 0.1\nintercept: true\n")
    Path("cases.yaml").write_text(CASES)
    for command in (["solve"], ["path", "--count", "3"]):
        for suffix in ("json", "npz"):
            main([*command, "problem.yaml", "--tol", "1e-10", "--output", f"{command[0]}.{suffix}"])
    Path("report.json").write_text(
        l1core_conformance.run(["spg"], l1core_conformance.load_cases(["cases.yaml"])).to_json()
    )
    Path("objects.pickle").write_bytes(pickle.dumps(objects(), protocol=4))
    interface = {"names": public_names(), "options": method_options(), "flags": command_flags()}
    lines = (
        f' "{part}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n }"
        for part, entries in interface.items()
    )
    Path("interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    write_files()
