version: 1
family: contract
cases:
  - name: least-squares
    seed: 81
    grid:
      check: [warm_start, limits, repeatability, scaling, permutation]
      form: [LSTau, BPSigma, QPLambda]
  - name: with-keywords
    seed: 82
    form: QPLambda
    keywords: [zero_weights, intercept]
    grid:
      check: [warm_start, scaling, permutation]
  - name: other-problems
    seed: 83
    shape: 40x12
    noise: 1
    grid:
      check: [warm_start, limits, scaling, permutation]
      form: [Logistic, Quadratic]
  - {name: smooth, seed: 83, shape: 40x12, noise: 1, form: Smooth, check: scaling}
  - name: matching-levels
    seed: 84
    form: QPLambda
    check: three_forms
    grid:
      keywords: [[], [weights, intercept], [nonneg], [groups]]
