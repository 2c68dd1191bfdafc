# Countersign on PostgreSQL. It needs a .env and a people file first: see docs/deployment.md.
services:
  countersign:
    build: .
    env_file: .env
    environment:
      HOST: 0.0.0.0
      PORT: "8000"
      PUBLIC_URL: ${PUBLIC_URL:-http://localhost:8000}
      FLOWS_DIR: flows
      DATA_DIR: data
      DATABASE_URL: postgres://countersign:${POSTGRES_PASSWORD}@postgres/countersign
    # It speaks plain HTTP, so only a proxy on this machine may reach it.
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - ./flows:/srv/countersign/flows:ro
      - data:/srv/countersign/data
    depends_on:
      postgres:
        condition: service_healthy
    init: true
    restart: unless-stopped
    stop_grace_period: 40s
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true

  postgres:
    image: postgres:18
    environment:
      POSTGRES_USER: countersign
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Add POSTGRES_PASSWORD to .env, in letters and digits}
    volumes:
      - postgres:/var/lib/postgresql
    healthcheck:
      # Over TCP, which is closed while the image sets the database up.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=countersign]
      interval: 5s
      retries: 12
    restart: unless-stopped

volumes:
  data:
  postgres:
