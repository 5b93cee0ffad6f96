version: 1
family: trials
cases:
  - name: keywords
    seed: 181
    form: Logistic
    shape: 60x16
    noise: 0.7
    level: 0.1
    grid:
      keywords:
        - [trials]
        - [exposure, intercept]
        - [trials, exposure, zero_weights, intercept, sample_weight]
        - [trials, groups, ridge, intercept]
        - [exposure, bounds]
  - name: contract
    seed: 182
    form: Logistic
    matrix: sparse
    storage: csr
    shape: 40x60
    keywords: [trials, exposure, intercept]
    grid:
      check: [agreement, warm_start, path]
  - {name: fused, seed: 183, form: Logistic, shape: 50x12, noise: 0.7, level: 0.1, norm: steps, keywords: [trials]}
