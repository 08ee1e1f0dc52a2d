# For promtool test rules. Each case lists every alert that fires at each moment.
rule_files: [../../../helm/nfs-object-gateway/files/alerts.yaml]
evaluation_interval: 1m
tests:
  - name: A restart is quiet, and a lasting silence is not
    interval: 1m
    input_series:
      - {series: 'up{job="nfs-gateway"}', values: 1 0 1 1 0 0 0 0 1}
    promql_expr_test:
      - expr: &firing 'sum by (alertname) (ALERTS{alertstate="firing"})'
        eval_time: 1m
        exp_samples: []
      - {expr: *firing, eval_time: 5m, exp_samples: []}
      - expr: *firing
        eval_time: 6m
        exp_samples: [{labels: '{alertname="NfsGatewayDown"}', value: 1}]
      - {expr: *firing, eval_time: 8m, exp_samples: []}

  - name: A gateway that has no target at all is down
    interval: 1m
    input_series: []
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples: [{labels: '{alertname="NfsGatewayDown"}', value: 1}]

  - name: A restore may take some minutes
    interval: 1m
    input_series:
      - {series: 'up{job="nfs-gateway"}', values: 1x90}
      - {series: 'nfsgw_ready{job="nfs-gateway"}', values: 0x16 1}
      - {series: 'nfsgw_standby{job="nfs-gateway"}', values: 0x17}
    promql_expr_test:
      - {expr: *firing, eval_time: 14m, exp_samples: []}
      - expr: *firing
        eval_time: 16m
        exp_samples: [{labels: '{alertname="NfsGatewayNotReady"}', value: 1}]
      - {expr: *firing, eval_time: 17m, exp_samples: []}

  - name: A takeover is quiet, and a standby that does not take over is not, though a replica is ready
    interval: 1m
    input_series:
      - {series: 'up{job="nfs-gateway"}', values: 1x90}
      - {series: 'nfsgw_standby{job="nfs-gateway", instance="standby"}', values: 1x9}
      - {series: 'nfsgw_ready{job="nfs-gateway", instance="writer"}', values: 1 0 1 1 0 0 0 1}
      - {series: 'nfsgw_replica_lag_seconds{job="nfs-gateway", instance="writer"}', values: 0x9}
      - {series: 'nfsgw_ready{job="nfs-gateway", instance="replica"}', values: 1x9}
      - {series: 'nfsgw_replica_lag_seconds{job="nfs-gateway", instance="replica"}', values: 0.2x9}
    promql_expr_test:
      - {expr: *firing, eval_time: 1m, exp_samples: []}
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - expr: *firing
        eval_time: 5m
        exp_samples: [{labels: '{alertname="NfsGatewayNobodyServes"}', value: 1}]
      - {expr: *firing, eval_time: 7m, exp_samples: []}

  - name: Damage fires until it is dismissed
    interval: 1m
    input_series:
      - {series: 'up{job="nfs-gateway"}', values: 1x90}
      - {series: 'nfsgw_damage_reports{job="nfs-gateway"}', values: 0 2x70 0}
    promql_expr_test:
      - {expr: *firing, eval_time: 0m, exp_samples: []}
      - expr: *firing
        eval_time: 70m
        exp_samples: [{labels: '{alertname="NfsGatewayDamageOnRecord"}', value: 1}]
      - {expr: *firing, eval_time: 72m, exp_samples: []}

  - name: Data may be outside the bucket for seconds
    interval: 1m
    input_series:
      - {series: 'up{job="nfs-gateway"}', values: 1x90}
      - {series: 'nfsgw_pending_age_seconds{job="nfs-gateway"}', values: 30 30 30 30 61 121 181 0}
    promql_expr_test:
      - {expr: *firing, eval_time: 3m, exp_samples: []}
      - {expr: *firing, eval_time: 5m, exp_samples: []}
      - expr: *firing
        eval_time: 6m
        exp_samples: [{labels: '{alertname="NfsGatewayUploadLagging"}', value: 1}]
      - {expr: *firing, eval_time: 7m, exp_samples: []}

  - name: A standby beside a gateway that serves is not ready, and that is well
    interval: 1m
    input_series:
      - {series: 'nfsgw_ready{job="nfs-gateway", instance="active"}', values: 1x30}
      - {series: 'nfsgw_replica_lag_seconds{job="nfs-gateway", instance="active"}', values: 0x30}
      - {series: 'up{job="nfs-gateway"}', values: 1x90}
      - {series: 'nfsgw_ready{job="nfs-gateway"}', values: 0x30}
      - {series: 'nfsgw_standby{job="nfs-gateway"}', values: 1x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 20m, exp_samples: []}

  - name: A replica falls behind
    interval: 1m
    input_series:
      - {series: 'up{job="nfs-gateway"}', values: 1x90}
      - {series: 'nfsgw_replica_lag_seconds{job="nfs-gateway"}', values: 1 61 121 181}
    promql_expr_test:
      - {expr: *firing, eval_time: 2m, exp_samples: []}
      - expr: *firing
        eval_time: 3m
        exp_samples: [{labels: '{alertname="NfsGatewayReplicaLagging"}', value: 1}]

  - name: A store may fail for a moment
    interval: 1m
    input_series:
      - {series: 'up{job="nfs-gateway"}', values: 1x90}
      - {series: 'nfsgw_store_failing{job="nfs-gateway"}', values: 0 1 0 0 0 1 1 1 0 0 0}
    promql_expr_test:
      - {expr: *firing, eval_time: 3m, exp_samples: []}
      - expr: *firing
        eval_time: 7m
        exp_samples: [{labels: '{alertname="NfsGatewayStoreFailing"}', value: 1}]
      - {expr: *firing, eval_time: 10m, exp_samples: []}

  - name: The disk fills
    interval: 1m
    input_series:
      - {series: 'up{job="nfs-gateway"}', values: 1x90}
      - {series: 'nfsgw_disk_size_bytes{job="nfs-gateway"}', values: 100x20}
      - {series: 'nfsgw_disk_free_bytes{job="nfs-gateway"}', values: 11x7 9x8}
    promql_expr_test:
      - {expr: *firing, eval_time: 7m, exp_samples: []}
      - {expr: *firing, eval_time: 12m, exp_samples: []}
      - expr: *firing
        eval_time: 14m
        exp_samples: [{labels: '{alertname="NfsGatewayDiskNearlyFull"}', value: 1}]

  - name: The disk fails
    interval: 1m
    input_series:
      - {series: 'up{job="nfs-gateway"}', values: 1x90}
      - {series: 'nfsgw_disk_failing{job="nfs-gateway"}', values: 0 1 1 0}
    promql_expr_test:
      - {expr: *firing, eval_time: 1m, exp_samples: []}
      - expr: *firing
        eval_time: 2m
        exp_samples: [{labels: '{alertname="NfsGatewayDiskFailing"}', value: 1}]
      - {expr: *firing, eval_time: 3m, exp_samples: []}

  - name: A quota that stays nearly full fires, by bytes or by files, and one without that limit does not
    interval: 1m
    input_series:
      - {series: 'up{job="nfs-gateway"}', values: 1x30}
      - {series: 'nfsgw_quota_used_bytes{job="nfs-gateway", path="/a"}', values: 80 95x7 10x20}
      - {series: 'nfsgw_quota_limit_bytes{job="nfs-gateway", path="/a"}', values: 100x30}
      - {series: 'nfsgw_quota_used_bytes{job="nfs-gateway", path="/b"}', values: 500x30}
      - {series: 'nfsgw_quota_used_files{job="nfs-gateway", path="/b"}', values: 1x12 10x15}
      - {series: 'nfsgw_quota_limit_files{job="nfs-gateway", path="/b"}', values: 10x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - expr: *firing
        eval_time: 7m
        exp_samples: [{labels: '{alertname="NfsGatewayQuotaNearlyFull"}', value: 1}]
      - {expr: *firing, eval_time: 11m, exp_samples: []}
      - expr: *firing
        eval_time: 20m
        exp_samples: [{labels: '{alertname="NfsGatewayQuotaNearlyFull"}', value: 1}]

  - name: One damaged read fires for an hour
    interval: 1m
    input_series:
      - {series: 'up{job="nfs-gateway"}', values: 1x90}
      - {series: 'nfsgw_checksum_failures_total{job="nfs-gateway", source="store"}', values: 0 0 1x70}
    promql_expr_test:
      - {expr: *firing, eval_time: 1m, exp_samples: []}
      - expr: *firing
        eval_time: 2m
        exp_samples: [{labels: '{alertname="NfsGatewayCorruption"}', value: 1}]
      - expr: *firing
        eval_time: 59m
        exp_samples: [{labels: '{alertname="NfsGatewayCorruption"}', value: 1}]
      - {expr: *firing, eval_time: 65m, exp_samples: []}

  - name: An object in place that is gone has its own alert
    interval: 1m
    input_series:
      - {series: 'up{job="nfs-gateway"}', values: 1x90}
      - {series: 'nfsgw_original_failures_total{job="nfs-gateway"}', values: 0 0 1x70}
    promql_expr_test:
      - {expr: *firing, eval_time: 1m, exp_samples: []}
      - expr: *firing
        eval_time: 2m
        exp_samples: [{labels: '{alertname="NfsGatewayOriginalGone"}', value: 1}]

  - name: Damage in the cache has its own alert
    interval: 1m
    input_series:
      - {series: 'up{job="nfs-gateway"}', values: 1x90}
      - {series: 'nfsgw_checksum_failures_total{job="nfs-gateway", source="cache"}', values: 0 0 1x70}
    promql_expr_test:
      - {expr: *firing, eval_time: 1m, exp_samples: []}
      - expr: *firing
        eval_time: 2m
        exp_samples: [{labels: '{alertname="NfsGatewayCacheDamaged"}', value: 1}]

  - name: One scrape of a fenced gateway fires after it has gone
    interval: 1m
    input_series:
      - {series: 'up{job="nfs-gateway"}', values: 1x90}
      - {series: 'nfsgw_fenced{job="nfs-gateway"}', values: 0 1 stale}
    promql_expr_test:
      - {expr: *firing, eval_time: 0m, exp_samples: []}
      - expr: *firing
        eval_time: 10m
        exp_samples: [{labels: '{alertname="NfsGatewayFenced"}', value: 1}]
      - {expr: *firing, eval_time: 20m, exp_samples: []}
