# The multi-period efficient frontier, with and without recourse: Calafiore (2009), figure 6.1.
# Draw it with:  mpo sweep config.yaml --vary objective.target_return=0.05,0.1,0.15,0.2,0.25,0.3,0.35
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
  affine: {form: lower}                        # problem (4.2), as in the figure
  open_loop: {type: affine, memory: 0}

simulation: {paths: 5000, seed: 0}
