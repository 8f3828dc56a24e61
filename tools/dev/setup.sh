# shellcheck shell=bash
# Sourced by the scripts in tools/: installs packages and keeps build folders configured.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
unity=(--unity on --unity-size 1000)

say() { printf '%s: %s\n' "${0##*/}" "$*" >&2; }

is_installed() {
  dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null | grep -x installed >/dev/null
}

# install_packages GROUP...: installs what tools/dev/packages/GROUP*.txt lists and the machine lacks.
install_packages() {
  local group package wanted=() missing=() apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
  for group; do
    mapfile -t -O "${#wanted[@]}" wanted < <(cat "$root/tools/dev/packages/$group"*.txt)
  done
  if ! command -v dpkg-query >/dev/null; then
    say "this isn't Debian or Ubuntu, so install the equivalents of: ${wanted[*]}"
    return
  fi
  for package in $(printf '%s\n' "${wanted[@]}" | sort -u); do
    is_installed "$package" || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  say "installing ${missing[*]}"
  if ((EUID != 0)); then
    command -v sudo >/dev/null || {
      say "sudo is missing; as root, run: apt-get install ${missing[*]}"
      exit 1
    }
    apt=(sudo "${apt[@]}")
  fi
  "${apt[@]}" update >&2 || say "couldn't update the package lists; trying those at hand"
  "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >&2
}

# private_apt FOLDER ARCHITECTURE WORD...: apt-get for fetching only. It uses this machine's sources,
# but keeps its lists and downloads in FOLDER, and believes that nothing is installed.
private_apt() {
  mkdir -p "$1"/{state/lists,cache/archives}/partial
  touch "$1/state/status"
  apt-get -qq -o "Dir::State=$1/state" -o "Dir::State::status=$1/state/status" -o "Dir::Cache=$1/cache" \
    -o "APT::Architecture=$2" -o "APT::Architectures=$2" -o APT::Sandbox::User=root "${@:3}"
}

# quietly COMMAND...: shows the command's output only if it fails.
quietly() {
  local output
  output=$("$@" 2>&1) || {
    printf '%s\n' "$output" >&2
    return 1
  }
}

# write_if_changed FILE: writes standard input to it, but spares Meson a needless new date.
write_if_changed() {
  local text
  text=$(cat)
  [[ -f $1 && $(cat "$1") == "$text" ]] || printf '%s\n' "$text" >"$1"
}

# configure NAME OPTION...: sets up build/NAME, unless it is set up that way already.
configure() {
  local dir=$root/build/$1 stamp
  shift
  stamp="$root $* $(cksum <"$root/meson_options.txt")"
  [[ -f $dir/build.ninja && $(cat "$dir/options" 2>/dev/null) == "$stamp" ]] && return
  say "configuring ${dir#"$root"/}"
  rm -rf "$dir"
  quietly meson setup "$dir" "$root" "$@"
  printf '%s\n' "$stamp" >"$dir/options"
}

# compile NAME [TARGET...]: shows its progress on standard error, unless there is nothing to do.
# Away from a terminal, that is about twenty lines.
compile() {
  local ninja=(ninja -C "$root/build/$1" "${@:2}")
  [[ $("${ninja[@]}" -n) != *'no work to do'* ]] || return 0
  say "compiling in build/$1"
  if [[ -t 2 ]]; then
    "${ninja[@]}" >&2
  else
    NINJA_STATUS='[%f/%t] ' "${ninja[@]}" | thin_progress >&2
  fi
}

thin_progress() {
  local line
  while IFS= read -r line; do
    if [[ ! $line =~ ^\[([0-9]+)/([0-9]+)\] ]] || ((BASH_REMATCH[1] % (BASH_REMATCH[2] / 20 + 1) == 0)); then
      printf '%s\n' "$line"
    fi
  done
}

# build NAME OPTION...: configures and compiles build/NAME.
build() {
  configure "$@"
  compile "$1"
}

# build_for_tests NAME: the plain build is what users get. The sanitized ones compile each target as
# one file, so that the standard headers are read once.
build_for_tests() {
  local -A sanitizer=([asan]='address,undefined' [tsan]=thread)
  local options=(-Dwerror=true -Dtests=enabled)
  [[ $1 == plain ]] || options+=(-Db_sanitize="${sanitizer[$1]}" "${unity[@]}" -D{c,cpp}_args=-g1)
  build "$1" "${options[@]}"
}

# run_tests NAME OPTION...: most tests spend their time waiting, so more run at once than there are
# processors.
run_tests() {
  UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 \
    TSAN_OPTIONS=halt_on_error=1:die_after_fork=0:atexit_sleep_ms=0 \
    meson test -C "$root/build/$1" --no-rebuild --print-errorlogs \
    --num-processes "$(($(nproc) * 2))" "${@:2}"
}

# count_results LOG...: the closing line, from Meson's testlog.json files.
count_results() {
  local results counts=()
  for results in OK 'FAIL|TIMEOUT|ERROR|INTERRUPT' SKIP; do
    counts+=("$(cat "$@" | grep -cE "\"result\": \"($results)\"" || true)")
  done
  printf '%s passed, %s failed, %s skipped\n' "${counts[@]}"
}

# copy_sources FOLDER: copies the tree as it stands, without what has been built in it.
copy_sources() {
  mkdir -p "$1"
  if git -C "$root" rev-parse 2>/dev/null; then
    git -C "$root" ls-files -z --cached --others --exclude-standard |
      tar -C "$root" --null --ignore-failed-read -T - -c
  else
    tar -C "$root" --exclude=./build --exclude-tag-all=build.ninja -c .
  fi | tar -C "$1" -x
}
