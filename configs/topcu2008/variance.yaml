# One asset with correlated returns and a charge on variance: Topcu et al. (2008), problem P1.
version: 1
horizon: 10              # days
capital: 1.0e6
assets: [euro]

returns:
  model: autoregressive
  mean: 2 bp                 # a day, in the long run
  covariance: 3.6e-5         # of what the past does not explain: 0.6% a day
  coefficients: [0.3, -0.1]  # on yesterday's return, and on the one before
  recent: [0.4%, -0.2%]      # those two returns

objective: single_asset

costs:
  spread: {rate: 10 bp}
  risk: {aversion: 10 / capital}

policies:
  affine: {}                             # the SOCP, with full memory
  lower: {type: affine, form: lower}     # the QP, whose reactions ignore trading costs
  open_loop: {type: affine, memory: 0}

bound: {methods: [affine_upper]}
simulation: {paths: 20000, seed: 0}
