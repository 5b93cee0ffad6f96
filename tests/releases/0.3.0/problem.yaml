version: 1
data: table.csv
target: price
lam_ratio: 0.1
intercept: true
