# Skaf and Boyd (2009), section 5.5: a target wealth, with fees and no shorting.
version: 1
horizon: 120             # months
initial: {cash: 1}

# The paper does not give its correlations. These are a new draw from its recipe (section 5.1,
# numpy.random.default_rng(0)), so results agree with it in size and order only.
returns:
  model: lognormal
  log_mean: {file: assets.csv, column: log_mean}
  log_covariance: {file: log_covariance.csv}

objective:
  type: target_wealth
  target: 2.5937           # 10% a year for ten years
  shortfall_level: 2.4782  # 9.5% a year

costs:
  commission: {rate: {file: assets.csv, column: fee}}  # 0.25%, and none on cash

constraints:
  long_only: true

policies: [control_lyapunov, projected_affine, optimal_buy_and_hold]
simulation: {paths: 1000, seed: 0}
