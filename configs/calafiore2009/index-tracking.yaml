# Track the S&P 500 with five stocks and cash, after Calafiore (2009), section 6.2.
# Walk it forward with:  mpo backtest config.yaml
version: 1
horizon: 12              # months; a back-test plans this far ahead at every date
capital: 1.0e6
assets: [IBM, AAPL, MSFT, XRX, ADBE, ^GSPC, cash]
initial: {cash: 100% of capital}

returns:
  model: history
  prices: sample:stocks  # monthly prices since 1990, which matplotlib ships
  frequency: monthly
  window: 60             # estimate from the last five years
  riskless: {name: cash, rate: 0}

objective:
  type: mean_variance
  benchmark: ^GSPC       # never held; risk and target are those of wealth less this index
  target_return: 0.5%    # the least mean excess return over the twelve months

costs:
  spread: {rate: {default: 10 bp, cash: 0}}

constraints:             # for the mean holdings, and so exactly for each trade of a back-test
  long_only: true
  weight: {max: {default: 40%, cash: 100%}}

policies:
  affine: {}
  open_loop: {type: affine, memory: 0}

bound: {methods: [feedback]}
simulation: {paths: 5000, seed: 0}
backtest: {start: 2015-01-01, benchmark: ^GSPC, horizon: sliding}
