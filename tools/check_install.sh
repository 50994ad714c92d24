#!/bin/sh
# Install wfcore into a clean environment outside the checkout, and run it there.
#
#   wheel    the wheel built from the sdist
#   compat   the last commit, from a git URL, with the oldest NumPy and SciPy that wfcore allows
#
# PYTHON chooses the interpreter.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"${PYTHON:-python3}" -m venv env
PATH="$work/env/bin:$PATH"
install() { python -m pip install --quiet "$@"; }
build() {
    install build
    python -m build --outdir dist "$@" "$checkout" >build.log 2>&1 || { cat build.log; exit 1; }
}
needs() { python "$checkout/tools/requirements.py" "$1"; }

case "${1:-}" in
wheel)
    build
    install dist/*.whl
    for file in py.typed __init__.pyi _kernels/loop.pyi; do
        python -m zipfile --list dist/*.whl | grep "wfcore/$file"
    done
    ls -l dist
    wfcore --version
    python "$checkout/examples/main_job.py"
    ;;
compat)
    install $(needs oldest) $(needs test) "git+file://$checkout"
    python "$checkout/examples/main_job.py"
    for part in tests examples bench tools pyproject.toml; do cp -R "$checkout/$part" .; done
    python -m pytest -q -n auto --maxprocesses 4 \
        --ignore tests/test_bench.py --ignore tests/test_docs.py
    ;;
*)
    echo "usage: $0 wheel|compat" >&2
    exit 2
    ;;
esac
