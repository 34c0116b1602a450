"""Install the project in this environment, and show how far the compiler has come.

The build folder is kept, so that only what has changed is compiled again.

Usage: build.py BUILD_FOLDER
"""

import os
import re
import subprocess
import sys

# Without a terminal to redraw, a line is printed for each of this many parts of the work.
PARTS = 10


def main(folder: str) -> int:
    pip = [sys.executable, "-m", "pip", "install", "-v", "--no-build-isolation", "--no-deps"]
    command = [*pip, "--force-reinstall", f"-Cbuild-dir={folder}", "."]
    # Cython starts once for each module, and without bytecode would compile itself every time.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    log, shown = [], -1
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    ) as build:
        for line in build.stdout or ():
            log.append(line)
            if step := re.match(r"\s*\[(\d+)/(\d+)\] (?:Compiling|Generating|Linking)", line):
                done, total = int(step[1]), int(step[2])
                if sys.stdout.isatty():
                    print(f"Compiling: {done} of {total}", end="\r" if done < total else "\n")
                elif PARTS * done // total > shown:
                    shown = PARTS * done // total
                    print(f"Compiling: {done} of {total}", flush=True)
    if build.returncode:
        print(*log, sep="", file=sys.stderr)
    return build.returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
