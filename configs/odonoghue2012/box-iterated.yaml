# O'Donoghue (2012), section 3.6.2: iterated value functions with a box on the input.
# The thesis omits its data, so this is a new seeded draw.
version: 1
horizon: infinite
discount: {factor: 0.99}
dynamics:
  A: {file: data/box-iterated-A.csv}
  B: {file: data/box-iterated-B.csv}
  noise: {diagonal: 0.25}
costs:
  quadratic:
    xx: {file: data/box-iterated-Q.csv}
    uu: {file: data/box-iterated-R.csv}
constraints:
  input: {min: -1, max: 1}
initial: [16.87, 8.325, 17.47, -6.733, 16.56, -21.22, 11.4, -9.808, 13.49, 20.11,
  -14.72, -1.025]
bound: {chain: 50}
policies:
  mpc: {}
  adp: {}
  single: {type: adp, values: single}
simulation: {paths: 128, periods: 500}
