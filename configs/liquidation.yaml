# Liquidation: sell $50M of one stock in five days, the example of Almgren and Chriss (2000).
# The run prints the schedule, and the shortfall in basis points with its deviation.
version: 1
horizon: 4               # one trade a day, at t = 0..4
assets: [STOCK]
initial: {STOCK: 5.0e7}  # a million shares at $50
terminal: 0

returns:                 # for a day: no drift, and a volatility of 1.9%
  mean: 0
  covariance: [[3.61e-4]]

costs:
  spread: {rate: 12.5 bp}          # half of the gap between bid and ask
  impact: {coefficient: 1.0e-9}    # selling $10M in a day gets a price that is 1% lower
  risk: {aversion: 1.0e-6}         # more sells sooner; 0 sells at an even pace

policies: [adp]
simulation: {paths: 4000, seed: 0}
