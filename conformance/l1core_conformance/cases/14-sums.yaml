version: 1
family: sums
cases:
  - name: norms
    seed: 141
    shape: 30x24
    grid:
      form: [QPLambda, LSTau, BPSigma]
      norm: [variation, anisotropic, steps, kinks, graph, matrix, operator, fused, sparse_groups, variation_and_matrix]
  - name: denoising
    seed: 142
    form: QPLambda
    matrix: identity
    shape: 36x36
    grid:
      norm: [variation, steps, kinks, graph, matrix, fused, sparse_groups]
      keywords: [[], [sample_weight, nonneg]]
  - name: keywords
    seed: 143
    shape: 18x24
    level: 0.2
    grid:
      form: [QPLambda, LSTau, BPSigma]
      norm: [variation, sparse_groups]
      keywords: [[nonneg], [intercept, sample_weight], [several_b]]
  - name: bounds-and-ridge
    seed: 144
    shape: 18x24
    level: 0.1
    grid:
      form: [QPLambda, LSTau]
      norm: [variation, fused]
      keywords: [[bounds], [ridge, intercept], [bounds, ridge]]
  - name: complex
    seed: 145
    complex: both
    shape: 18x24
    grid:
      form: [QPLambda, BPSigma]
      norm: [variation, kinks, matrix, sparse_groups]
  - name: losses
    seed: 146
    shape: 60x12
    noise: 0.7
    level: 0.2
    grid:
      form: [Logistic, Multinomial, Poisson, Huber]
      norm: [variation, fused, sparse_groups]
      keywords: [[], [intercept, sample_weight]]
  - {name: joint, seed: 147, form: Multinomial, shape: 60x12, noise: 0.7, norm: graph, keywords: [joint, intercept]}
  - name: storage
    seed: 148
    form: QPLambda
    matrix: sparse
    shape: 20x30
    norm: variation
    grid:
      storage: [csr, float32, operator, buffer_operator]
  - name: unseen
    seed: 149
    defect: blind
    shape: 30x20
    grid:
      form: [QPLambda, BPSigma]
      norm: [variation, kinks, graph]
  - {name: exact-fit, seed: 150, form: BPSigma, shape: 16x24, level: 0, noise: 0, norm: steps}
  - {name: above-lam-max, seed: 151, form: QPLambda, shape: 30x24, level: 1.01, grid: {norm: [variation, kinks]}}
  - {name: infeasible, seed: 152, form: BPSigma, shape: 40x12, level: 0.5, norm: variation, expect: infeasible}
  - name: contract
    seed: 153
    form: QPLambda
    shape: 30x24
    level: 0.1
    grid:
      norm: [variation, sparse_groups]
      check: [warm_start, limits, repeatability, scaling, three_forms, path, targets, manners]
