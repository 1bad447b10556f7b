# One machine, for trying things out. docs/operations.md explains it.
services:
  kafka:
    image: apache/kafka:4.3.1
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-broker-api-versions.sh", "--bootstrap-server", "kafka:19092"]
      interval: 10s
      timeout: 15s
      retries: 12
    restart: unless-stopped

  redis:
    image: redis:8.10.1
    command: ["redis-server", "--appendonly", "yes", "--maxmemory-policy", "noeviction"]
    volumes: ["redis:/data"]
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s
      retries: 12
    restart: unless-stopped

  worker:
    build: &build
      context: .
      dockerfile: deploy/Dockerfile
    command: ["worker"]
    environment:
      LEASESTREAM_KAFKA: kafka:19092
      LEASESTREAM_REDIS: redis://redis:6379
      LEASESTREAM_HTTP: 0.0.0.0:6066
    ports: ["127.0.0.1:6066-6073:6066"]  # one for each worker, up to --scale worker=8
    read_only: true
    stop_grace_period: 15s
    depends_on:
      kafka: {condition: service_healthy}
      redis: {condition: service_healthy}
    restart: unless-stopped

  sample:
    profiles: ["sample"]
    build: *build
    command: ["sample", "--flow"]
    environment:
      LEASESTREAM_KAFKA: kafka:19092
    init: true
    healthcheck: {disable: true}
    depends_on:
      worker: {condition: service_healthy}
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.14.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      test: ["CMD", "promtool", "check", "ready"]
      interval: 10s
      retries: 12
    restart: unless-stopped

  grafana:
    image: grafana/grafana:13.1.2
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/leasestream.json
    volumes: ["./deploy/grafana/provisioning:/etc/grafana/provisioning:ro", "grafana:/var/lib/grafana"]
    healthcheck:
      test: ["CMD", "wget", "-q", "--spider", "http://127.0.0.1:3000/api/health"]
      interval: 10s
      retries: 12
    depends_on:
      prometheus: {condition: service_healthy}
    restart: unless-stopped

volumes:
  kafka:
  redis:
  prometheus:
  grafana:
