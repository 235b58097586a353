"""The objective of a linear system."""

from mpo.model.objectives.base import Objective


class Control(Objective):
    """Minimise the expected sum of the listed costs."""

    key = "control"
    system = "linear"
    policies = ("adp", "mpc")
    bound = "riccati"
