"""Print the lowest versions that pyproject.toml declares for the notebooks, as pip's arguments."""

import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]


def lowest():
    nbval = [x for x in EXTRAS["test"] if x.startswith("nbval")]
    needed = [*PROJECT["dependencies"], *EXTRAS["notebooks"], *nbval]
    return [x.replace(">=", "==") for x in needed]


if __name__ == "__main__":
    print(*lowest())
