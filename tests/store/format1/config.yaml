version: 1
horizon: 3
capital: 1000
initial: {A: 40% of capital, B: 200}
terminal: hold
returns: {model: history, prices: prices.csv, covariance: ledoit_wolf}
costs:
  spread: {rate: 10 bp}
  impact: {coefficient: {by_period: [1e-5, 1e-5, 2e-5, 2e-5]}}
  risk: {aversion: 3 / capital}
constraints:
  long_only: true
  cap: {type: position, max: 80% of capital}
policies: [adp, {name: short, type: mpc, lookahead: 2}]
bound: {methods: [pathwise], paths: 4}
simulation: {paths: 8, seed: 1}
backtest: {min_history: 6}
