"""Print the lowest versions that pyproject.toml allows, as constraints for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["dask"]:
    name = re.split(r"[\[<>=]", requirement)[0]
    floor = requirement.partition(">=")[2].partition(",")[0]
    print(f"{name}=={floor}")
