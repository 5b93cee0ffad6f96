version: 1
family: forms
cases:
  - name: plain
    seed: 1
    grid:
      form: [LSTau, BPSigma, QPLambda]
      shape: [20x40, 40x12]
      level: [0.1, 0.7]
  - name: exact-recovery
    form: BPSigma
    shape: 30x50
    level: 0
    noise: 0
    grid:
      keywords: [[], [nonneg]]
  - name: sparse
    seed: 2
    matrix: sparse
    shape: 30x60
    grid:
      form: [LSTau, BPSigma, QPLambda]
      storage: [csr, csc]
  - name: operator
    seed: 3
    storage: operator
    grid:
      form: [LSTau, BPSigma, QPLambda]
      keywords: [[], [weights, intercept]]
  - name: many-columns  # enough for a method to work on a subset of them
    seed: 4
    shape: 60x500
    storage: fortran
    grid:
      form: [LSTau, BPSigma, QPLambda]
