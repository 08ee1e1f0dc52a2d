#!/usr/bin/env bash
# What "helm test" runs: the gateway must be ready, and must answer an NFS call through its Service.
set -euo pipefail

# The name leads to any of the pods, which may be a standby.
exec 3<>"/dev/tcp/$HTTP_HOST/9049"
printf 'GET /readyz/standby HTTP/1.0\r\n\r\n' >&3
read -r _ status _ <&3
[[ $status == 200 ]] || { echo "The gateway is not ready: /readyz/standby answered $status."; exit 1; }

# The NULL procedure of NFSv3 (RFC 5531, section 9), and the reply that accepts it.
exec 4<>"/dev/tcp/$NFS_HOST/2049"
printf '\x80\0\0\x28\0\0\0\x01\0\0\0\0\0\0\0\x02\0\x01\x86\xa3\0\0\0\x03\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0' >&4
reply=$(head -c 28 <&4 | od -An -v -tx1 | tr -d ' \n')
[[ $reply =~ ^8000001800000001000000010{32}$ ]] || { echo "NFS gave an unexpected reply: $reply"; exit 1; }
echo "The gateway is ready and answers NFS calls."
