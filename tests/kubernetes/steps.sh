#!/usr/bin/env bash
# What the scenarios share. It is sourced beside a cluster, and starts the store and prepares the data directory.
cd "$(dirname "${BASH_SOURCE[0]}")" || exit
export gateway=files-nfs-object-gateway

helm() { ../rig/helm 3 "$@"; }
release() { helm "$1" files ../../helm/nfs-object-gateway --values values.yaml --wait --timeout 10m "${@:2}"; }
step() { echo "== $SECONDS s: $*"; }
fail() { echo "FAILED: $*" >&2; exit 1; }
field() { kubectl get "$1" --output "jsonpath={$2}" 2>/dev/null; }
is() { [[ $(field "$1" "$2") == "$3" ]]; }

await() {
  local deadline=$((SECONDS + 600))
  until "$@"; do
    ((SECONDS < deadline)) || fail "gave up waiting for: $*"
    sleep 2
  done
}

# refused WORDS COMMAND... expects the command to fail and to say these words.
refused() {
  local output
  if output=$("${@:2}" 2>&1); then fail "this worked: ${*:2}"; fi
  [[ $output == *"$1"* ]] || fail "${*:2} did not say '$1', but: $output"
}

finish() {
  local status=$? pod
  set +e
  if ((status != 0)); then
    kubectl get pods,pvc --output wide
    kubectl get events --sort-by .lastTimestamp | tail -n 30
    for pod in $(kubectl get pods --output name); do kubectl logs "$pod" --all-containers --prefix --tail 15; done
  fi
  jobs -p | xargs -r kill
  exit "$status"
}
trap finish EXIT

# The store listens on loopback only, and runs until its input ends.
exec {store}> >(exec ../../artifacts/bin/NfsObjectGateway.MemoryS3/release/memory-s3 9001 5 >/dev/null)
socat TCP-LISTEN:9000,bind=192.0.2.1,fork,reuseaddr TCP:127.0.0.1:9001 {store}>&- &
kubectl create secret generic s3 \
  --from-literal AWS_ACCESS_KEY_ID=testaccesskey --from-literal AWS_SECRET_ACCESS_KEY=testsecretkey
kubectl apply --filename data-volume.yaml
await is pod/chown .status.phase Succeeded
