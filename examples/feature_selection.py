"""Choose features by cross-validation, in a scikit-learn pipeline."""

from sklearn.datasets import load_diabetes
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from l1core.sklearn import LassoCV

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
pipeline = make_pipeline(StandardScaler(), LassoCV(alphas=40, eps=1e-2, cv=5)).set_output(transform="pandas")
lasso = pipeline.fit(X, y)[-1]

print(f"alpha {lasso.alpha_:.3g}, certified to a relative gap of {lasso.results_[0].gap:.0e}")
selected = {name: value for name, value in zip(lasso.feature_names_in_, lasso.coef_, strict=True) if value}
for name, value in selected.items():
    print(f"{name:4} {value:7.2f}")
assert "bmi" in selected and len(selected) < X.shape[1]
