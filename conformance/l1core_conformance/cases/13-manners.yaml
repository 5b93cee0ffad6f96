version: 1
family: manners
cases:
  - name: least-squares
    check: manners
    seed: 131
    grid:
      form: [LSTau, BPSigma, QPLambda]
      keywords: [[], [weights, intercept, sample_weight]]
  - name: penalties
    check: manners
    seed: 132
    form: QPLambda
    shape: 40x12
    grid:
      keywords: [[groups], [bounds, ridge], [several_b]]
  - name: other-losses
    check: manners
    seed: 133
    shape: 40x12
    noise: 1
    grid:
      form: [Logistic, Multinomial, Poisson, Huber]
      keywords: [[], [weights, intercept, sample_weight]]
  - name: other-problems
    check: manners
    seed: 134
    shape: 40x12
    noise: 1
    grid:
      form: [Quadratic, Smooth, Isotonic]
  - {name: sparse, check: manners, seed: 135, form: QPLambda, matrix: sparse, storage: csc}
