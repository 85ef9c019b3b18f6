# An HSS with the sample subscribers, for this host alone: docker compose -f deploy/container/compose.yaml up
name: hss-fe

services:
  hss:
    build:
      context: ../..
      dockerfile: deploy/container/Containerfile
    image: hss-fe
    command: [standalone, --sample]
    environment:
      # Plain HTTP, since the port is published on loopback alone. The token is /var/lib/hss-fe/credentials/api.token.
      HSS_FE_API_LISTEN: 0.0.0.0:8088
      HSS_FE_API_BEHIND_PROXY: "true"
      HSS_FE_APPLICATION_SERVER: >-
        [{ host = "as1.ims.example.org", pull = "all", update = "all", subscribe = "all" },
        { host = "as2.ims.example.org", pull = "all", update = "all", subscribe = "all" },
        { host = "as3.ims.example.org", pull = "all", update = "all", subscribe = "all" }]
    # Whoever reaches 3868 can claim to be as1. Before you publish it further, give the servers addresses or TLS.
    ports:
      - 127.0.0.1:3868:3868
      - 127.0.0.1:8088:8088
      - 127.0.0.1:9090:9090
    volumes:
      - data:/var/lib/hss-fe
    healthcheck:
      test: [CMD, hss-fe, status]
      interval: 10s
    # slapd sizes a table by this limit, which some engines set to a billion.
    ulimits:
      nofile: 16384
    init: true
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 15s
    restart: unless-stopped

volumes:
  data:
