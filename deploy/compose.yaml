# A lab's services on one machine. See docs/deployment.md for the settings that go in deploy/.env.
name: ephyslake

x-service: &service
  image: ephyslake:local
  pull_policy: never
  user: "${LAB_UID:-1000}:${LAB_GID:-1000}"
  init: true
  restart: unless-stopped
  volumes:
    - "${STUDY_DIR:?set STUDY_DIR to the folder that holds study.toml}:/study"

services:
  postgres:
    image: postgres:17
    user: postgres
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: "${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD, in letters and digits}"
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--username", "prefect"]
      interval: 5s
      retries: 20

  prefect:
    <<: *service
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    volumes: []
    command: ["prefect", "server", "start", "--host", "0.0.0.0", "--port", "4200"]
    environment:
      PREFECT_API_DATABASE_CONNECTION_URL: "postgresql+asyncpg://prefect:${POSTGRES_PASSWORD}@postgres:5432/prefect"
      PREFECT_UI_API_URL: "http://127.0.0.1:4200/api"
      # A run's lease must outlive a restart, or its place is never freed.
      PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE: prefect.server.concurrency.lease_storage.filesystem
    ports:
      - "127.0.0.1:4200:4200"
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 60

  # Whoever reaches a Dask scheduler can run code on its workers, so only its status page is published.
  scheduler:
    <<: *service
    command: ["dask", "scheduler", "--host", "0.0.0.0", "--port", "8786", "--dashboard-address", "0.0.0.0:8787"]
    ports:
      - "127.0.0.1:8787:8787"

  worker:
    <<: *service
    command: ["dask", "worker", "tcp://scheduler:8786", "--nthreads", "1", "--no-dashboard"]
    scale: ${WORKERS:-2}
    depends_on: [scheduler]

  schedule:
    <<: *service
    command: ["ephyslake", "schedule", "/study/study.toml", "--scheduler", "tcp://scheduler:8786"]
    environment:
      PREFECT_API_URL: "http://prefect:4200/api"
      NOTIFY_URL: "${NOTIFY_URL:-}"  # for notify = "${NOTIFY_URL}" in the study file
    depends_on:
      prefect:
        condition: service_healthy
      worker:
        condition: service_started

  dashboard:
    <<: *service
    command:
      ["ephyslake", "serve", "/study/lake", "--address", "0.0.0.0", "--port", "5006",
       "--allow-origin", "127.0.0.1:5006", "--allow-origin", "localhost:5006"]
    environment:
      EPHYSLAKE_PASSWORD: "${EPHYSLAKE_PASSWORD:?set EPHYSLAKE_PASSWORD for the dashboard}"
    ports:
      - "127.0.0.1:5006:5006"

volumes:
  postgres:
