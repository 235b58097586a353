# O'Donoghue (2012), section 4.4.4: supply chain, small.
# The thesis omits its data, so this is a new seeded draw.
version: 1
horizon: 20
dynamics:
  A: {file: data/supply-chain-small-A.csv}
  B: {file: data/supply-chain-small-B.csv}
initial: [0.6303, 0.1492, 0.6942, 0.1405, 0.9543, 0.5116, 0.2635, 0.02956, 0.3307,
  0.9448]
costs:
  quadratic:
    xx:
      diagonal: [0.4303, 0.9808, 0.7834, 0.3769, 0.4856, 0.4789, 0.5706, 0.1342, 0.2184,
        0.3296]
    x: [0.5179, 0.1702, 0.9042, 0.1666, 0.8293, 0.187, 0.548, 0.1562, 0.5331, 0.1049]
    u: [0.1815, 0.2067, 0.1987, 0.2252, 0.2153, 0.3012, 0.3135, 0.4083, 0.403, 0.4169,
      0.1619, 0.1911, 0.2061, 0.2449, 0.2286, 0.274, 0.3276, 0.3926, 0.387, 0.4162,
      5.011, 5.04, -14.96, -14.99, -14.96]
constraints:
  state: {max: 2}
  input: {min: 0, max: 1}
  linear:
    u: {file: data/supply-chain-small-out.csv}
    x: {file: data/supply-chain-small-on.csv}
    max: 0
