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
      - alert: LeasestreamKafkaUnreachable
        expr: min by (instance) (leasestream_kafka_up) < 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Worker {{ $labels.instance }} cannot reach Kafka"
          runbook: docs/monitoring.md#leasestreamkafkaunreachable
      - alert: LeasestreamPartitionWaiting
        # A takeover also waits, but not for so long.
        expr: sum by (instance, stage) (leasestream_partitions{state="waiting"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A partition of the {{ $labels.stage }} is waiting on worker {{ $labels.instance }}"
          runbook: docs/monitoring.md#leasestreampartitionwaiting
      - alert: LeasestreamPartitionUnread
        expr: max by (topic) (leasestream_unread_partitions) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No worker reads some partition of {{ $labels.topic }}"
          runbook: docs/monitoring.md#leasestreampartitionunread
      - alert: LeasestreamInputLost
        # Not increase(): a loss is found as a worker starts, often before its first scrape.
        expr: >-
          sum(
            (leasestream_input_lost_records_total > 0)
            unless (leasestream_input_lost_records_total == leasestream_input_lost_records_total offset 1h)
          )
        labels: {severity: critical}
        annotations:
          summary: "Retention removed input before it was read"
          runbook: docs/monitoring.md#leasestreaminputlost
      - alert: LeasestreamRedisDown
        expr: min(leasestream_redis_up) < 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Redis is down, full or read-only, so status is stale"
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
      - alert: LeasestreamNearlyOutOfRoom
        # Room is what would be free with every unit leased: less than a tenth of all the places there could be.
        expr: 9 * max by (market, service) (leasestream_room) < max by (market, service) (leasestream_load)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} is nearly out of room in market {{ $labels.market }}"
          runbook: docs/monitoring.md#leasestreamnearlyoutofroom
      - alert: LeasestreamGuardEngaged
        expr: max by (market) (increase(leasestream_guard_overrides_total[1h])) > 0
        labels: {severity: info}
        annotations:
          summary: "The guard is overriding the planner in market {{ $labels.market }}"
          runbook: docs/monitoring.md#leasestreamguardengaged
