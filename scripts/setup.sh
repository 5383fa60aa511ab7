# shellcheck shell=bash
# Source this from bash, in any folder. It makes the development environment if that is missing or
# out of date, finds or installs Java, and puts both on PATH. It sets ROOT and VENV.
#
#   SAR_SPARK_ON=lowest   use .venv-lowest and requirements-lowest.txt
#   PYTHON=...            the interpreter for a new environment

ROOT=$(cd -P "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)

if [[ ${SAR_SPARK_ON:-} == lowest ]]; then
    VENV=$ROOT/.venv-lowest
    _pins=$ROOT/requirements-lowest.txt
    _pythons="3.11"
    _javas="17"
    # Two versions of Numba would keep overwriting each other's cache beside the source.
    export NUMBA_CACHE_DIR=$VENV/numba-cache
else
    VENV=$ROOT/.venv
    _pins=$ROOT/requirements-dev.txt
    _pythons="3.11 3.12 3.13 3.14 3.10"
    _javas="17 21"
fi

_say() { printf '%s\n' "$*" >&2; }

_find_python() {
    local candidate version candidates=(python3)
    for version in $_pythons; do candidates+=("python$version"); done
    [[ -z ${PYTHON:-} ]] || candidates=("$PYTHON")
    for candidate in "${candidates[@]}"; do
        version=$("$candidate" -c 'import sys; print("%d.%d" % sys.version_info[:2])' 2>/dev/null) ||
            continue
        [[ " $_pythons " == *" $version "* ]] && echo "$candidate" && return
    done
    _say "No suitable Python was found. Install one of ${_pythons// /, }, or set PYTHON to it."
    return 1
}

# The stamp holds the environment's path, then a checksum of what was installed into it.
_wanted_stamp() { echo "$VENV" && cat "$_pins" "$ROOT/pyproject.toml" | cksum; }

# False for an environment that was never finished, was moved, or lost its Python.
_venv_is_sound() {
    [[ ! -f $VENV/stamp || $(head -n 1 "$VENV/stamp") == "$VENV" ]] &&
        "$VENV/bin/python" -c 'import pip' 2>/dev/null
}

_create_venv() {
    local python
    python=$(_find_python) || return
    _say "Making $VENV"
    if ! "$python" -m venv --clear "$VENV" >&2; then
        _say "On Debian and Ubuntu this needs: sudo apt-get install python3-venv"
        return 1
    fi
    echo unfinished >"$VENV/stamp"
}

_ensure_venv() (
    # Scripts that start together take turns, where the system has flock.
    exec 9<"$ROOT/scripts/setup.sh"
    if command -v flock >/dev/null; then flock 9 || true; fi
    _venv_is_sound || _create_venv || exit
    [[ $(cat "$VENV/stamp" 2>/dev/null) == "$(_wanted_stamp)" ]] && exit
    _say "Installing ${_pins##*/} and the project; the first time, this takes a few minutes"
    "$VENV/bin/python" -m pip install --quiet --disable-pip-version-check \
        --requirement "$_pins" --editable "$ROOT" >&2 || exit
    _wanted_stamp >"$VENV/stamp"
)

# Prints the home of the Java that this command starts, if its version suits Spark.
_java_home() {
    local settings version
    settings=$("$1" -XshowSettings:properties -version 2>&1) || return
    version=$(sed -n 's/^ *java\.specification\.version = //p' <<<"$settings")
    [[ " $_javas " == *" $version "* ]] && sed -n 's/^ *java\.home = //p' <<<"$settings"
}

_find_java() {
    local java home
    for java in ${JAVA_HOME:+"$JAVA_HOME/bin/java"} java /usr/lib/jvm/*/bin/java \
        /{opt/homebrew,usr/local,home/linuxbrew/.linuxbrew}/opt/openjdk@*/bin/java \
        /Library/Java/JavaVirtualMachines/*/Contents/Home/bin/java; do
        home=$(_java_home "$java") && export JAVA_HOME=$home && return
    done
    return 1
}

# Prints the line that installs Java $1, with $2 before each command that needs root.
_java_install_line() {
    if command -v apt-get >/dev/null; then
        echo "$2apt-get update && $2apt-get install -y openjdk-$1-jre-headless"
    elif command -v dnf >/dev/null; then
        echo "$2dnf install -y java-$1-openjdk-headless"
    elif command -v brew >/dev/null; then
        echo "brew install openjdk@$1"
    else
        echo "conda install -c conda-forge openjdk=$1"
    fi
}

_may_run() {
    case $1 in
    brew*) true ;;
    conda*) false ;;
    sudo*) sudo -n true 2>/dev/null ;;
    esac
}

_ensure_java() {
    _find_java && return
    local version line sudo="sudo "
    [[ $(id -u) != 0 ]] || sudo=""
    for version in $_javas; do # a distribution may carry only one of them
        line=$(_java_install_line "$version" "$sudo")
        _may_run "$line" || break
        _say "Installing Java: $line"
        DEBIAN_FRONTEND=noninteractive bash -c "$line" </dev/null >&2 && _find_java && return
    done
    _say "Spark needs Java ${_javas// / or }. Set JAVA_HOME to one, or install it and try again:"
    _say "    $(_java_install_line "${_javas%% *}" "$sudo")"
    return 1
}

_ensure_java && _ensure_venv || return

export PATH=$VENV/bin:$JAVA_HOME/bin:$PATH
export PYSPARK_PYTHON=$VENV/bin/python PYSPARK_DRIVER_PYTHON=$VENV/bin/python
export SPARK_LOCAL_IP=127.0.0.1
unset SPARK_HOME # spark-submit would start that Spark and not the pinned one
