# A whole system on one machine. Every port is published on loopback only.
#
#   docker compose up --build --detach
#   docker compose up --detach --no-recreate --scale worker=4 worker
name: hailgrid

x-hailgrid: &hailgrid
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      # Containers use kafka:19092, and programs on this machine 127.0.0.1:9092.
      KAFKA_LISTENERS: PLAINTEXT://:19092,HOST://:9092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: "broker,controller"
      KAFKA_CONTROLLER_LISTENER_NAMES: "CONTROLLER"
      KAFKA_INTER_BROKER_LISTENER_NAME: "PLAINTEXT"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "2"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: "2"
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"

  worker:
    <<: *hailgrid
    command: [worker]
    restart: unless-stopped
    depends_on: [kafka]
    deploy:
      replicas: 2
    environment:
      HAILGRID_BROKER: kafka:19092
      HAILGRID_CONNECT_TIMEOUT: "120"
      HAILGRID_SESSION_TIMEOUT: "6"
      HAILGRID_PARTITIONS: "4"
      HAILGRID_WEB_HOST: 0.0.0.0
      HAILGRID_WEB_PORT: "8000"
    healthcheck:
      test: [CMD, python, -c, "import http.client as h; c = h.HTTPConnection('127.0.0.1:8000'); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
      interval: 5s
      timeout: 5s
      start_period: 180s

  # It has no network, and so needs no password. The service reaches it through the socket in a volume that they share.
  postgres:
    image: postgres:17.6
    restart: unless-stopped
    network_mode: none
    volumes: ["records:/var/lib/postgresql/data", "postgres-socket:/var/run/postgresql"]
    environment:
      POSTGRES_USER: hailgrid
      POSTGRES_DB: hailgrid
      POSTGRES_HOST_AUTH_METHOD: trust
    healthcheck:
      # By TCP, on which it does not answer while it first sets up the database.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, hailgrid]
      interval: 2s
      timeout: 5s
      start_period: 60s

  # The HTTP API. Every request needs a token:
  #   docker compose exec service hailgrid token create me --role admin
  service:
    <<: *hailgrid
    command: [serve]
    restart: unless-stopped
    depends_on:
      postgres: {condition: service_healthy}
      worker: {condition: service_healthy}
    ports: ["127.0.0.1:8081:8081"]
    volumes: ["postgres-socket:/var/run/postgresql", "runs:/runs"]
    environment:
      HAILGRID_BROKER: kafka:19092
      HAILGRID_DATABASE: postgresql://hailgrid@/hailgrid?host=/var/run/postgresql
      HAILGRID_HOST: 0.0.0.0
      HAILGRID_PORT: "8081"
    healthcheck:
      test: [CMD, python, -c, "import http.client as h; c = h.HTTPConnection('127.0.0.1:8081'); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
      interval: 5s
      timeout: 5s
      start_period: 180s

  # Plays a generated city once. For a trace of your own:
  #   docker compose run --rm --volume "$PWD/trips.csv:/trips.csv:ro" replay replay /trips.csv --out /runs/trips
  replay:
    <<: *hailgrid
    command: [demo, --cluster, "kafka:19092", --headless, --duration, "3000", --out, /runs/demo]
    depends_on:
      worker: {condition: service_healthy}
    volumes: ["runs:/runs"]
    environment:
      HAILGRID_BROKER: kafka:19092

  map:
    <<: *hailgrid
    command: [watch, --host, 0.0.0.0, --port, "8080"]
    restart: unless-stopped
    depends_on:
      worker: {condition: service_healthy}
    ports: ["127.0.0.1:8080:8080"]
    environment:
      HAILGRID_BROKER: kafka:19092

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./ops/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    depends_on: [prometheus]
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./ops/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./ops/grafana/dashboards:/etc/grafana/dashboards:ro
    environment:
      # Anyone who can reach it may look, and nobody can log in.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/hailgrid.json

volumes:
  kafka:
  postgres-socket:
  prometheus:
  records:
  runs:
