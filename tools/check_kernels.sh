#!/bin/sh
# Build the kernels in another way, in a copy under build/, and run the kernel tests there.
#
#   checked  with bounds checks, for each instruction set
#   arm      for arm64, under qemu
#   avx512   the AVX-512 source, on portable intrinsics
#
# Further arguments go to pytest. The Makefile installs what each needs, and sets PYTHON.
set -eu
cd "$(dirname "$0")/.."
kind=$1
shift
arm=$PWD/build/arm-python
copy=$PWD/build/test-$kind
rm -rf "$copy"
mkdir -p "$copy"
tar -c --exclude '*.so' setup.py pyproject.toml README.md wfcore tests tools bench examples |
    tar -x -C "$copy"
cd "$copy"
export PYTHONPATH="$copy"

build() {
    env "$@" "$PYTHON" setup.py build_ext --inplace >build.log 2>&1 || { cat build.log; exit 1; }
}

case $kind in
checked)
    export WFCORE_BOUNDSCHECK=1
    build
    "$PYTHON" tools/kernel_tests.py "$@"
    ;;
arm)
    cc=${ARM_CC:-aarch64-linux-gnu-gcc}
    case $cc in *clang*) report=-Rpass=loop-vectorize ;; *) report=-fopt-info-vec-optimized ;; esac
    build WFCORE_BASELINE_ONLY=1 CC="$cc" LDSHARED="$cc -shared" \
        CPPFLAGS="-I$arm/include -idirafter $arm/root/usr/include $report"
    "$PYTHON" tools/scalar_loops.py build/baseline/wfcore/_kernels/loop.c build.log
    # Compiling Python and rewriting its assertions would take minutes under emulation.
    "$PYTHON" -m compileall -q wfcore tests bench
    PYTEST_ADDOPTS="--assert=plain ${PYTEST_ADDOPTS:-}" "$arm/python" tools/kernel_tests.py "$@"
    cc -O2 -shared -fPIC tools/count_instructions.c -o count.so
    QEMU_PLUGIN=./count.so "$arm/python" tools/count_instructions.py
    ;;
avx512)
    build WFCORE_BASELINE_ONLY=1 CPPFLAGS="-mavx2 -mfma -Wno-psabi -include tools/avx512.h"
    WFCORE_EMULATED=avx512 "$PYTHON" tools/kernel_tests.py "$@"
    ;;
*)
    echo "usage: $0 checked|arm|avx512 [pytest arguments]" >&2
    exit 2
    ;;
esac
