# shellcheck shell=bash
# Finding, and if need be creating, the Python environment: .venv in the checkout, or $KALDI_NORMALIZE_ENV.

toolkit_root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
toolkit_env=${KALDI_NORMALIZE_ENV:-$toolkit_root/.venv}

# ensure_environment [EXTRA,...]: install the checkout with these extras, unless that is done already.
ensure_environment() {
  local extras=${1:-} stamp
  stamp=$toolkit_env/installed-$(cksum <<< "$toolkit_root $(cat "$toolkit_root/setup.cfg")" | cut -d' ' -f1)
  local extra missing=
  for extra in core ${extras//,/ }; do
    [ -f "$stamp-$extra" ] || missing=true
  done
  [ -n "$missing" ] || return 0
  if ! "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 10))' 2> /dev/null; then
    echo "$0: error: Python 3.10 or later is needed; put it on PATH as python3, or set PYTHON" >&2
    return 1
  fi
  "${PYTHON:-python3}" "$toolkit_root/utils/create_environment.py" "$toolkit_env" "$stamp" "$extras" >&2
}

# toolkit ARGUMENTS...: become kaldi-normalize, from our environment or else from PATH, creating the first if need be.
toolkit() {
  if [ ! -x "$toolkit_env/bin/kaldi-normalize" ] && command -v kaldi-normalize > /dev/null; then
    exec kaldi-normalize "$@"
  fi
  [ -x "$toolkit_env/bin/kaldi-normalize" ] || ensure_environment || exit 1
  exec "$toolkit_env/bin/kaldi-normalize" "$@"
}
