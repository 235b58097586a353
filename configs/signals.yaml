# A closed $10M account in four stocks, traded daily on a trend and a reversal.
# Neither is better than noise on these prices, as mpo will say: put in your own.
# The prices are Quandl WIKI Prices (public domain), as bokeh-sampledata ships them.
version: 1
horizon: 20 days
capital: 1.0e7
initial: 25% of capital  # in each stock
account: true            # no money comes in or goes out
benchmark: equal

returns:
  model: history
  prices: sample:daily   # daily prices and volumes, 2005 to 2013; or your own files
  mean_shrinkage: 1      # the same mean for every stock, so that only the signals tell them apart

signals:                 # each scale and sign is estimated from the past, and shrunk by its error
  slow: {from_prices: true, half_life: 20 days}
  fast: {from_prices: true, half_life: 1 day}
  # mine: {file: scores.csv}   # your own dated scores, in any unit

costs:
  spread: {rate: 3 bp}                            # of each dollar traded
  risk: {aversion: 10 / capital, active: true}    # on the variance against the benchmark

constraints:
  long_only: true
  participation: {max: 1%}                        # of a day's volume, from the price file

policies: [adp, mpc, markowitz]
simulation: {paths: 200, seed: 0}
backtest: {start: 2012-03-01}
