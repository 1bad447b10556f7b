groups:
  - name: leasestream
    rules:
      - alert: LeasestreamDayNotClosed
        # The longest day has 25 hours.
        expr: time() - max by (market) (leasestream_open_day_timestamp_seconds{clock="wall"}) > 25 * 3600
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Market {{ $labels.market }} has not closed its day"
          runbook: docs/monitoring.md#leasestreamdaynotclosed
      - alert: LeasestreamMarketStopped
        expr: max by (market) (leasestream_market_stopped) > 0
        labels: {severity: critical}
        annotations:
          summary: "An exception has stopped market {{ $labels.market }}"
          runbook: docs/monitoring.md#leasestreammarketstopped
      - alert: LeasestreamNoWorker
        expr: absent(leasestream_partitions{stage="decider", state="ready"} > 0)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No worker is deciding"
          runbook: docs/monitoring.md#leasestreamnoworker
      - alert: LeasestreamRedisDown
        expr: min(leasestream_redis_up) < 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Redis is unreachable or full, and decisions are waiting"
          runbook: docs/monitoring.md#leasestreamredisdown
      - alert: LeasestreamLagGrowing
        expr: >-
          sum by (stage) (leasestream_lag_records) > 500
          and sum by (stage) (leasestream_lag_records) > sum by (stage) (leasestream_lag_records offset 5m)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.stage }} is falling behind"
          runbook: docs/monitoring.md#leasestreamlaggrowing
      - alert: LeasestreamRejections
        expr: sum by (code) (increase(leasestream_arrivals_rejected_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Arrivals are rejected as {{ $labels.code }}"
          runbook: docs/monitoring.md#leasestreamrejections
      - alert: LeasestreamGuardEngaged
        expr: max by (market) (increase(leasestream_guard_overrides_total[1h])) > 0
        labels: {severity: info}
        annotations:
          summary: "The guard is overriding the planner in market {{ $labels.market }}"
          runbook: docs/monitoring.md#leasestreamguardengaged
