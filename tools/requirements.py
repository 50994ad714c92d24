"""Print the packages of one extra, so that they can be installed without building wfcore."""

import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
print(*PROJECT["optional-dependencies"][sys.argv[1]])
