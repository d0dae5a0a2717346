# shellcheck shell=bash
# Source this after the block of defaults, with $usage set. Each `name=default  # help` at the top of the script is an
# option. It takes `--some-name value` and `--some-name=value` from the front of "$@", and sets $some_name.
# shellcheck disable=SC2154

die() {
  echo "$0: error: $*" >&2
  exit 2
}

options=${options:-}  # A script may list more there.
usage+=$'\n\nOptions, with their defaults:'
while IFS= read -r option_line && [[ $option_line != usage=* ]]; do
  if [[ $option_line =~ ^([a-z_]+)=([a-z0-9]*)\ +#(.*) ]]; then
    options+=${options:+ }${BASH_REMATCH[1]}
    printf -v usage '%s\n  --%-12s %-8s%s' "$usage" "${BASH_REMATCH[1]//_/-}" "${BASH_REMATCH[2]:-unset}" "${BASH_REMATCH[3]}"
  fi
done < "$0"

while [ $# -gt 0 ]; do
  case $1 in
    -h | --help) echo "$usage"; exit 0 ;;
    --) shift; break ;;
    --*=*) option_name=${1%%=*} option_value=${1#*=}; shift ;;
    --*) option_name=$1 option_value=${2-} option_count=$#; shift; shift || true ;;
    *) break ;;
  esac
  option_variable=${option_name#--}
  option_variable=${option_variable//-/_}
  if [[ ! $option_variable =~ ^[a-z_]+$ || " $options " != *" $option_variable "* ]]; then
    option_list=${options//_/-}
    die "unknown option $option_name. Valid: --${option_list// /, --}"
  fi
  [ "${option_count:-2}" -gt 1 ] || die "$option_name needs a value"
  if [[ ${!option_variable} =~ ^(true|false)$ && ! $option_value =~ ^(true|false)$ ]]; then
    die "$option_name is true or false, not '$option_value'"
  fi
  printf -v "$option_variable" %s "$option_value"
done
