# Two assets and cash over four years, with a 20% target: Calafiore (2009), section 6.1.
version: 1
horizon: 4               # years
assets: [stocks, bonds, cash]
initial: {cash: 1}

returns:
  model: moments
  mean:
    by_period:
      - [0.07, 0.035, 0]
      - [0.08, 0.035, 0]
      - [0.09, 0.0375, 0]
      - [0.09, 0.0375, 0]
  covariance:            # grows by a tenth of the first year's each year
    by_period:
      - [[0.010, -0.00080, 0], [-0.00080, 0.00160, 0], [0, 0, 0]]
      - [[0.011, -0.00088, 0], [-0.00088, 0.00176, 0], [0, 0, 0]]
      - [[0.012, -0.00096, 0], [-0.00096, 0.00192, 0], [0, 0, 0]]
      - [[0.013, -0.00104, 0], [-0.00104, 0.00208, 0], [0, 0, 0]]

objective:
  type: mean_variance    # the variance of final wealth, plus trading costs
  target_return: 20%     # the least mean return over the four years

costs:
  spread: {rate: [20 bp, 20 bp, 0]}

constraints:             # these hold for the mean holdings
  long_only: true

policies:
  affine: {}                                   # problem (4.3), with a memory of one period
  lower: {type: affine, form: lower}           # problem (4.2)
  full_memory: {type: affine, memory: full}
  open_loop: {type: affine, memory: 0}

bound: {methods: [affine_upper, feedback]}
simulation: {paths: 20000, seed: 0}
