"""Print the packages of one extra, so that they can be installed without building wfcore.

`oldest` prints NumPy and SciPy at the oldest releases that wfcore allows.
"""

import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
OLDEST = [f"{need.replace('>=', '==')}.*" for need in PROJECT["dependencies"] if "py>=" in need]
print(*(PROJECT["optional-dependencies"] | {"oldest": OLDEST})[sys.argv[1]])
