# One machine, with the ports on its loopback. docs/operators.md has the commands.
name: wardbell

x-wardbell: &wardbell
  image: wardbell
  pull_policy: never
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  mem_limit: 512m
  stop_grace_period: 15s
  volumes: ["data:/data"]
  depends_on:
    database: {condition: service_healthy}
  environment:
    DATABASE_URL: postgres://wardbell:${POSTGRES_PASSWORD:?put one in deploy/.env}@database/wardbell
    WARDBELL_KEY: ${WARDBELL_KEY:?put one in deploy/.env}
    WARDBELL_PUBLIC_URL: ${WARDBELL_PUBLIC_URL:-http://127.0.0.1:8080}
    WARDBELL_PLAINTEXT: http,mllp
    # For a roster while it loads.
    TMPDIR: /data

services:
  api:
    <<: *wardbell
    build: {context: .., dockerfile: deploy/Dockerfile}
    pull_policy: build
    command: [serve, --role, api]
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:2575:2575"]

  worker:
    <<: *wardbell
    command: [serve, --role, worker]
    deploy: {replicas: 2}

  database:
    image: postgres:15-bookworm
    restart: unless-stopped
    shm_size: 256m
    # A failed statement and its details can quote patient data.
    command: [postgres, -c, shared_buffers=1GB, -c, max_wal_size=4GB, -c, log_error_verbosity=terse, -c, log_min_error_statement=panic]
    environment:
      POSTGRES_USER: wardbell
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?put one in deploy/.env}
      POSTGRES_INITDB_ARGS: --data-checksums
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, wardbell]
      interval: 2s
      retries: 30

volumes:
  data:
  database:
