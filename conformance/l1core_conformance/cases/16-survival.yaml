version: 1
family: survival
cases:
  - name: keywords
    seed: 161
    form: Cox
    shape: 40x12
    noise: 0.7
    level: 0.1
    grid:
      keywords:
        - []
        - [tied_times, sample_weight]
        - [strata, exposure, zero_weights]
        - [strata, tied_times, zero_weights, nonneg]
        - [groups, ridge]
        - [bounds, infinite_weights]
  - name: storage
    seed: 162
    form: Cox
    matrix: sparse
    shape: 30x50
    grid:
      storage: [csr, operator]
  - name: contract
    seed: 163
    form: Cox
    shape: 30x10
    noise: 0.7
    level: 0.1
    keywords: [tied_times]
    grid:
      check: [warm_start, scaling, path, manners]
  - {name: no-penalty, seed: 164, form: Cox, shape: 40x4, noise: 2, level: 0, keywords: [strata]}
  - {name: fused, seed: 165, form: Cox, shape: 30x12, noise: 0.7, level: 0.1, norm: steps}
