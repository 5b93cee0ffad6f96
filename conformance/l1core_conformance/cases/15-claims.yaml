version: 1
family: claims
cases:
  - name: keywords
    seed: 151
    form: Tweedie
    shape: 60x16
    noise: 0.7
    level: 0.1
    grid:
      keywords:
        - []
        - [gamma, intercept]
        - [exposure, zero_weights, intercept, sample_weight]
        - [gamma, exposure, zero_weights, sample_weight]
        - [zero_weights, nonneg, intercept]
        - [groups, ridge, intercept]
        - [gamma, bounds, intercept]
  - {name: large-amounts, seed: 152, form: Tweedie, shape: 60x8, offset: 1000, level: 0.01, keywords: [intercept]}
  - name: storage
    seed: 153
    form: Tweedie
    matrix: sparse
    shape: 40x60
    keywords: [intercept]
    grid:
      storage: [csr, operator]
  - name: contract
    seed: 154
    form: Tweedie
    shape: 50x12
    noise: 0.7
    level: 0.1
    keywords: [intercept]
    grid:
      check: [warm_start, scaling, path, manners]
  - {name: no-penalty, seed: 155, form: Tweedie, shape: 90x4, noise: 2, level: 0, keywords: [gamma, intercept]}
  - {name: fused, seed: 156, form: Tweedie, shape: 50x12, noise: 0.7, level: 0.1, norm: steps, keywords: [intercept]}
