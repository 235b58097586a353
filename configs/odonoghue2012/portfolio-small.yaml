# O'Donoghue (2012), section 4.4.2: long-only portfolio, small.
# The thesis omits its data, so this is a new seeded draw.
version: 1
horizon: 30
returns:
  mean: [0.02868, 0.00631, 0.02487, 0.004564, 0.01543, 0.004164, 0.0207, 0.02527,
    0.01282, 0.02871]
  covariance: {file: data/portfolio-small-covariance.csv}
costs:
  spread:
    rate: [0.04891, 0.08702, 0.03895, 0.00262, 0.009414, 0.04738, 0.02726, 0.001455,
      0.01942, 0.07787]
  impact:
    coefficient: [0.184, 0.2062, 0.9069, 0.1151, 0.3722, 0.1174, 0.6821, 0.02007,
      0.8446, 0.1359]
  risk: {aversion: 0.5}
constraints: {long_only: true}
