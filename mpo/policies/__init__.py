"""Trading policies, one a file. Importing the package registers them."""

from mpo.policies import (  # noqa: F401
    adp,
    buy_and_hold,
    fixed_weights,
    frictionless,
    markowitz,
    minmax,
    mpc,
    pointwise_max,
)
