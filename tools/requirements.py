"""Print the requirements of some extras of ``pyproject.toml``, or those to ``build`` or ``run``.

Asking pip for ``.[extra]`` would compile the project again each time.

Usage: requirements.py NAME... [--lowest]
"""

import re
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

SETTINGS = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))


def requirements(name: str) -> Iterator[str]:
    project = SETTINGS["project"]
    if name == "build":
        yield from ["ninja", *SETTINGS["build-system"]["requires"]]
    if name in ("build", "run"):
        yield from project["dependencies"]
        return
    for requirement in project["optional-dependencies"][name]:
        if own := re.fullmatch(rf"{project['name']}\[(.*)\]", requirement):
            for extra in own[1].split(","):
                yield from requirements(extra)
        else:
            yield requirement


if __name__ == "__main__":
    for name in sorted(set(sys.argv[1:]) - {"--lowest"}):
        for line in requirements(name):
            print(line.replace(">=", "==") if "--lowest" in sys.argv else line)
