# Start it with `docker compose up -d`. Then `docker compose logs` shows the set-up code.
services:
  hypnod:
    build: .
    init: true
    restart: unless-stopped
    # The pages are on port 8484. Sensors can be found only from the host's own network.
    network_mode: host
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    volumes:
      - config:/config
      - data:/data
      # For a Bluetooth watch or strap:
      #- /run/dbus:/run/dbus:ro
    # For a sensor on USB:
    #devices: ["/dev/ttyUSB0:/dev/ttyUSB0"]

volumes:
  config:
  data:
