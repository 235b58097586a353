"""Lower bounds on the expected cost of every policy. Importing the package registers them."""

from mpo.bounds import bellman, relaxations, sdp  # noqa: F401
