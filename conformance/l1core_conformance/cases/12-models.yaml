version: 1
family: models
cases:
  - name: keywords
    seed: 121
    shape: 60x16
    noise: 0.7
    level: 0.1
    grid:
      form: [Multinomial, Poisson, Huber]
      keywords:
        - []
        - [zero_weights, intercept, sample_weight]
        - [zero_weights, nonneg, intercept]
        - [weights, ridge, intercept]
  - name: groups
    seed: 122
    shape: 60x16
    noise: 0.7
    level: 0.1
    grid:
      form: [Logistic, Multinomial, Poisson, Huber]
      keywords: [[groups], [groups, zero_weights, intercept], [groups, nonneg, ridge]]
  - name: bounds
    seed: 123
    shape: 50x20
    noise: 0.7
    level: 0.05
    grid:
      form: [QPLambda, Logistic, Multinomial, Poisson, Huber]
      keywords: [[bounds], [bounds, zero_weights, intercept, sample_weight], [bounds, ridge, nonneg]]
  - name: infinite-weights
    seed: 124
    shape: 30x20
    grid:
      form: [LSTau, BPSigma, QPLambda, Logistic, Multinomial, Quadratic, Smooth]
      keywords: [[infinite_weights, zero_weights]]
  - {name: infinite-groups, seed: 125, form: QPLambda, complex: both, keywords: [infinite_weights, groups]}
  - name: joint
    seed: 126
    form: Multinomial
    shape: 60x16
    noise: 0.7
    level: 0.1
    grid:
      keywords: [[joint], [joint, groups, zero_weights, intercept], [joint, nonneg, intercept]]
  - {name: exposure, seed: 127, form: Poisson, shape: 60x16, keywords: [exposure, intercept]}
  - {name: large-counts, seed: 128, form: Poisson, shape: 60x8, offset: 1000, level: 0.01, keywords: [intercept]}
  - name: storage
    seed: 129
    matrix: sparse
    shape: 40x60
    keywords: [intercept]
    grid:
      form: [Multinomial, Poisson, Huber]
      storage: [csr, operator]
  - name: contract
    seed: 130
    shape: 50x12
    noise: 0.7
    level: 0.1
    keywords: [bounds, intercept]
    grid:
      form: [QPLambda, Multinomial, Poisson, Huber]
      check: [warm_start, scaling, path]
  - name: no-penalty
    seed: 131
    shape: 90x4
    noise: 2
    level: 0
    grid:
      form: [Multinomial, Poisson, Huber]
      keywords: [[intercept], [bounds]]
