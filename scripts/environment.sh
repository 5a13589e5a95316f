# Sourced by the other scripts. It moves to the top of the checkout and defines their set-up.
# PYTHON names the interpreter to use; by default, the first one of version 3.11 or later.

cd "$(dirname "${BASH_SOURCE[0]}")/.."
export PIP_DISABLE_PIP_VERSION_CHECK=1
unset PYTHONPATH

find_python() {
    local candidate
    for candidate in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11 python}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "pqtail needs Python 3.11 or later: set PYTHON to its path." >&2
    return 1
}

# make_venv FOLDER: create a virtual environment, unless one that was made in this place works.
make_venv() {
    local python
    if [ "$(cat "$1/home" 2>/dev/null)" != "$PWD" ] || ! "$1/bin/python" -c 'import pip'; then
        python=$(find_python)
        "$python" -m venv --clear "$1" >&2
        echo "$PWD" >"$1/home"
    fi
}

# install_checkout EXTRA: build pqtail in place, into .venv, unless that is up to date.
# EXTRA is base, test or dev; each holds the one before it.
install_checkout() {
    local stamp=".venv/installed-$1" target=".[$1]" extra
    make_venv .venv
    if [ ! -e "$stamp" ] || ! compgen -G 'pqtail/_core*.so' >/dev/null ||
        [ -n "$(find csrc setup.py pyproject.toml -newer "$stamp")" ]; then
        echo "Building pqtail in .venv; the first time takes a minute or two." >&2
        [ "$1" != base ] || target=.
        .venv/bin/python -m pip install --quiet --editable "$target" >&2
        for extra in base test dev; do
            touch ".venv/installed-$extra"
            [ "$extra" != "$1" ] || break
        done
    fi
    export PATH="$PWD/.venv/bin:$PATH"
}
