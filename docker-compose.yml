# The whole stack on one machine, watching a simulated fleet. It needs four secrets in .env: see docs/monitoring.md.
name: rampwatch

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: { driver: json-file, options: { max-size: 10m, max-file: "3" } }

x-checks: &checks { interval: 10s, timeout: 10s, retries: 5, start_period: 2m }

x-rampwatch: &rampwatch
  <<: *service
  build:
    context: .
    args: { TORCH_INDEX_URL: "${TORCH_INDEX_URL:-}" }
  user: "10001"
  init: true
  read_only: true
  tmpfs: [/tmp]
  volumes:
    - ./config/compose:/etc/rampwatch:ro
    - simulation:/var/lib/rampwatch

x-worker: &worker
  <<: *rampwatch
  command: [rampwatch, run, /etc/rampwatch/monitor.toml]
  environment:
    RAMPWATCH_READ_TOKEN: ${RAMPWATCH_READ_TOKEN:?set it in .env, as docs/monitoring.md shows}
    RAMPWATCH_WRITE_TOKEN: ${RAMPWATCH_WRITE_TOKEN:?set it in .env, as docs/monitoring.md shows}
    RAMPWATCH_REDIS_PASSWORD: ${RAMPWATCH_REDIS_PASSWORD:?set it in .env, as docs/monitoring.md shows}
  depends_on:
    kafka: { condition: service_healthy }
    redis: { condition: service_healthy }
  # A worker first finishes the messages in hand.
  stop_grace_period: 30s
  healthcheck:
    <<: *checks
    test:
      - CMD
      - python
      - -c
      - import http.client as h; c = h.HTTPConnection('127.0.0.1:8470'); c.request('GET', '/readyz'); assert c.getresponse().status == 200

services:
  kafka:
    <<: *service
    image: apache/kafka:4.1.1
    user: appuser
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      # STACK is for the other containers, and HOST for programs on this machine.
      KAFKA_LISTENERS: STACK://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: STACK://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: STACK:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *checks
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 20s
      timeout: 20s

  redis:
    <<: *service
    image: redis:7.4.6-alpine
    user: redis
    read_only: true
    # Kafka is told that a reading is done once Redis has answered, so the answer must wait for the disk.
    command:
      - redis-server
      - --dir
      - /data
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --requirepass
      - ${RAMPWATCH_REDIS_PASSWORD:?set it in .env, as docs/monitoring.md shows}
    environment:
      REDISCLI_AUTH: ${RAMPWATCH_REDIS_PASSWORD:?set it in .env, as docs/monitoring.md shows}
    volumes: ["redis:/data"]
    healthcheck:
      <<: *checks
      test: [CMD, redis-cli, -e, ping]

  # The two share the partitions, and either takes them all if the other stops. Each serves the whole console.
  worker-1:
    <<: *worker
    ports: ["127.0.0.1:8470:8470"]

  worker-2:
    <<: *worker
    ports: ["127.0.0.1:8471:8470"]

  # Writes the simulated fleet's past, once, and exits. No worker depends on it, so that it can be removed with `feed`.
  # It is done long before Kafka is healthy, and a worker that still finds no file is started again.
  history:
    <<: *rampwatch
    command: [python, -m, rampwatch.compose.feed, history, /var/lib/rampwatch]
    restart: "no"
    healthcheck: { disable: true }

  feed:
    <<: *rampwatch
    command: [python, -m, rampwatch.compose.feed, send, /var/lib/rampwatch, /etc/rampwatch/monitor.toml, --pause-s, "10"]
    depends_on:
      history: { condition: service_completed_successfully }
      worker-1: { condition: service_healthy }
      worker-2: { condition: service_healthy }
    healthcheck:
      <<: *checks
      test: [CMD-SHELL, "find /var/lib/rampwatch/sent -mmin -20 | grep -q ."]

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    user: nobody
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=30d
      - --web.listen-address=0.0.0.0:9090
      - --web.external-url=http://127.0.0.1:9090
    secrets:
      - { source: read-token, target: /etc/prometheus/read-token }
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./config/prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./config/prometheus/rules:/etc/prometheus/rules:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.28.1
    user: nobody
    read_only: true
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.listen-address=0.0.0.0:9093
      - --web.external-url=http://127.0.0.1:9093
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./config/alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9093/-/ready"]

  # Stands in for a real receiver: `docker compose logs -f pager` shows what Alertmanager sends.
  pager:
    <<: *rampwatch
    command: [python, -m, rampwatch.compose.pager, "0.0.0.0:5001"]
    volumes: []
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import socket; socket.create_connection('127.0.0.1:5001'.split(':'))"]

  grafana:
    <<: *service
    image: grafana/grafana:12.2.0
    user: "472"
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?set it in .env, as docs/monitoring.md shows}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    depends_on:
      prometheus: { condition: service_healthy }
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./config/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./config/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./config/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

secrets:
  read-token: { environment: RAMPWATCH_READ_TOKEN }

volumes:
  alertmanager:
  grafana:
  kafka:
  prometheus:
  redis:
  simulation:
