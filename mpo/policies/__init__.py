"""Trading policies, one a file. Importing the package registers them."""

from mpo.model.lazy import import_all

import_all(__name__)
