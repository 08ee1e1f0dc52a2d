#!/usr/bin/env bash
# What "helm uninstall" runs first. It fails while a gateway of the release has clients, whose mounts would hang.
set -euo pipefail

clients_of() { # ADDRESS
  {
    printf 'GET /metrics HTTP/1.0\r\n\r\n' >&3
    sed -n 's/^nfsgw_clients{.*} \([0-9]*\).*/\1/p' <&3
  } 3<>"/dev/tcp/$1/9049"
}

# A gateway that does not answer has no client that the uninstall could make worse off.
count_clients() {
  local total=0 address count
  for address in $(getent ahosts "$HTTP_HOST" | cut -d ' ' -f 1 | sort -u); do
    for count in $(clients_of "$address"); do total=$((total + count)); done
  done
  echo "$total"
}

# Pods that have just been deleted take a while to unmount.
until clients=$(count_clients) && ((clients == 0)); do
  if ((SECONDS >= 60)); then
    echo "Clients that still have the volume mounted: $clients. Stop them, or force it with: helm uninstall --no-hooks"
    echo "To keep the release instead, and be able to upgrade it again: helm rollback $RELEASE $REVISION"
    exit 1
  fi
  sleep 2
done
