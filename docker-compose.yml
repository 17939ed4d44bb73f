# `docker compose up`, then open http://127.0.0.1:6066 and :6067. `make live` runs this same file without Docker.
name: streamcc

x-streamcc: &streamcc
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  restart: on-failure
  environment:
    STREAMCC_TIMEOUT: "60"  # long enough for Kafka to restart
  depends_on:
    kafka:
      condition: service_healthy

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: on-failure
    ports:
      - "127.0.0.1:9092:9092"
    volumes:
      - kafka:/var/lib/kafka/data
    # Any KAFKA_* variable discards all of the image's defaults.
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://0.0.0.0:9092,CONTAINERS://0.0.0.0:19092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,CONTAINERS://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,CONTAINERS:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    healthcheck:
      test: [CMD, bash, -c, ": < /dev/tcp/127.0.0.1/19092"]
      interval: 2s
      start_period: 60s

  producer:
    <<: *streamcc
    # It stops after an hour, so that a forgotten stack doesn't fill the disk.
    command: [python, /app/producers/drift.py, "kafka://kafka:19092/items", --rate, "100", --count, "360000"]

  monitor:
    <<: *streamcc
    # Inside its container it listens everywhere, and the port is published on loopback only.
    # With --allow-host it answers only to localhost, to addresses, and to its name among the containers.
    command: [streamcc, monitor, "kafka://kafka:19092/items", --threshold, "0.7", --threshold, "0.5",
              --window, 1m, --alert-below, "0.5", --full-every, 5s, --host, 0.0.0.0, --port, "6066",
              --allow-host, monitor]
    ports:
      - "127.0.0.1:6066:6066"
    healthcheck:
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:6066/healthz')"]
      interval: 10s
      start_period: 60s

  follower:
    <<: *streamcc
    command: [streamcc, follow, "kafka://kafka:19092/items", --threshold, "0.7", --state, state,
              --host, 0.0.0.0, --port, "6067", --allow-host, follower]
    ports:
      - "127.0.0.1:6067:6067"
    volumes:
      - follower:/home/streamcc  # its working folder, which the image's user owns
    healthcheck:
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:6067/healthz')"]
      interval: 10s
      start_period: 60s

  worker:
    <<: *streamcc
    command: [streamcc, worker, "kafka://kafka:19092", --threads, "1"]

volumes:
  kafka:
  follower:
