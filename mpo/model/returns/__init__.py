"""The return models. Importing the package registers them."""

from mpo.model.returns import lognormal, mixture, normal  # noqa: F401
