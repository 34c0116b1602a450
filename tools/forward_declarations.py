"""Let Cython find the declarations in ``src/_core`` under the name ``pyfast._core``.

Cython resolves a ``cimport`` by folder names, and the core's folder is not inside the package that
it is installed in. So the build writes a tree of that name, whose files include the real ones.

Usage: forward_declarations.py CORE_FOLDER INCLUDE_FOLDER
"""

import sys
from pathlib import Path


def write(path: Path, text: str) -> None:
    """Write a file unless it already holds the text, which would force a rebuild."""
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")


def main(core: Path, include: Path) -> None:
    for declarations in core.rglob("*.pxd"):
        name = Path("pyfast", "_core") / declarations.relative_to(core)
        write(include / name, f'include "{declarations.as_posix()}"\n')
        for package in name.parents[:-1]:
            write(include / package / "__init__.py", "")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]))
