# shellcheck shell=bash
# Set-up shared by the scripts in this folder and .ci/run. Source it; it runs nothing by itself.
#
# MIXGRAPH_ENV  a virtual or conda environment that already has the project. It is used as it is.
# PYTHON        the interpreter that .venv is made from, if not the first 3.11 or later on PATH.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# What Qt and software OpenGL need on Debian and Ubuntu, and a virtual screen.
qt_packages=(
    xvfb xauth fonts-dejavu-core libdbus-1-3 libegl1 libfontconfig1 libgl1 libgl1-mesa-dri
    libglib2.0-0 libglx-mesa0 libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1
    libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xinerama0 libxkbcommon-x11-0
)

say() { printf '%s\n' "$*" >&2; }
fail() { say "$*"; exit 1; }

# Print the interpreter of the environment $1, wherever the platform keeps it.
interpreter_of() {
    local candidate
    for candidate in "$1/bin/python" "$1/Scripts/python.exe" "$1/python.exe"; do
        if [[ -x $candidate ]]; then
            printf '%s\n' "$candidate"
            return
        fi
    done
    return 1
}

find_python() {
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3 python python3.14 python3.13 python3.12 python3.11; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            printf '%s\n' "$candidate"
            return
        fi
        [[ -z ${PYTHON:-} ]] || break
    done
    fail "Python 3.11 or later is needed. Install it, or set PYTHON to its path."
}

install_system_packages() {
    local as_root=()
    command -v apt-get >/dev/null || return 1
    if [[ $EUID -ne 0 ]]; then
        command -v sudo >/dev/null || return 1
        as_root=(sudo)
        # With no terminal, nobody can answer a password prompt.
        [[ -t 0 ]] || as_root+=(--non-interactive)
    fi
    say "Installing system packages: $*"
    # One dead source in the machine's list must not stop the install.
    "${as_root[@]}" apt-get update -qq >&2 || true
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# Set $python to an interpreter that has the project, a Qt binding and the development tools.
prepare_environment() {
    if [[ -n ${MIXGRAPH_ENV:-} ]]; then
        python=$(cd "$MIXGRAPH_ENV" 2>/dev/null && interpreter_of "$PWD") ||
            fail "MIXGRAPH_ENV is $MIXGRAPH_ENV, which is not a Python environment."
        return
    fi
    local environment=$root/.venv base wanted
    # Written last, so that an interrupted install, a moved clone or new dependencies install again.
    local stamp=$environment/installed-from
    wanted="$root $(cksum <"$root/pyproject.toml")"
    if ! python=$(interpreter_of "$environment") || ! "$python" -m pip --version &>/dev/null; then
        base=$(find_python)
        say "Creating $environment"
        # Debian and Ubuntu leave part of venv out of their Python.
        "$base" -c 'import ensurepip' 2>/dev/null || install_system_packages python3-venv ||
            fail "$base cannot make environments. On Debian or Ubuntu: sudo apt-get install python3-venv"
        "$base" -m venv "$environment"
        python=$(interpreter_of "$environment")
        rm -f "$stamp"
    fi
    if [[ ! -f $stamp || $(<"$stamp") != "$wanted" ]]; then
        say "Installing napari-mixgraph, napari and Qt into $environment. This takes a few minutes, once."
        (cd "$root" && "$python" -m pip install --quiet --editable '.[test]' 'napari[pyqt6]' mypy ruff)
        printf '%s\n' "$wanted" >"$stamp"
    fi
}

has_display() {
    [[ $(uname) != Linux || -n ${DISPLAY:-}${WAYLAND_DISPLAY:-} ]]
}

# Run a command on the user's screen or, where there is none, on a virtual one.
on_screen() {
    if has_display; then
        "$@"
    else
        QT_QPA_PLATFORM=xcb xvfb-run --auto-servernum --server-args='-screen 0 1400x900x24' "$@"
    fi
}

qt_starts() {
    on_screen "$python" -c '
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QApplication
application = QApplication([])
raise SystemExit(0 if QOpenGLContext().create() else "Qt found no OpenGL.")'
}

# Succeed if Qt can open an OpenGL window, after installing what it lacks where that is possible.
prepare_qt() {
    qt_starts &>/dev/null && return
    install_system_packages "${qt_packages[@]}" || true
    qt_starts && return
    say "Qt cannot start, for the reason above. On Debian or Ubuntu, this installs what it needs:"
    say "    sudo apt-get install ${qt_packages[*]}"
    say "Elsewhere, install Xvfb, Mesa, libxkbcommon-x11 and the xcb-util libraries."
    return 1
}
