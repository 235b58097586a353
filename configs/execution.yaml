# Optimal execution: sell $50M of one stock and $20M of another over a day, in 26 quarter-hours.
version: 1
horizon: 25              # trades at t = 0..25
assets: [ALPHA, BETA]
initial: {ALPHA: 5.0e7, BETA: 2.0e7}
terminal: 0

returns:                 # for a quarter of an hour: no drift, and about 2% and 2.5% a day
  mean: 0
  covariance: [[1.5e-5, 1.0e-5], [1.0e-5, 2.4e-5]]

costs:
  spread: {rate: 2 bp}
  impact:                # the square-root law: trading a period's whole volume costs 0.4%
    power: 1.5
    coefficient: 0.4%
    volume: {ALPHA: 2.0e7, BETA: 8.0e6}
  risk: {aversion: 1.0e-7}

constraints:
  long_only: true
  trade_size: {buy: 0, sell: {ALPHA: 5.0e6, BETA: 2.0e6}}   # at most a quarter of the volume

policies: [mpc, adp, markowitz]
simulation: {paths: 500, seed: 0}
