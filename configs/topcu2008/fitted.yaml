# Trade the S&P 500 on an autoregression fitted to its past, after Topcu et al. (2008), section VI.
version: 1
horizon: 10              # months
capital: 1.0e6
assets: [^GSPC]

returns:
  model: autoregressive
  prices: sample:stocks  # monthly prices since 1990, which matplotlib ships
  frequency: monthly
  order: 10              # lags

objective: single_asset

costs:
  spread: {rate: 10 bp}
  risk: {aversion: 5 / capital}

policies:
  affine: {}
  open_loop: {type: affine, memory: 0}

bound: {methods: [affine_upper]}
simulation: {paths: 20000, seed: 0}
backtest: {start: 2012-01-01, benchmark: ^GSPC}
