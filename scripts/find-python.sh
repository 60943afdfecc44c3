#!/bin/sh
# Print the path of a Python 3.12 or later that can make a virtual environment.

try() {
    "$1" -c 'import sys, ensurepip, venv; sys.exit(1) if sys.version_info < (3, 12) else print(sys.executable)' 2>/dev/null && exit 0
}

for name in ${PYTHON:+"$PYTHON"} python3 python3.12 python3.13 python3.14 python3.15 python; do
    try "$name"
done
for path in "${PYENV_ROOT:-$HOME/.pyenv}"/versions/*/bin/python3 \
    "${UV_PYTHON_INSTALL_DIR:-${XDG_DATA_HOME:-$HOME/.local/share}/uv/python}"/*/bin/python3; do
    try "$path"
done
try "$(uv python find '>=3.12' 2>/dev/null)"

echo "corrfit needs Python 3.12 or later with its venv module, and none is on the PATH or installed by pyenv or uv: install one and run make again." >&2
exit 1
