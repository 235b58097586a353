# O'Donoghue (2012), section 2.5.1: min-max control with a box on the input.
# The thesis omits its data, so this is a new seeded draw.
version: 1
horizon: infinite
discount: {factor: 0.9}
dynamics:
  A: {file: data/box-minmax-A.csv}
  B: {file: data/box-minmax-B.csv}
  noise: {diagonal: 0.02}
costs:
  quadratic:
    xx: {file: data/box-minmax-Q.csv}
    uu: {file: data/box-minmax-R.csv}
constraints:
  input: {min: -1, max: 1}
initial_covariance: {diagonal: 1}
bound:
  chain: 15
  methods: [pointwise]
  paths: 32
policies: [mpc, minmax]
simulation: {paths: 512}
