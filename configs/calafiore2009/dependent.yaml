# Mean-variance allocation when returns follow a vector autoregression: Calafiore (2009), section 4.3.
version: 1
horizon: 4               # years
assets: [stocks, bonds, cash]
initial: {cash: 1.0e6}

returns:
  model: autoregressive
  mean: [0.08, 0.035]                              # in the long run
  covariance: [[0.01, -0.0008], [-0.0008, 0.0016]] # of what the past does not explain
  matrices:              # one for each lag; row i says how return i follows the earlier returns
    - [[-0.2, 0.1], [0, 0.3]]
  recent: [[0.12, 0.02]] # last year's returns
  riskless: {name: cash, rate: 0}

objective:
  type: mean_variance
  target_return: 20%
  memory: 1              # how many past returns a trade reacts to
  samples: 20000         # paths from which the moments are estimated

costs:
  spread: {rate: [20 bp, 20 bp, 0]}

constraints:
  long_only: true

policies:
  affine: {}
  open_loop: {type: affine, memory: 0}

bound: {methods: [affine_upper]}
simulation: {paths: 20000, seed: 0}
