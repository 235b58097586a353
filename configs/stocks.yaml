# $10M held equally in five stocks, managed monthly for three years.
version: 1
horizon: 36              # months; trades are made at t = 0..36
capital: 1.0e7           # dollars; other values may refer to it
assets: [IBM, AAPL, MSFT, XRX, ADBE]
initial: 20% of capital  # in each asset
terminal: hold           # keep the last holdings at market value; 0 sells them

returns:
  model: history
  prices: sample:stocks  # monthly prices since 1990, which matplotlib ships; or your own file
  frequency: monthly
  mean_shrinkage: 0.5    # half-way to the assets' common mean, as past means are noisy

costs:                   # rates are for one month
  spread: {rate: 10 bp}                     # of each dollar traded
  impact: {coefficient: 0.05 / capital}     # a trade of $1M moves the price by 0.5%
  short_fee: {rate: 4 bp}
  risk: {aversion: 2.5 / capital}           # a charge on variance; more is more cautious

constraints:
  long_only: true
  position: {max: 40% of capital}

policies: [adp, mpc, minmax, markowitz, buy_and_hold]
simulation: {paths: 1000, seed: 0}
backtest: {start: 2000-01-01, benchmark: ^GSPC}
