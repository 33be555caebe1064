# The Home Assistant app. The release workflow adds `image`; without it, the Supervisor builds
# the Dockerfile.
name: hypnod
slug: hypnod
version: "0.1.0"
description: Live sleep stages from a radar, a bed sensor or a watch
arch: [aarch64, amd64]
ingress: true
ingress_port: 8484
panel_icon: mdi:sleep
panel_admin: true
services: ["mqtt:want"]
environment:
  # hypnod asks this address for the broker, and trusts the ingress headers from it alone.
  HYPNOD_SUPERVISOR: http://172.30.32.2
uart: true
udev: true
host_dbus: true
ports:
  8484/tcp: null
map: ["addon_config:rw"]
# Automatic backups run in the early morning, and a cold one would stop the recording.
backup: hot
timeout: 20
schema: false
