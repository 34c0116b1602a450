"""Copy the tables that the benchmarks wrote into the README and the manual.

A page asks for ``NAME.md`` with the lines ``<!-- table: NAME -->`` and ``<!-- end -->``.
"""

import argparse
import re
from pathlib import Path

from bench.harness import main

ROOT = Path(__file__).parents[1]
PLACE = re.compile(r"(<!-- table: (?P<name>.+?) -->\n).*?(<!-- end -->)", re.DOTALL)


def filled(text: str, results: Path) -> str:
    """A page with each table that has been measured. The others stay as they are."""

    def fill(place: re.Match[str]) -> str:
        table = results / f"{place['name']}.md"
        if not table.exists():
            print(f"{table} has not been measured: left as it is.")
            return place[0]
        return f"{place[1]}\n{table.read_text('utf-8')}\n{place[3]}"

    return PLACE.sub(fill, text)


def tables(arguments: argparse.Namespace) -> None:
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]:
        page.write_text(filled(page.read_text("utf-8"), arguments.out), "utf-8")


if __name__ == "__main__":
    main(__doc__, {"tables": tables})
