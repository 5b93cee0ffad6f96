version: 1
family: quantiles
cases:
  - name: keywords
    seed: 171
    form: Quantile
    noise: 0.7
    level: 0.2
    grid:
      shape: [60x16, 20x50]
      keywords:
        - []
        - [exposure, zero_weights, intercept, sample_weight]
        - [zero_weights, nonneg, intercept]
        - [groups, ridge, intercept]
        - [groups, zero_weights, nonneg]
        - [bounds, infinite_weights, intercept]
  - name: ties
    seed: 172
    form: Quantile
    matrix: binary
    level: 0.1
    keywords: [tied_targets, intercept]
    grid:
      shape: [120x10, 30x60]
      defect: [none, duplicates]
  - name: storage
    seed: 173
    form: Quantile
    matrix: sparse
    shape: 40x60
    keywords: [intercept]
    grid:
      storage: [csr, operator]
  - name: contract
    seed: 174
    form: Quantile
    shape: 50x12
    noise: 0.7
    level: 0.1
    keywords: [intercept]
    grid:
      check: [limits, path, manners]
  - {name: no-penalty, seed: 175, form: Quantile, shape: 90x4, noise: 2, level: 0, keywords: [intercept]}
  - {name: fused, seed: 176, form: Quantile, shape: 50x12, noise: 0.7, level: 0.1, norm: steps, keywords: [intercept]}
