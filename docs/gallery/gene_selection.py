"""Choose the genes that tell tumours from normal tissue: python gene_selection.py colon-cancer"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_svmlight_file
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import scale

import l1core

expression, tissue = load_svmlight_file(sys.argv[1])
problem = l1core.Logistic(scale(expression.toarray()), tissue, lam=0.0, intercept=True)
levels = problem.lam_max() * np.geomspace(1, 0.02, 40)
choice = l1core.cross_validate(problem, levels, StratifiedKFold(10, shuffle=True, random_state=0))
sparser = l1core.solve(problem.with_level(choice.one_standard_error))
print(f"{len(choice.result.selected)} genes at the least loss, and {len(sparser.selected)} within one standard error")

figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 4), layout="constrained")
l1core.plot.cross_validation(choice, left)
l1core.plot.path(l1core.path(problem, levels), right, names=[f"gene {j + 1}" for j in range(problem.n)])
right.axvline(choice.best, color="C1")
left.set_ylabel("held-out log loss, in nats for each tissue")
right.set_ylabel("log odds for each standard deviation")
figure.savefig("gene_selection.png", dpi=90)
assert choice.result.status == "optimal" and choice.loss.min() < choice.loss[0]
