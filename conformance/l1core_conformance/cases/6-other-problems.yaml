version: 1
cases:
  - name: definite
    family: quadratic
    seed: 51
    form: Quadratic
    shape: 30x20
    grid:
      storage: [dense, csr, operator]
      keywords: [[], [zero_weights]]
  - {name: singular, family: quadratic, seed: 52, form: Quadratic, shape: 15x30, level: 0.1}
  - {name: unbounded, family: quadratic, seed: 53, form: Quadratic, shape: 5x12, level: 0.01, expect: unbounded}
  - name: logistic-loss
    family: smooth
    seed: 54
    form: Smooth
    shape: 50x15
    noise: 1
    level: 0.1
    grid:
      keywords: [[], [hessp], [zero_weights, hessp]]
  - name: steps
    family: isotonic
    seed: 55
    form: Isotonic
    shape: 20x12
    level: 0.05
    grid:
      keywords: [[], [l1]]
      storage: [dense, operator]
  - {name: classic, family: isotonic, seed: 56, form: Isotonic, matrix: identity, shape: 15x15, level: 0, noise: 0.5}
