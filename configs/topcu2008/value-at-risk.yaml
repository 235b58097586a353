# One asset with correlated returns and a worst-case value at risk: Topcu et al. (2008), problem P2.
version: 1
horizon: 10              # months
assets: [fund]

returns:                 # smooth and persistent, as a fund's appraised returns are
  model: autoregressive
  mean: 1%
  covariance: 6.4e-5     # of what the past does not explain: 0.8% a month
  coefficients: [0.4]
  recent: [1.2%]

objective:
  type: worst_case_var   # maximise a floor on the gain, less the mean trading cost
  probability: 20%       # of a gain below the floor, for any returns with these two moments

costs:
  spread: {rate: 10 bp}

constraints:
  position: {min: -1.0e6, max: 1.0e6}    # of the mean position

policies:
  affine: {}
  open_loop: {type: affine, memory: 0}

bound: {methods: [affine_upper]}
simulation: {paths: 20000, seed: 0}
