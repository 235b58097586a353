version: 1
horizon: 2
assets: [A, B]
terminal:
returns:
  mean: [0.02, -0.01]
  covariance: {diagonal: 0.01}
  riskless:
costs:
  impact: {coefficient: 0.01}
  risk: {aversion: 1}
constraints: {long_only: ''}
policies: {mpc: ''}
