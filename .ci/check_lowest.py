"""Fail unless this environment has exactly the lowest versions that pyproject.toml declares.

A resolver passes over a lowest version that conflicts with another, which would leave it untried.
"""

import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import scipy.linalg  # noqa: F401 - loads the BLAS of NumPy and of SciPy
from packaging.version import Version
from threadpoolctl import threadpool_info

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
faults = []
python = f"{sys.version_info.major}.{sys.version_info.minor}"
if project["requires-python"] != f">={python}":
    faults.append(f"This is Python {python}. Set PYTHON to the lowest that is declared.")
for requirement in project["dependencies"]:
    name, lowest = requirement.split(">=")
    if Version(version(name)) != Version(lowest):
        faults.append(
            f"{requirement} is declared, but the lowest that installs is {version(name)}."
        )
if sys.platform == "linux" and not any("numpy" in pool["filepath"] for pool in threadpool_info()):
    faults.append("threadpoolctl does not find NumPy's BLAS, so it cannot limit its threads.")
if faults:
    sys.exit("\n".join(faults))
