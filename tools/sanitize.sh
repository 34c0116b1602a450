#!/bin/sh
# Runs the tests on a build with Cython's bounds checks, AddressSanitizer and
# UndefinedBehaviorSanitizer. Needs GCC on Linux. Arguments go to pytest.
set -eu
cd "$(dirname "$0")/.."
venv=build/sanitize
make VENV=$venv $venv/.extra-build $venv/.extra-test
PATH="$PWD/$venv/bin:$PATH" CC=gcc $venv/bin/python -m pip install -q --no-build-isolation \
    --no-deps --force-reinstall -Cbuild-dir=$venv/build -Csetup-args=-Dboundscheck=true \
    -Csetup-args=-Db_sanitize=address,undefined -Csetup-args=-Db_lundef=false \
    -Csetup-args="-Dc_args=-O1 -fno-sanitize-recover=all" .

# The interpreter is not instrumented, so the runtime must be loaded first; and with it the C++
# library, whose exceptions it intercepts. CPython frees little at exit, so leaks have their own test.
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" \
ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
    $venv/bin/python -m pytest -q -n auto --capture=sys -m "not process" "$@"
