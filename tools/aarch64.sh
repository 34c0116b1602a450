#!/bin/sh
# Builds for Linux on aarch64, checks that the kernels vectorise, and runs tests under emulation.
# Needs Debian's gcc-aarch64-linux-gnu, libc6-dev-arm64-cross, qemu-user and mmdebstrap.
# Arguments go to pytest.
set -eu
cd "$(dirname "$0")/.."
work=$PWD/build/aarch64
root=$work/root site=$work/site venv=$work/venv
make VENV="$venv" "$venv/.extra-build"
export PATH="$venv/bin:$PATH"

# Debian's Python for ARM, and ARM wheels of the dependencies.
[ -d "$root" ] || mmdebstrap --quiet --variant=extract --architectures=arm64 \
    --include=python3.11,libpython3.11-dev,libstdc++6 bookworm "$root"
if [ ! -d "$site" ]; then
    python tools/requirements.py run test > "$work/requirements.txt"
    python -m pip install -q --target "$site" --only-binary :all: --python-version 3.11 \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        -r "$work/requirements.txt"
fi
cat > "$work/python" <<END
#!/bin/sh
PYTHONHOME="$root/usr" PYTHONPATH="$site" LD_LIBRARY_PATH="$root/usr/lib/aarch64-linux-gnu" \\
    exec qemu-aarch64 -cpu neoverse-n1 -L "$root" "$root/usr/bin/python3.11" "\$@"
END
chmod +x "$work/python"

cat > "$work/cross.ini" <<END
[binaries]
c = 'aarch64-linux-gnu-gcc'
strip = 'aarch64-linux-gnu-strip'
cython = 'cython'
python = '$work/python'
exe_wrapper = ['qemu-aarch64', '-L', '$root']
[built-in options]
c_args = ['-idirafter', '$root/usr/include', '-I$root/usr/include/python3.11']
python.platlibdir = '$site'
[host_machine]
system = 'linux'
cpu_family = 'aarch64'
cpu = 'aarch64'
endian = 'little'
END
[ -d "$work/build" ] || meson setup --cross-file "$work/cross.ini" "$work/build"
meson compile -C "$work/build"
rm -rf "$site/pyfast"
meson install --quiet -C "$work/build"
mkdir -p "$site/pyfast_admm.dist-info"
printf 'Name: pyfast-admm\nVersion: 0\n' > "$site/pyfast_admm.dist-info/METADATA"

echo "Arithmetic instructions on NEON vectors, in each kernel set:"
for library in "$work"/build/src/_core/lib*_baseline_*.a; do
    count=$(aarch64-linux-gnu-objdump -d "$library" | grep -cE '\sf[a-z]+\s+v[0-9]+\.(4s|2d)') || {
        echo "$library has none." >&2
        exit 1
    }
    printf '%6d %s\n' "$count" "$(basename "$library" .a)"
done

# Emulation is some twenty times slower, and cannot start a second interpreter.
[ $# -gt 0 ] || set -- tests/linalg tests/accelerators tests/test_kernels.py tests/test_storage.py \
    tests/everywhere/test_control.py tests/everywhere/test_inputs.py
OPENBLAS_NUM_THREADS=1 "$work/python" -m pytest -q -m "not process" "$@"
