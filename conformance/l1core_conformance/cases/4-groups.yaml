version: 1
family: groups
cases:
  - name: real
    seed: 31
    grid:
      form: [LSTau, BPSigma, QPLambda]
      keywords: [[groups], [groups, zero_weights, intercept], [several_b], [several_b, weights, intercept]]
  - name: more
    seed: 32
    form: QPLambda
    storage: csc
    matrix: sparse
    grid:
      keywords: [[groups, nonneg], [groups, ridge, sample_weight, intercept], [groups, several_b]]
  - name: complex
    seed: 33
    form: BPSigma
    complex: both
    storage: operator
    grid:
      keywords: [[groups], [several_b]]
