# O'Donoghue (2012), section 4.4.1: box, large.
# The thesis omits its data, so this is a new seeded draw.
version: 1
horizon: 30
dynamics:
  A: {file: data/box-large-A.csv}
  B: {file: data/box-large-B.csv}
costs:
  quadratic:
    xx: {file: data/box-large-Q.csv}
    uu: {file: data/box-large-R.csv}
constraints:
  input: {min: -1, max: 1}
initial: [4.381, -9.85, -9.432, -11.59, -10.65, -12.66, -6.275, -9.529, 1.536, -2.738,
  8.269, 3.536, -1.585, -5.018, -6.96, 2.559, 0.084, 2.64, -17.62, 15.38, 1.216, -4.187,
  -3.9, -8.923, 5.105, -10.12, -8.893, 3.824, -0.6, -2.768, -7.199, 13.86, -14.26,
  -14.39, 12.39, 4.701, -5.213, -15.0, -5.949, -0.3089, 1.85, -14.5, -17.48, -5.153,
  5.764, -11.67, -2.924, -12.44, -3.473, -10.21]
