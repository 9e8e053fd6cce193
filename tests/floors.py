"""Prints pip constraints that hold each dependency to its lowest version in pyproject.toml."""

import tomllib
from pathlib import Path


def constraints() -> str:
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())
    dependencies = project["project"]["dependencies"]
    assert all(">=" in one for one in dependencies), "give each dependency a lowest version"
    return "".join(f"{one.replace('>=', '==')}\n" for one in dependencies)


if __name__ == "__main__":
    print(constraints(), end="")
