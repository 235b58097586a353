"""Lower bounds on the expected cost of every policy. Importing the package registers them."""

from mpo.model.lazy import import_all

import_all(__name__)
