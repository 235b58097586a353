"""The built-in costs and limits. Importing the package registers them."""

from mpo.model.terms import (  # noqa: F401
    control,
    exposure_limits,
    holding_costs,
    position_limits,
    risk_limits,
    trade_limits,
    trading_costs,
)
