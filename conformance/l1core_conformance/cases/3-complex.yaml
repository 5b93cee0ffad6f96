version: 1
family: complex
cases:
  - name: plain
    seed: 21
    complex: both
    grid:
      form: [LSTau, BPSigma, QPLambda]
      storage: [dense, csr, operator]
  - name: keywords
    seed: 22
    complex: both
    keywords: [zero_weights, intercept, sample_weight]
    grid:
      form: [LSTau, BPSigma, QPLambda]
  - name: mixed-dtypes
    seed: 23
    form: QPLambda
    grid:
      complex: [A, b, dtype_only]
  - {name: single-precision-A, seed: 24, form: BPSigma, complex: single_A, storage: float32}
  - {name: real-operator, seed: 25, form: LSTau, complex: b, storage: buffer_operator}
  - {name: ridge-and-linear, seed: 26, form: LSTau, complex: both, keywords: [ridge, linear]}
  - {name: exact-recovery, seed: 27, form: BPSigma, complex: both, shape: 30x50, level: 0, noise: 0}
