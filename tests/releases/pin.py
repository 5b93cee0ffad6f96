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

import l1core
import l1core_conformance
from l1core._cli import main

MODULES = ["l1core", "l1core.numerics", "l1core.plot", "l1core.sklearn", "l1core.spgl1", "l1core_conformance"]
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
    ]
    estimators = [
        l1core.sklearn.Lasso(0.1).fit(X, y),
        l1core.sklearn.ElasticNet(0.1).fit(X, np.column_stack([y, -y])),
        l1core.sklearn.LassoCV(alphas=5, cv=3).fit(X, y),
        l1core.sklearn.SparseLogisticRegression().fit(X, np.digitize(y, [2, 4])),
    ]
    return {
        "result": l1core.solve(lasso),
        "certificate": l1core.certify(lasso, np.ones(6)),
        "path": l1core.path(lasso, 4),
        "curve": l1core.pareto_curve(X, y, 3),
        "error": l1core.InvalidProblemError("kept"),
        "problems": [(problem, l1core.solve(problem, tol=1e-10).objective) for problem in problems],
        "estimators": [(estimator, estimator.predict(X)) for estimator in estimators],
    }


def write_files():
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
