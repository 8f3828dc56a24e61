# shellcheck shell=bash
# Completion for curfew and curfew-timeout. Subcommands and options come from --help, so only those
# that are installed are offered.

_curfew_offer() {
  mapfile -t COMPREPLY < <(compgen "$@" -- "$current")
}

_curfew_offer_files() {
  compopt -o filenames 2>/dev/null
  _curfew_offer -f
}

# Completes the command line that starts at word $1.
_curfew_offer_command() {
  if declare -F _command_offset >/dev/null; then
    _command_offset "$1"
  elif (($1 == COMP_CWORD)); then
    _curfew_offer -c
  else
    _curfew_offer_files
  fi
}

# Prints the name of the value that option $1 takes, such as FILE, or nothing.
_curfew_value_of() {
  [[ $1 =~ ^--?[a-z][a-z-]*$ ]] || return 0
  sed -nE "s/^ +(-[a-zA-Z], )?$1(, --[a-z-]+)?[= ]([A-Z][A-Z]*).*/\\3/p" <<<"$help" | head -n 1
}

_curfew_offer_value() {
  case $1 in
  SIGNAL)
    current=${current^^}
    _curfew_offer -W "$(compgen -A signal | sed -n '/(/d; s/^SIG//p')"
    ;;
  DURATION | D) _curfew_offer -W '1s 10s 30s 1m 10m 1h' ;;
  PID) _curfew_offer -W "$(compgen -G '/proc/[0-9]*' | cut -d/ -f3)" ;;
  SCRIPT) _curfew_offer -c ;;
  FILE | PATH | DIR) _curfew_offer_files ;;
  esac
}

# Completes after word $1 - 1, for a program that takes $2 operands of its own and then a command.
_curfew_offer_arguments() {
  local index operands=$2 word value='' options=yes
  for ((index = $1; index < COMP_CWORD; index++)); do
    word=${COMP_WORDS[index]}
    if [[ $word == = ]]; then
      continue
    elif [[ $value ]]; then
      value=
    elif [[ $options && $word == -- ]]; then
      options=
    elif [[ $options && $word == -* ]]; then
      value=$(_curfew_value_of "$word")
    elif ((operands-- == 0)); then
      _curfew_offer_command "$index"
      return
    fi
  done
  if [[ $value ]]; then
    current=${current#=}
    _curfew_offer_value "$value"
  elif [[ $options && $current == -* ]]; then
    _curfew_offer -W "$(grep -E '^ +-' <<<"$help" | grep -oE -- '--[a-z][a-z-]*' | sort -u)"
  elif ((operands > 0)); then
    _curfew_offer_value DURATION
  else
    _curfew_offer_command "$COMP_CWORD"
  fi
}

_curfew() {
  local program=${COMP_WORDS[0]/#\~\//$HOME/} current=${COMP_WORDS[COMP_CWORD]} help
  local subcommand=${COMP_WORDS[1]}
  COMPREPLY=()
  if [[ ${program##*/} == *timeout ]]; then
    help=$("$program" --help 2>/dev/null)
    _curfew_offer_arguments 1 1
  elif ((COMP_CWORD == 1)) || [[ $subcommand == help && $COMP_CWORD == 2 ]]; then
    help=$("$program" --help 2>/dev/null | sed -nE '/^Commands:/,/^$/s/^  ([a-z]+) .*/\1/p')
    [[ $current != -* ]] || help='--help --version'
    _curfew_offer -W "$help"
  elif help=$("$program" "$subcommand" --help 2>/dev/null); then
    if [[ $subcommand == run ]]; then
      _curfew_offer_arguments 2 1
    elif [[ $subcommand == lint && $current != -* ]]; then
      _curfew_offer_files
    elif [[ $subcommand == scopes && $current != -* && ! $(_curfew_value_of "${COMP_WORDS[COMP_CWORD - 1]}") ]]; then
      _curfew_offer_value PID
    elif [[ $subcommand != doctor || $current == -* ]]; then
      _curfew_offer_arguments 2 0
    fi
  fi
}

complete -F _curfew curfew curfew-timeout
