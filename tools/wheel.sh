#!/bin/sh
# Builds a wheel from the source distribution, repairs it with auditwheel, and runs the README's
# example from it in a new environment. Needs Linux. The wheel is left in build/wheel/repaired.
set -eu
cd "$(dirname "$0")/.."
work=$PWD/build/wheel
rm -rf "$work"
"${PYTHON:-python3}" -m venv "$work/tools"
"$work/tools/bin/python" -m pip install -q auditwheel build patchelf
"$work/tools/bin/python" -m build --outdir "$work/plain" .
PATH="$work/tools/bin:$PATH" auditwheel repair --wheel-dir "$work/repaired" "$work"/plain/*.whl

"${PYTHON:-python3}" -m venv "$work/user"
"$work/user/bin/python" -m pip install -q "$work"/repaired/*.whl
sed -n '/^```python$/,/^```$/{/^```/!p}' README.md > "$work/readme.py"
cd "$work" && user/bin/python -W error readme.py
