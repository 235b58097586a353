"""A broker's export, or a plain list, as holdings that reconcile with the file's own arithmetic.

`account` runs the steps. `sections` cuts the file into tables, `columns` finds the amounts in
each, and `selection` and `history` keep the tables and rows that are today's positions.
`positions` reads those rows, with `names` to say what each is. `lots` and `totals` remove what
only repeats other rows, `valuation` and `currencies` check and convert what is left, and
`balances` reads the cash and the totals that stand outside the tables.
"""

from mpo.data.holdings.account import Holdings, read_holdings
from mpo.data.holdings.names import Names, is_cash

__all__ = ["Holdings", "Names", "is_cash", "read_holdings"]
