# O'Donoghue (2012), section 2.5.2: a portfolio with a variance limit and no last period.
# The thesis omits its data, so this is a new seeded draw.
version: 1
horizon: infinite
discount: {factor: 0.96}
returns:
  model: lognormal
  log_mean: [0.005029, -0.005284, 0.02562, 0.004196, -0.02143, 0.01446, 0.05216, 0.03788]
  log_covariance: {file: data/risk-limited-covariance.csv}
initial_covariance: {diagonal: 1}
costs:
  spread:
    rate: [0.0445, 0.04112, 0.024, 0.01162, 0.04009, 0.04618, 0.01331, 0.02695]
  impact:
    coefficient: [0.009412, 0.01869, 0.00177, 0.01491, 0.01267, 0.001539, 0.01467,
      0.001304]
constraints:
  variance: {max: 4}
bound: {chain: 40}
policies: [mpc, minmax, adp]
simulation: {paths: 128, periods: 150}
