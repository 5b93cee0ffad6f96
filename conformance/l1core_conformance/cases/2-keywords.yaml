version: 1
family: keywords
cases:
  - name: one
    seed: 11
    grid:
      form: [LSTau, BPSigma, QPLambda]
      keywords: [[weights], [zero_weights], [nonneg], [intercept], [sample_weight]]
  - name: several
    seed: 12
    shape: 25x30
    level: 0.2
    grid:
      form: [LSTau, BPSigma, QPLambda]
      keywords:
        - [weights, intercept]
        - [zero_weights, intercept, sample_weight]
        - [nonneg, zero_weights, intercept]
  - name: ridge
    seed: 13
    grid:
      form: [LSTau, QPLambda]
      keywords: [[ridge], [ridge, zero_weights, intercept, sample_weight], [ridge, nonneg, weights]]
  - name: linear
    seed: 14
    form: LSTau
    grid:
      keywords: [[linear], [linear, ridge, weights], [linear, zero_weights, intercept]]
  - name: sparse-intercept
    seed: 15
    matrix: sparse
    storage: csc
    shape: 40x30
    keywords: [intercept, sample_weight]
    grid:
      form: [LSTau, BPSigma, QPLambda]
