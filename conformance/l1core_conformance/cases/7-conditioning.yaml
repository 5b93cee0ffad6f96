version: 1
family: conditioning
cases:
  - name: correlated
    seed: 61
    matrix: correlated
    level: 0.1
    grid:
      form: [LSTau, BPSigma, QPLambda]
  - name: coherent
    seed: 62
    matrix: coherent
    level: 0.05
    hard: true
    grid:
      form: [BPSigma, QPLambda]
  - {name: coherent-tall, seed: 62, form: LSTau, matrix: coherent, shape: 40x15, level: 0.9, hard: true}
  - name: spread-columns
    seed: 63
    defect: spread
    shape: 30x15
    level: 0.01
    noise: 0.001
    hard: true
    grid:
      form: [BPSigma, QPLambda]
      storage: [dense, operator]
  - {name: spread-columns-tau, seed: 63, form: LSTau, defect: spread, shape: 30x15, level: 0.9, hard: true}
  - {name: tiny-lam, seed: 64, form: QPLambda, shape: 25x50, level: 1.0e-6, noise: 0, hard: true}
  - name: large-mean
    seed: 65
    offset: 1.0e+6
    keywords: [intercept]
    grid:
      form: [LSTau, BPSigma, QPLambda]
  - name: degenerate
    seed: 66
    level: 0.2
    grid:
      defect: [zero_columns, duplicates, collinear, zero_rows]
      form: [LSTau, BPSigma, QPLambda]
  - name: constant-column
    seed: 67
    form: QPLambda
    defect: constant
    grid:
      keywords: [[], [intercept]]
  - name: ties
    seed: 68
    defect: ties
    noise: 0
    shape: 12x30
    grid:
      form: [LSTau, BPSigma, QPLambda]
      matrix: [gaussian, identity]
