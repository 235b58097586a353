# O'Donoghue (2012), section 4.4.1: box, medium.
# The thesis omits its data, so this is a new seeded draw.
version: 1
horizon: 20
dynamics:
  A: {file: data/box-medium-A.csv}
  B: {file: data/box-medium-B.csv}
costs:
  quadratic:
    xx: {file: data/box-medium-Q.csv}
    uu: {file: data/box-medium-R.csv}
constraints:
  input: {min: -1, max: 1}
initial: [7.109, 2.155, 0.05107, 4.951, -0.6179, -0.9225, -11.13, 2.908, -8.683, -2.884,
  -3.895, 10.28, -1.483, -1.685, -12.85, -11.13, -13.03, -4.112, 2.482, 2.387]
