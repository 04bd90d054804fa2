# One site: its leaf node and a gateway. ./secrets is the hub's secrets/sites/<site>.
name: ppgmon-site

services:
  leaf:
    image: nats:2.14.5-alpine
    restart: unless-stopped
    working_dir: /etc/nats
    command: ["--config", "leaf.conf"]
    env_file: secrets/leaf.env
    environment:
      CLIENT_LISTEN: "4222"
      STORE_DIR: '"/data"'
    ports: ["4222:4222"] # for gateways on other boxes, at tls://<site>.local
    volumes:
      - ./leaf.conf:/etc/nats/leaf.conf:ro
      - ./secrets:/etc/nats/secrets:ro
      - leaf:/data
  gateway:
    build: { context: ../.., dockerfile: deploy/Dockerfile }
    restart: unless-stopped
    depends_on: [leaf]
    command: ["cluster", "gateway", "--config", "/etc/ppgmon/gateway.toml"]
    env_file: secrets/gateway.env
    healthcheck: { disable: true }
    volumes:
      - ./gateway.toml:/etc/ppgmon/gateway.toml:ro
      - ./secrets/leaf.pem:/etc/ppgmon/leaf.pem:ro
      - /run/dbus:/run/dbus:ro # Bluetooth
      - gateway:/var/lib/ppgmon

volumes:
  leaf:
  gateway:
