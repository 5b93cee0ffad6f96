version: 1
family: inputs
cases:
  - name: storage
    seed: 71
    form: QPLambda
    shape: 15x20
    grid:
      storage:
        [fortran, strided, read_only, memmap, list, np_matrix, float32, integer, boolean,
         coo, lil, dia, untidy_csr, column_operator, buffer_operator]
  - name: thin
    seed: 72
    grid:
      shape: [1x8, 8x1]
      form: [LSTau, BPSigma, QPLambda]
  - name: zero-b
    defect: zero_b
    grid:
      form: [LSTau, BPSigma, QPLambda]
  - name: null-model
    level: 1.5
    grid:
      form: [BPSigma, QPLambda]
  - {name: zero-tau, form: LSTau, level: 0}
  - name: least-squares
    seed: 73
    shape: 30x8
    form: QPLambda
    level: 0
    grid:
      keywords: [[], [nonneg]]
  - {name: all-weights-zero, seed: 73, shape: 30x8, form: QPLambda, keywords: [no_weights]}
  - name: loose-tau
    seed: 74
    form: LSTau
    grid:
      shape: [30x8, 10x25]
      level: [20, 1.0e+4]
  - name: unreachable-sigma
    seed: 75
    form: BPSigma
    shape: 30x8
    level: 0.5
    expect: infeasible
    grid:
      keywords: [[], [nonneg, intercept]]
