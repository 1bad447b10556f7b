rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: DayNotClosed
    interval: 1m
    input_series:
      - series: 'leasestream_open_day_timestamp_seconds{market="rhone", clock="wall"}'
        values: '0x1600'
      - series: 'leasestream_open_day_timestamp_seconds{market="replay", clock="event"}'
        values: '0x1600'
    alert_rule_test:
      - {alertname: LeasestreamDayNotClosed, eval_time: 25h, exp_alerts: []}
      - alertname: LeasestreamDayNotClosed
        eval_time: 25h15m
        exp_alerts:
          - exp_labels: {market: rhone, severity: critical}
            exp_annotations:
              summary: Market rhone has not closed its day
              runbook: docs/monitoring.md#leasestreamdaynotclosed
  - name: MarketStopped
    interval: 1m
    input_series:
      - series: 'leasestream_market_stopped{market="rhone"}'
        values: '0 0 1 1'
    alert_rule_test:
      - {alertname: LeasestreamMarketStopped, eval_time: 1m, exp_alerts: []}
      - alertname: LeasestreamMarketStopped
        eval_time: 2m
        exp_alerts:
          - exp_labels: {market: rhone, severity: critical}
            exp_annotations:
              summary: An exception has stopped market rhone
              runbook: docs/monitoring.md#leasestreammarketstopped
  - name: NoWorker
    interval: 1m
    input_series:
      - series: 'leasestream_partitions{stage="decider", state="ready"}'
        values: '8x5 stale'
    alert_rule_test:
      - {alertname: LeasestreamNoWorker, eval_time: 5m, exp_alerts: []}
      - alertname: LeasestreamNoWorker
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No worker is deciding
              runbook: docs/monitoring.md#leasestreamnoworker
  - name: RedisDown
    interval: 1m
    input_series:
      - series: 'leasestream_redis_up{instance="a"}'
        values: '1 0 1 0 0 0'
      - series: 'leasestream_redis_up{instance="b"}'
        values: '1x5'
    alert_rule_test:
      - {alertname: LeasestreamRedisDown, eval_time: 2m, exp_alerts: []}
      - alertname: LeasestreamRedisDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Redis is unreachable or full, and decisions are waiting
              runbook: docs/monitoring.md#leasestreamredisdown
  - name: LagGrowing
    interval: 1m
    input_series:
      - series: 'leasestream_lag_records{stage="router"}'
        values: '0+100x30'
      - series: 'leasestream_lag_records{stage="decider"}'
        values: '9000-100x30'
    alert_rule_test:
      - {alertname: LeasestreamLagGrowing, eval_time: 10m, exp_alerts: []}
      - alertname: LeasestreamLagGrowing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {stage: router, severity: warning}
            exp_annotations:
              summary: The router is falling behind
              runbook: docs/monitoring.md#leasestreamlaggrowing
  - name: Rejections
    interval: 1m
    input_series:
      - series: 'leasestream_arrivals_rejected_total{code="too_old"}'
        values: '0x5 1x5'
    alert_rule_test:
      - {alertname: LeasestreamRejections, eval_time: 5m, exp_alerts: []}
      - alertname: LeasestreamRejections
        eval_time: 7m
        exp_alerts:
          - exp_labels: {code: too_old, severity: warning}
            exp_annotations:
              summary: Arrivals are rejected as too_old
              runbook: docs/monitoring.md#leasestreamrejections
  - name: GuardEngaged
    interval: 1m
    input_series:
      - series: 'leasestream_guard_overrides_total{market="rhone"}'
        values: '3x5 4x5'
    alert_rule_test:
      - {alertname: LeasestreamGuardEngaged, eval_time: 5m, exp_alerts: []}
      - alertname: LeasestreamGuardEngaged
        eval_time: 7m
        exp_alerts:
          - exp_labels: {market: rhone, severity: info}
            exp_annotations:
              summary: The guard is overriding the planner in market rhone
              runbook: docs/monitoring.md#leasestreamguardengaged
