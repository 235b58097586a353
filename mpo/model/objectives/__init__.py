"""The objectives. Importing the package registers them."""

from mpo.model.objectives import control, revenue  # noqa: F401
