version: 1
family: logistic
cases:
  - name: keywords
    seed: 41
    form: Logistic
    shape: 60x20
    noise: 1
    level: 0.1
    grid:
      keywords:
        - []
        - [weights]
        - [intercept]
        - [nonneg]
        - [ridge]
        - [zero_weights, intercept, sample_weight]
        - [zero_weights, nonneg, ridge, intercept]
  - name: storage
    seed: 42
    form: Logistic
    matrix: sparse
    shape: 40x80
    keywords: [intercept]
    grid:
      storage: [dense, csr, csc, operator]
  - name: labels
    seed: 43
    form: Logistic
    shape: 30x8
    noise: 1
    grid:
      labels: [zero_one, one_two, booleans, strings]
  - {name: separable, seed: 44, form: Logistic, shape: 40x6, noise: 0, level: 1.0e-3, hard: true}
  - {name: spread-columns, seed: 45, form: Logistic, shape: 60x10, defect: spread, level: 1.0e-5, hard: true}
  - {name: no-penalty, seed: 46, form: Logistic, shape: 80x4, noise: 2, level: 0}
