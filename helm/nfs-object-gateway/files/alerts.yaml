# Prometheus alerts for targets of the job "nfs-gateway". The chart narrows them to its own release.
# In each runbook_url, replace "docs" by the address at which your people can read that folder.
groups:
  - name: nfs-gateway
    rules:
      - alert: NfsGatewayDown
        expr: up{job="nfs-gateway"} == 0 or absent(up{job="nfs-gateway"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The gateway does not answer, so its clients hang.
          runbook: docs/monitoring.md#nfsgatewaydown
          runbook_url: docs/monitoring.md#nfsgatewaydown

      - alert: NfsGatewayNotReady
        expr: nfsgw_ready{job="nfs-gateway"}
          + nfsgw_standby{job="nfs-gateway"} == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The gateway has neither served nor stood by for 15 minutes.
          runbook: docs/monitoring.md#nfsgatewaynotready
          runbook_url: docs/monitoring.md#nfsgatewaynotready

      # Only a replica has a lag. The chart gives the gateways of one volume these two labels.
      - alert: NfsGatewayNobodyServes
        expr: count by (namespace, service) (nfsgw_standby{job="nfs-gateway"} == 1)
          unless count by (namespace, service)
          (nfsgw_ready{job="nfs-gateway"} == 1 and nfsgw_replica_lag_seconds{job="nfs-gateway"} == 0)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A gateway stands by while none serves, so clients hang.
          runbook: docs/monitoring.md#nfsgatewaynobodyserves
          runbook_url: docs/monitoring.md#nfsgatewaynobodyserves

      - alert: NfsGatewayUploadLagging
        expr: nfsgw_pending_age_seconds{job="nfs-gateway"} > 60
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Data has been outside the bucket for {{ $value | humanizeDuration }}.
          runbook: docs/monitoring.md#nfsgatewayuploadlagging
          runbook_url: docs/monitoring.md#nfsgatewayuploadlagging

      - alert: NfsGatewayReplicaLagging
        expr: nfsgw_replica_lag_seconds{job="nfs-gateway"} > 60
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: A read-only gateway is {{ $value | humanizeDuration }} behind the bucket.
          runbook: docs/monitoring.md#nfsgatewayreplicalagging
          runbook_url: docs/monitoring.md#nfsgatewayreplicalagging

      - alert: NfsGatewayStoreFailing
        expr: max_over_time(nfsgw_store_failing{job="nfs-gateway"}[1m]) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Requests to the store keep failing, so fsync and uncached reads wait.
          runbook: docs/monitoring.md#nfsgatewaystorefailing
          runbook_url: docs/monitoring.md#nfsgatewaystorefailing

      - alert: NfsGatewayDiskNearlyFull
        expr: nfsgw_disk_free_bytes{job="nfs-gateway"}
          / nfsgw_disk_size_bytes{job="nfs-gateway"} < 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The disk under the data directory has {{ $value | humanizePercentage }} free.
          runbook: docs/monitoring.md#nfsgatewaydisknearlyfull
          runbook_url: docs/monitoring.md#nfsgatewaydisknearlyfull

      - alert: NfsGatewayDiskFailing
        expr: nfsgw_disk_failing{job="nfs-gateway"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The data directory takes no changes, so writers wait.
          runbook: docs/monitoring.md#nfsgatewaydiskfailing
          runbook_url: docs/monitoring.md#nfsgatewaydiskfailing

      - alert: NfsGatewayQuotaNearlyFull
        expr: >-
          nfsgw_quota_used_bytes{job="nfs-gateway"} / nfsgw_quota_limit_bytes{job="nfs-gateway"} > 0.9
          or nfsgw_quota_used_files{job="nfs-gateway"} / nfsgw_quota_limit_files{job="nfs-gateway"} > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.path }} has under 10% of its quota left."
          runbook: docs/monitoring.md#nfsgatewayquotanearlyfull
          runbook_url: docs/monitoring.md#nfsgatewayquotanearlyfull

      - alert: NfsGatewayCorruption
        expr: increase(nfsgw_checksum_failures_total{job="nfs-gateway",source="store"}[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: A read found data in the bucket damaged or missing.
          runbook: docs/monitoring.md#nfsgatewaycorruption
          runbook_url: docs/monitoring.md#nfsgatewaycorruption

      - alert: NfsGatewayOriginalGone
        expr: increase(nfsgw_original_failures_total{job="nfs-gateway"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: A read found an object that was imported in place replaced, deleted or archived.
          runbook: docs/monitoring.md#nfsgatewayoriginalgone
          runbook_url: docs/monitoring.md#nfsgatewayoriginalgone

      - alert: NfsGatewayDamageOnRecord
        expr: nfsgw_damage_reports{job="nfs-gateway"} > 0
        labels: {severity: critical}
        annotations:
          summary: The volume has damage or a loss that nobody has dismissed.
          runbook: docs/monitoring.md#nfsgatewaydamageonrecord
          runbook_url: docs/monitoring.md#nfsgatewaydamageonrecord

      - alert: NfsGatewayCacheDamaged
        expr: increase(nfsgw_checksum_failures_total{job="nfs-gateway",source="cache"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: A read found the local cache damaged, and fetched the data again.
          runbook: docs/monitoring.md#nfsgatewaycachedamaged
          runbook_url: docs/monitoring.md#nfsgatewaycachedamaged

      - alert: NfsGatewayFenced
        expr: max_over_time(nfsgw_fenced{job="nfs-gateway"}[15m]) == 1
        labels: {severity: critical}
        annotations:
          summary: Another gateway has taken this volume.
          runbook: docs/monitoring.md#nfsgatewayfenced
          runbook_url: docs/monitoring.md#nfsgatewayfenced
