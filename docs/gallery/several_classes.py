"""Read handwritten digits from a few of their 64 pixels."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

import l1core

pixels, digits = load_digits(return_X_y=True)
train, test, known, unknown = train_test_split(pixels / 16, digits, random_state=0, stratify=digits)

figure = plt.figure(figsize=(10.5, 3.2), layout="constrained")
for row, (joint, lam) in zip(figure.subfigures(2), [(False, 0.004), (True, 0.02)], strict=True):
    problem = l1core.Multinomial(train, known, lam, joint=joint, intercept=True)
    result = l1core.solve(problem)
    accuracy = np.mean(problem.classes[(test @ result.x + result.intercept).argmax(axis=1)] == unknown)
    summary = f"joint={joint}: {np.count_nonzero(result.x)} coefficients on {len(result.selected)} pixels"
    print(title := f"{summary}, and {accuracy:.1%} of held-out digits right")
    row.suptitle(title)
    for ax, digit, weights in zip(row.subplots(1, 10), problem.classes, result.x.T, strict=True):
        ax.imshow(weights.reshape(8, 8), cmap="RdBu_r", vmin=-abs(result.x).max(), vmax=abs(result.x).max())
        ax.set(xlabel=digit, xticks=[], yticks=[])
    assert result.status == "optimal" and accuracy > 0.9
figure.savefig("several_classes.png", dpi=90)
