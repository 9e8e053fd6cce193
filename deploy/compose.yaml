# FRR and its sidecar in one network namespace. FRR_IMAGE names FRR's image, ./frr holds its
# daemons and frr.conf, and ./frr-flexalgo holds frr-flexalgo.toml.
name: router

services:
  # This container only holds the namespace, so that it outlasts a crash of either of the others.
  network:
    image: debian:trixie-slim
    command: [sleep, infinity]
    init: true
    cap_drop: [ALL]
    # Attach the links here with networks. With network_mode: host, remove the sysctls.
    sysctls:
      net.ipv4.ip_forward: 1
      net.ipv4.conf.all.rp_filter: 2
      net.ipv6.conf.all.disable_ipv6: 0
      net.ipv6.conf.all.forwarding: 1
    restart: always

  frr:
    image: ${FRR_IMAGE:?set FRR_IMAGE to an image of FRR}
    network_mode: service:network
    depends_on:
      network: { condition: service_started, restart: true }
    cap_add: [NET_ADMIN, NET_RAW, SYS_ADMIN]
    volumes:
      - ./frr:/etc/frr
      - frr-sockets:/run/frr
    restart: always

  sidecar:
    image: frr-flexalgo
    build:
      context: ..
      dockerfile: deploy/Containerfile
    network_mode: service:network
    depends_on:
      network: { condition: service_started, restart: true }
      # Containers stop in the reverse order, so FRR is still there to flood the withdrawal.
      frr: { condition: service_started }
    cap_drop: [ALL]
    cap_add: [NET_ADMIN, NET_RAW, NET_BIND_SERVICE]
    # The number of the group frrvty in FRR's image.
    group_add: ["${FRRVTY_GID:-102}"]
    security_opt: ["no-new-privileges:true"]
    read_only: true
    volumes:
      # The directory, so that a reload sees a file that an editor has replaced.
      - ./frr-flexalgo:/etc/frr-flexalgo:ro
      - frr-sockets:/run/frr:ro
      # The measured values there, and the zebra back end's journal, must outlast the container.
      - state:/run/frr-flexalgo
    stop_grace_period: 30s
    # "docker kill" marks a container as stopped whatever the signal, so unless-stopped would not do.
    restart: always

volumes:
  frr-sockets:
  state:
