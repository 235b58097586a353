"""The built-in costs and limits. Importing the package registers them."""

from mpo.model.lazy import import_all

import_all(__name__)
