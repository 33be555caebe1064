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

# Prints a Python that is new enough for Home Assistant, which Debian's is not.
home_assistant_python() {
    local wanted='>=3.14.2,<3.15' own=$target/python-ha
    if uv python find --no-project "$wanted" 2>/dev/null; then
        return
    elif [ ! -x "$own/bin/python" ] && command -v micromamba >/dev/null; then
        micromamba create --quiet --yes --prefix "$own" --channel conda-forge "python$wanted" >&2
    fi
    if [ ! -x "$own/bin/python" ]; then
        echo "Home Assistant's tests need Python 3.14.2 or later; install it, or micromamba." >&2
        return 1
    fi
    echo "$own/bin/python"
}
