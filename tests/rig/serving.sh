#!/usr/bin/env bash
# shellcheck disable=SC2154,SC2120
# Starts and kills one gateway for a script that runs under testnet. It is sourced, and needs $program and $work.

# serve [ARG...] starts it and waits until it is ready.
serve() {
  "$program" serve --data-dir "$work/data" "$@" >>"$work/log" 2>&1 </dev/null &
  echo $! >"$work/pid"
  disown
  until curl --noproxy '*' -fs 127.0.0.1:9049/readyz >/dev/null; do
    kill -0 "$(<"$work/pid")" || { cat "$work/log" >&2; return 1; }
    sleep 0.05
  done
}

crash() {
  kill -KILL "$(<"$work/pid")"
  while curl --noproxy '*' -s 127.0.0.1:9049/readyz >/dev/null; do sleep 0.05; done
}

# build PROJECT prints the folder of its release build.
build() {
  local root
  root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
  dotnet build "$root/$1" --configuration Release --verbosity quiet --nologo -p:RunAnalyzers=false >&2
  echo "$root/artifacts/bin/$(basename "$1")/release"
}
