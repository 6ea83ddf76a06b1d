# docker compose -f deploy/compose.yaml up --build
# Every port is published on loopback only. Set auth.tokens before you open them wider.
services:
  gateway:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    ports:
      - 127.0.0.1:8080:8080
      - 127.0.0.1:9090:9090
    volumes:
      - store:/var/cache/nuget-gateway
    read_only: true
    cap_drop: [ALL]
    restart: unless-stopped
    stop_grace_period: 35s

  prometheus:
    image: prom/prometheus:v3.5.0
    ports:
      # The gateway's MCP server has 9090.
      - 127.0.0.1:9091:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro

  grafana:
    image: grafana/grafana:12.1.0
    ports:
      - 127.0.0.1:3000:3000
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboard.json
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboard.json:ro

volumes:
  store: {}
