# Locked Python environments under target/, for the tests and the benchmarks.

target=${CARGO_TARGET_DIR:-$PWD/target}
export UV_PYTHON_DOWNLOADS=never UV_LINK_MODE=copy

# uv installs in seconds what takes pip minutes.
uv() {
    if [ ! -x "$target/uv/bin/uv" ]; then
        python3 -m pip install --quiet --target "$target/uv" uv==0.13.15 >&2
    fi
    "$target/uv/bin/uv" "$@"
}

# python_environment FOLDER REQUIREMENTS [PYTHON]
python_environment() {
    [ -x "$1/bin/python" ] || uv venv --quiet --no-project --python "${3:-python3}" "$1"
    uv pip sync --quiet --python "$1/bin/python" "$2"
}
