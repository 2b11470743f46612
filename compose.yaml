# The service on http://127.0.0.1:8000 and MLflow on http://127.0.0.1:5000:
#
#   export UQ_TOKEN=$(openssl rand -hex 24)
#   docker compose up --build

x-container: &container
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  uq:
    <<: *container
    command: [serve, --host, 0.0.0.0, --port, "8000", --allow-host, uq]
    environment:
      UQ_TOKEN: ${UQ_TOKEN:?set UQ_TOKEN to a secret of 16 or more characters}
      MLFLOW_TRACKING_URI: http://mlflow:5000
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["workspace:/workspace"]
    shm_size: 1gb  # for Ray
    stop_grace_period: 30s
    depends_on:
      mlflow: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/health')"]
      interval: 10s
      start_period: 60s

  # MLflow asks for no password, so keep its port on loopback.
  mlflow:
    <<: *container
    entrypoint: [tini, -g, --, mlflow]
    command:
      - server
      - --host=0.0.0.0
      - --port=5000
      - --workers=1
      - --allowed-hosts=mlflow:5000,localhost:*,127.0.0.1:*
      - --backend-store-uri=sqlite:////workspace/mlflow.db
      - --artifacts-destination=/workspace/mlflow-artifacts
    # These keep MLflow from contacting outside addresses and from starting its job runners.
    environment:
      MLFLOW_DISABLE_TELEMETRY: "true"
      DO_NOT_TRACK: "true"
      MLFLOW_MODEL_CATALOG_URI: ""
      MLFLOW_DISABLE_AGENT_HINT: "1"
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    ports: ["127.0.0.1:5000:5000"]
    volumes: ["mlflow:/workspace"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:5000/health')"]
      interval: 10s
      start_period: 120s

volumes:
  workspace:
  mlflow:
