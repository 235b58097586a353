# O'Donoghue (2012), section 4.4.1: box, small.
# The thesis omits its data, so this is a new seeded draw.
version: 1
horizon: 10
dynamics:
  A: {file: data/box-small-A.csv}
  B: {file: data/box-small-B.csv}
costs:
  quadratic:
    xx: {file: data/box-small-Q.csv}
    uu: {file: data/box-small-R.csv}
constraints:
  input: {min: -1, max: 1}
initial: [13.5, -3.966, 1.888, -0.2122, 6.092]
