version: 1
family: series
cases:
  - name: path
    check: path
    seed: 111
    level: 0.05
    grid:
      form: [QPLambda, Logistic]
      shape: [20x40, 40x12]
      keywords: [[], [weights, intercept, sample_weight], [zero_weights, nonneg], [ridge]]
  - name: path-of-other-kinds
    check: path
    seed: 112
    grid:
      form: [LSTau, BPSigma, QPLambda]
      keywords: [[intercept], [groups], [several_b]]
  - {name: complex-path, check: path, seed: 113, form: QPLambda, complex: both, keywords: [intercept]}
  - name: path-storage
    check: path
    seed: 114
    matrix: sparse
    keywords: [intercept]
    grid:
      form: [QPLambda, Logistic]
      storage: [csr, operator]
  - name: degenerate-path
    check: path
    seed: 115
    form: QPLambda
    level: 0.05
    keywords: [intercept]
    grid:
      defect: [duplicates, constant, ties]
  - name: targets
    check: targets
    seed: 116
    form: QPLambda
    level: 0.1
    grid:
      shape: [20x40, 40x12]
      keywords: [[], [weights, intercept, sample_weight], [zero_weights, ridge], [nonneg]]
  - {name: targets-in-a-ball, check: targets, seed: 117, form: LSTau}
