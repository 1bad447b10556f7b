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
  - name: KafkaUnreachable
    interval: 1m
    input_series:
      - series: 'leasestream_kafka_up{instance="a"}'
        values: '1 0 1 0 0 0 0'
      - series: 'leasestream_kafka_up{instance="b"}'
        values: '1x6'
    alert_rule_test:
      - {alertname: LeasestreamKafkaUnreachable, eval_time: 4m, exp_alerts: []}
      - alertname: LeasestreamKafkaUnreachable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations:
              summary: Worker a cannot reach Kafka
              runbook: docs/monitoring.md#leasestreamkafkaunreachable
  - name: PartitionWaiting
    interval: 1m
    input_series:
      - series: 'leasestream_partitions{instance="a", stage="decider", state="waiting"}'
        values: '4 4 0 1x9'
      - series: 'leasestream_partitions{instance="a", stage="router", state="ready"}'
        values: '4x12'
    alert_rule_test:
      - {alertname: LeasestreamPartitionWaiting, eval_time: 7m, exp_alerts: []}
      - alertname: LeasestreamPartitionWaiting
        eval_time: 8m
        exp_alerts:
          - exp_labels: {instance: a, stage: decider, severity: critical}
            exp_annotations:
              summary: A partition of the decider is waiting on worker a
              runbook: docs/monitoring.md#leasestreampartitionwaiting
  - name: PartitionUnread
    interval: 1m
    input_series:
      - series: 'leasestream_unread_partitions{instance="a", topic="in"}'
        values: '0 1 0 1x4'
      - series: 'leasestream_unread_partitions{instance="a", topic="journal"}'
        values: '0x7'
    alert_rule_test:
      - {alertname: LeasestreamPartitionUnread, eval_time: 4m, exp_alerts: []}
      - alertname: LeasestreamPartitionUnread
        eval_time: 5m
        exp_alerts:
          - exp_labels: {topic: in, severity: critical}
            exp_annotations:
              summary: No worker reads some partition of in
              runbook: docs/monitoring.md#leasestreampartitionunread
  - name: InputLost
    interval: 1m
    input_series:
      - series: 'leasestream_input_lost_records_total{instance="a"}'
        values: '0x4 7x200'
      - series: 'leasestream_input_lost_records_total{instance="new"}'
        values: '_x100 3x100'
    alert_rule_test:
      - {alertname: LeasestreamInputLost, eval_time: 4m, exp_alerts: []}
      - {alertname: LeasestreamInputLost, eval_time: 70m, exp_alerts: []}
      - {alertname: LeasestreamInputLost, eval_time: 170m, exp_alerts: []}
      - alertname: LeasestreamInputLost
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Retention removed input before it was read
              runbook: docs/monitoring.md#leasestreaminputlost
      - alertname: LeasestreamInputLost
        eval_time: 101m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Retention removed input before it was read
              runbook: docs/monitoring.md#leasestreaminputlost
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
              summary: Redis is down, full or read-only, so status is stale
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
  - name: NearlyOutOfRoom
    interval: 1m
    input_series:
      - series: 'leasestream_load{market="rhone", service="icu"}'
        values: '90x9 91x9'
      - series: 'leasestream_room{market="rhone", service="icu"}'
        values: '10x9 9x9'
      - series: 'leasestream_load{market="rhone", service="closed"}'
        values: '0x19'
      - series: 'leasestream_room{market="rhone", service="closed"}'
        values: '0x19'
    alert_rule_test:
      - {alertname: LeasestreamNearlyOutOfRoom, eval_time: 14m, exp_alerts: []}
      - alertname: LeasestreamNearlyOutOfRoom
        eval_time: 15m
        exp_alerts:
          - exp_labels: {market: rhone, service: icu, severity: warning}
            exp_annotations:
              summary: icu is nearly out of room in market rhone
              runbook: docs/monitoring.md#leasestreamnearlyoutofroom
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
