# Built backwards from their solutions, so that the truth owes nothing to a solver's tolerance.
version: 1
family: proof
cases:
  - name: ill-conditioned
    check: honesty
    seed: 101
    shape: 16x16
    grid:
      form: [LSTau, BPSigma, QPLambda]
      condition: [1.0e+7, 1.0e+12]
      level: [0, 1.0e-3]
  - name: ill-conditioned-others
    check: honesty
    seed: 102
    shape: 30x10
    condition: 1.0e+10
    level: 0.01
    keywords: [zero_weights]
    grid:
      form: [Logistic, Quadratic, Smooth]
  - name: units
    check: proved
    seed: 103
    shape: 30x12
    units: 1.0e+9
    keywords: [zero_weights]
    grid:
      form: [LSTau, BPSigma, QPLambda, Logistic, Quadratic, Smooth]
  - name: shifted-columns
    check: proved
    seed: 104
    shape: 30x12
    units: 1.0e+9
    shift: 1.0e+9
    keywords: [weights, intercept]
    grid:
      form: [LSTau, BPSigma, QPLambda, Logistic]
  - name: no-penalty
    check: proved
    seed: 105
    shape: 40x8
    level: 0
    units: 1.0e+9
    condition: 100
    grid:
      form: [QPLambda, Logistic, Quadratic, Smooth]
  - name: free-and-nonneg
    check: proved
    seed: 106
    shape: 20x24
    units: 100
    keywords: [zero_weights, nonneg]
    grid:
      form: [LSTau, BPSigma, QPLambda]
  - {name: free-and-nonneg-exact-fit, check: proved, seed: 107, form: BPSigma, shape: 20x24, level: 0, keywords: [zero_weights, nonneg]}
  - name: single-precision
    seed: 108
    precision: single
    shape: 20x24
    grid:
      check: [proved, honesty]
      form: [BPSigma, QPLambda]
      complex: [none, both]
  - name: real-linear
    check: proved
    seed: 109
    shape: 20x16
    grid:
      linearity: [real_signal, real_data]
      form: [BPSigma, QPLambda]
      keywords: [[], [zero_weights, intercept]]
