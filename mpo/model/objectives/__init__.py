"""The objectives. Importing the package registers them."""

from mpo.model.lazy import import_all

import_all(__name__)
