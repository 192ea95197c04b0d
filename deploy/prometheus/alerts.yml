# docs/runbook.md has an entry for each alert.
groups:
  - name: islet
    rules:
      - alert: IsletDown
        expr: up{job="islet"} == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.site }}: islet does not answer" }
      - alert: IsletLoopStalled
        expr: islet_poll_age_seconds > 90
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.site }}: the control loop has stopped polling" }
      - alert: IsletDeviceLost
        expr: islet_device_up == 0 unless islet_device_asleep == 1
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: {{ $labels.device }} does not answer" }
      - alert: IsletFailedStart
        expr: islet_alarms{kind="failed_start"} > 0
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.site }}: a machine failed to start" }
      - alert: IsletUnitTrouble
        expr: islet_alarms{kind=~"unit_fault|not_in_auto|not_following|failed_stop|outside_start|emergency_start"} > 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: a machine needs attention ({{ $labels.kind }})" }
      - alert: IsletBadData
        expr: islet_alarms{kind=~"reading_lost|bad_reading|write_failed|clock_untrusted"} > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: a reading, a write or the clock is in error ({{ $labels.kind }})" }
      - alert: IsletLoadShed
        expr: islet_shed_stages > 0
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.site }}: load is being shed" }
      - alert: IsletBlackout
        expr: islet_alarms{kind="blackout"} > 0
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.site }}: the site is dark, or has just been" }
      - alert: IsletBlackoutNear
        expr: islet_alarms{kind="blackout_near"} > 0
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: the battery or its inverter is about to give up" }
      - alert: IsletGridLost
        expr: islet_alarms{kind="grid_lost"} > 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: the grid is gone, or gives too little" }
      - alert: IsletRecurringFault
        expr: islet_alarms{kind="recurring_fault"} > 0
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: a short fault keeps coming back" }
      - alert: IsletLearningFailed
        expr: islet_alarms{kind="learning_failed"} > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: learning from the history has failed" }
      - alert: IsletFallbackActive
        expr: islet_alarms{kind="fallback"} > 0
        for: 1h
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: the fallback rule is deciding" }
      - alert: IsletTankFarBelowReference
        expr: islet_tank_reference_ratio - islet_tank_level_ratio > 0.3 and islet_tank_level_ratio < 0.4
        for: 6h
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: the tank is low and far below its reference" }
      - alert: IsletOrderFuel
        expr: islet_alarms{kind="order_fuel"} > 0
        for: 1h
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: it is time to order fuel" }
      - alert: IsletFuelUnknown
        expr: islet_alarms{kind="fuel_unknown"} > 0
        for: 1h
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: islet does not know how much fuel is left" }
      - alert: IsletFuelLow
        expr: islet_alarms{kind="fuel_low"} > 0
        for: 10m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.site }}: the fuel is down to its last tenth" }
      - alert: IsletFuelShort
        expr: islet_alarms{kind="fuel_short"} > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: the fuel may not last until the delivery" }
      - alert: IsletSupplyEmpty
        expr: islet_alarms{kind="supply_empty"} > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: a flexible load's store is empty" }
      - alert: IsletReloadRefused
        expr: islet_reload_ok == 0
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: the configuration file was refused" }
      - alert: IsletStoreFailing
        expr: islet_alarms{kind="store_failing"} > 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: the store is failing or was damaged" }
      - alert: IsletInterlock
        expr: islet_alarms{kind="interlock"} > 0
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.site }}: an interlock has tripped" }
      - alert: IsletHydrogenLeak
        expr: islet_alarms{kind="hydrogen_leak"} > 0
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.site }}: hydrogen is missing from the tank" }
      - alert: IsletTankLimit
        expr: islet_alarms{kind="tank_limit"} > 0
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.site }}: the tank's pressure or temperature is beyond its limit" }
      - alert: IsletStandingBy
        expr: islet_alarms{kind="standing_by"} > 0
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: the electrolyzer stands by although the tank has room" }
      - alert: IsletHydrogenLow
        expr: islet_alarms{kind="hydrogen_low"} > 0
        for: 10m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.site }}: the hydrogen is down to its last tenth" }
      - alert: IsletOrderHydrogen
        expr: islet_alarms{kind="order_hydrogen"} > 0
        for: 60m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: it is time to order hydrogen" }
      - alert: IsletUnitWarning
        expr: islet_alarms{kind="unit_warning"} > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: a machine reports a warning" }
      - alert: IsletMessagesFailing
        expr: islet_alarms{kind="messages_failing"} > 0
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.site }}: its messages do not get out" }
