# A closed account of $10M in five stocks, managed monthly against equal weights.
version: 1
horizon: 3 years         # 36 months; trades are made at t = 0..36
capital: 1.0e7           # dollars: what the account is worth. Other values may refer to it
assets: [IBM, AAPL, MSFT, XRX, ADBE]
initial: 20% of capital  # in each asset; what is left of the capital is cash
account:                 # no money comes in or goes out, and nothing is borrowed
  cash_rate: 2% a year
benchmark: equal         # or weights by asset, or an index in the prices, such as ^GSPC

returns:
  model: history
  prices: sample:stocks  # monthly prices since 1990, which matplotlib ships; or your own file
  frequency: monthly
  mean_shrinkage: 0.5    # half-way to the assets' common mean, as past means are noisy

costs:
  spread: {rate: 10 bp}                     # of each dollar traded
  impact: {coefficient: 0.05 / capital}     # a trade of $1M moves the price by 0.5%
  risk: {aversion: 2.5 / capital, active: true}   # a charge on variance against the benchmark

constraints:
  long_only: true
  weight: {max: 40%}     # of the account's value, in any one asset

policies: [adp, mpc, minmax, markowitz, buy_and_hold]
simulation: {paths: 1000, seed: 0}
backtest: {start: 2000-01-01}
