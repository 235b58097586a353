# Save $1,500 a month for 25 years, to turn $50,000 into $1M for retirement.
version: 1
horizon: 300                 # months
assets: [us_stocks, world_stocks, real_estate, bonds, cash]
initial: {us_stocks: 30000, bonds: 15000, cash: 5000}

returns:                     # illustrative, for one month and after inflation: put in your own
  model: moments
  mean: {us_stocks: 0.50%, world_stocks: 0.52%, real_estate: 0.42%, bonds: 0.17%}
  covariance:                # volatilities of 16%, 18%, 19% and 6% a year
    - [0.00213, 0.00192, 0.00165, 0.00008]
    - [0.00192, 0.00270, 0.00171, 0.00009]
    - [0.00165, 0.00171, 0.00301, 0.00019]
    - [0.00008, 0.00009, 0.00019, 0.00030]
  riskless: {name: cash, rate: 0.04%}

objective:
  type: target_wealth
  target: 1.0e6              # in today's dollars; more counts as a miss too, so risk falls near it
  shortfall_level: 800000    # the report gives the chance of ending below this
  deposits: 1500             # each month; negative withdraws, and {by_period: [...]} varies it

costs:                       # paid from the portfolio
  spread: {rate: {default: 5 bp, cash: 0}}

constraints:
  long_only: true
  weight: {max: {us_stocks: 60%, world_stocks: 40%, real_estate: 15%}}

policies:
  - control_lyapunov
  - {name: sixty_forty, type: fixed_weights, weights: {us_stocks: 0.4, world_stocks: 0.2, bonds: 0.4}}
simulation: {paths: 1000, seed: 0}
