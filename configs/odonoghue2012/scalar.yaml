# O'Donoghue (2012), section 3.6.1: steer one number to zero with a bounded input.
# The thesis does not give its noise; this variance is our choice.
version: 1
horizon: infinite
discount: {factor: 0.99}
dynamics: {A: 1, B: 1, noise: 0.01}   # x' = A x + B u + w
initial: 20

costs:
  quadratic: {xx: 1, uu: 0.1}
constraints:
  input: {min: -1, max: 1}

bound: {chain: 25}
policies:
  adp: {}                              # the iterated value functions
  single: {type: adp, values: single}
  mpc: {lookahead: 50, terminal_cost: false}
simulation: {paths: 256, periods: 200}
