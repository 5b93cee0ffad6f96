version: 1
family: mine
cases:
  - name: tall
    seed: 7
    shape: 30x8
    matrix: sparse
    storage: csr
    grid:
      form: [LSTau, QPLambda]
      keywords: [[], [weights, intercept]]
