# docker compose up --build --scale worker=2

x-saddled: &saddled
  build: .
  init: true
  restart: unless-stopped
  depends_on:
    redis:
      condition: service_healthy

# saddled holds the store to this size itself, since Redis's own maxmemory reads other units.
x-store: &store
  SADDLED_REDIS_URL: redis://redis:6379/0
  SADDLED_STORE_MEMORY_BYTES: ${SADDLED_STORE_MEMORY_BYTES:-4GiB}

services:
  api:
    <<: *saddled
    command: ["saddled", "api", "--host", "0.0.0.0", "--port", "8000"]
    environment:
      <<: *store
      SADDLED_API_KEYS: ${SADDLED_API_KEYS:-}
      SADDLED_ALLOWED_HOSTS: api,${SADDLED_ALLOWED_HOSTS:-}
      SADDLED_STORE_DIR: /store
    volumes:
      - store:/store:ro  # only to measure the free space
    ports:
      - "${SADDLED_HOST:-127.0.0.1}:${SADDLED_PORT:-8000}:8000"
    healthcheck:
      test: ["CMD", "python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/readyz'); assert c.getresponse().status == 200"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  worker:
    <<: *saddled
    command: ["saddled", "worker"]
    environment:
      <<: *store
      SADDLED_WORKERS: ${SADDLED_WORKERS:-}
    healthcheck:
      test: ["CMD", "saddled", "worker", "--check"]
      interval: 30s
      timeout: 10s
      start_period: 30s

  redis:
    image: redis:8
    command: ["redis-server", "--port", "6379", "--dir", "/data", "--save", "", "--appendonly", "yes", "--appendfsync", "always", "--maxmemory-policy", "noeviction"]
    restart: unless-stopped
    volumes:
      - store:/data
    healthcheck:
      test: ["CMD", "redis-cli", "-e", "-p", "6379", "dbsize"]
      interval: 2s
      timeout: 3s
      start_period: 5m

volumes:
  store:
