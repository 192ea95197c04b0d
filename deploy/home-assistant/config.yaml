# deploy/build-image adds `version` and `arch`.
name: islet
slug: islet
description: Decides when the genset runs on a site that makes its own power
startup: services
# The machines take their safe state before islet exits.
timeout: 120
ingress: true
panel_icon: mdi:solar-power
uart: true
map: ["addon_config:rw"]
options:
  init_flags: --site victron --timezone UTC
schema:
  init_flags: str
