"""Print pip constraints that hold each of the product's dependencies at its lower bound."""

import tomllib
from pathlib import Path

text = (Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8")
project = tomllib.loads(text)["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["files"], *extras["cluster"]):
    print(requirement.replace(">=", "=="))
