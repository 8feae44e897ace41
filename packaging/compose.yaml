# Untested: it has not been run with a container engine.
# A throwaway Elasticsearch with elastigres before it. In this folder:
#     read -rs p; export VERIFIER=$(docker compose run --rm --no-deps -T elastigres password <<<"$p")
#     docker compose up
#     psql -h 127.0.0.1 -p 5433 -U admin es
services:
  elasticsearch:
    image: elasticsearch:8.19.21
    environment:
      discovery.type: single-node
      xpack.security.enabled: "false"

  elastigres:
    build:
      context: ..
      dockerfile: packaging/Dockerfile
    depends_on: [elasticsearch]
    ports: ["127.0.0.1:5433:5433"]
    stop_grace_period: 45s
    configs:
      - source: elastigres
        target: /etc/elastigres/elastigres.toml

configs:
  elastigres:
    content: |
      listen = "0.0.0.0:5433"
      sources.es.url = "http://elasticsearch:9200"
      users.admin = { role = "admin", verifier = "${VERIFIER:-}" }
