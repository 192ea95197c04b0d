# Each alert must fire for the troubled site, and only for that one.
rule_files:
  - alerts.yml
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{site="troubled",job="islet"}', values: "0+0x4" }
      - { series: 'up{site="sound",job="islet"}', values: "1+0x4" }
    alert_rule_test:
      - { eval_time: 1m, alertname: IsletDown, exp_alerts: [] }
      - eval_time: 3m
        alertname: IsletDown
        exp_alerts:
          - exp_labels: { severity: critical, site: troubled, job: islet }
            exp_annotations: { summary: "troubled: islet does not answer" }
  - interval: 1m
    input_series:
      - { series: 'islet_poll_age_seconds{site="troubled"}', values: "200+0x3" }
      - { series: 'islet_poll_age_seconds{site="sound"}', values: "1+0x3" }
    alert_rule_test:
      - { eval_time: 0m, alertname: IsletLoopStalled, exp_alerts: [] }
      - eval_time: 2m
        alertname: IsletLoopStalled
        exp_alerts:
          - exp_labels: { severity: critical, site: troubled }
            exp_annotations: { summary: "troubled: the control loop has stopped polling" }
  - interval: 1m
    input_series:
      - { series: 'islet_device_up{site="troubled",device="battery"}', values: "0+0x4" }
      - { series: 'islet_device_up{site="sound",device="battery"}', values: "1+0x4" }
    alert_rule_test:
      - { eval_time: 1m, alertname: IsletDeviceLost, exp_alerts: [] }
      - eval_time: 3m
        alertname: IsletDeviceLost
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, device: battery }
            exp_annotations: { summary: "troubled: battery does not answer" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="failed_start"}', values: "1+0x2" }
      - { series: 'islet_alarms{site="sound",kind="failed_start"}', values: "0+0x2" }
    alert_rule_test:
      - eval_time: 1m
        alertname: IsletFailedStart
        exp_alerts:
          - exp_labels: { severity: critical, site: troubled, kind: failed_start }
            exp_annotations: { summary: "troubled: a machine failed to start" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="not_following"}', values: "1+0x4" }
      - { series: 'islet_alarms{site="sound",kind="not_following"}', values: "0+0x4" }
    alert_rule_test:
      - { eval_time: 1m, alertname: IsletUnitTrouble, exp_alerts: [] }
      - eval_time: 3m
        alertname: IsletUnitTrouble
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: not_following }
            exp_annotations: { summary: "troubled: a machine needs attention (not_following)" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="bad_reading"}', values: "1+0x12" }
      - { series: 'islet_alarms{site="sound",kind="bad_reading"}', values: "0+0x12" }
    alert_rule_test:
      - { eval_time: 9m, alertname: IsletBadData, exp_alerts: [] }
      - eval_time: 11m
        alertname: IsletBadData
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: bad_reading }
            exp_annotations: { summary: "troubled: a reading, a write or the clock is in error (bad_reading)" }
  - interval: 1m
    input_series:
      - { series: 'islet_shed_stages{site="troubled"}', values: "2+0x2" }
      - { series: 'islet_shed_stages{site="sound"}', values: "0+0x2" }
    alert_rule_test:
      - eval_time: 1m
        alertname: IsletLoadShed
        exp_alerts:
          - exp_labels: { severity: critical, site: troubled }
            exp_annotations: { summary: "troubled: load is being shed" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="fallback"}', values: "1+0x62" }
      - { series: 'islet_alarms{site="sound",kind="fallback"}', values: "0+0x62" }
    alert_rule_test:
      - { eval_time: 59m, alertname: IsletFallbackActive, exp_alerts: [] }
      - eval_time: 61m
        alertname: IsletFallbackActive
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: fallback }
            exp_annotations: { summary: "troubled: the fallback rule is deciding" }
  - interval: 1m
    input_series:
      - { series: 'islet_tank_level_ratio{site="troubled"}', values: "0.2+0x362" }
      - { series: 'islet_tank_reference_ratio{site="troubled"}', values: "0.9+0x362" }
      - { series: 'islet_tank_level_ratio{site="sound"}', values: "0.55+0x362" }
      - { series: 'islet_tank_reference_ratio{site="sound"}', values: "0.9+0x362" }
    alert_rule_test:
      - { eval_time: 359m, alertname: IsletTankFarBelowReference, exp_alerts: [] }
      - eval_time: 361m
        alertname: IsletTankFarBelowReference
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled }
            exp_annotations: { summary: "troubled: the tank is low and far below its reference" }
  - interval: 1m
    input_series:
      - { series: 'islet_reload_ok{site="troubled"}', values: "0+0x3" }
      - { series: 'islet_reload_ok{site="sound"}', values: "1+0x3" }
    alert_rule_test:
      - { eval_time: 0m, alertname: IsletReloadRefused, exp_alerts: [] }
      - eval_time: 2m
        alertname: IsletReloadRefused
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled }
            exp_annotations: { summary: "troubled: the configuration file was refused" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="store_failing"}', values: "1+0x4" }
      - { series: 'islet_alarms{site="sound",kind="store_failing"}', values: "0+0x4" }
    alert_rule_test:
      - { eval_time: 1m, alertname: IsletStoreFailing, exp_alerts: [] }
      - eval_time: 3m
        alertname: IsletStoreFailing
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: store_failing }
            exp_annotations: { summary: "troubled: the store is failing or was damaged" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="order_fuel"}', values: "1+0x80" }
      - { series: 'islet_alarms{site="sound",kind="order_fuel"}', values: "0+0x80" }
      - { series: 'islet_alarms{site="troubled",kind="fuel_unknown"}', values: "1+0x80" }
      - { series: 'islet_alarms{site="sound",kind="fuel_unknown"}', values: "0+0x80" }
      - { series: 'islet_alarms{site="troubled",kind="fuel_low"}', values: "1+0x80" }
      - { series: 'islet_alarms{site="sound",kind="fuel_low"}', values: "0+0x80" }
    alert_rule_test:
      - { eval_time: 59m, alertname: IsletOrderFuel, exp_alerts: [] }
      - eval_time: 71m
        alertname: IsletOrderFuel
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: order_fuel }
            exp_annotations: { summary: "troubled: it is time to order fuel" }
      - eval_time: 71m
        alertname: IsletFuelUnknown
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: fuel_unknown }
            exp_annotations: { summary: "troubled: islet does not know how much fuel is left" }
      - eval_time: 11m
        alertname: IsletFuelLow
        exp_alerts:
          - exp_labels: { severity: critical, site: troubled, kind: fuel_low }
            exp_annotations: { summary: "troubled: the fuel is down to its last tenth" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="blackout"}', values: "1+0x2" }
      - { series: 'islet_alarms{site="sound",kind="blackout"}', values: "0+0x2" }
    alert_rule_test:
      - eval_time: 1m
        alertname: IsletBlackout
        exp_alerts:
          - exp_labels: { severity: critical, site: troubled, kind: blackout }
            exp_annotations: { summary: "troubled: the site is dark, or has just been" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="blackout_near"}', values: "1+0x3" }
      - { series: 'islet_alarms{site="sound",kind="blackout_near"}', values: "0+0x3" }
    alert_rule_test:
      - { eval_time: 0m, alertname: IsletBlackoutNear, exp_alerts: [] }
      - eval_time: 2m
        alertname: IsletBlackoutNear
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: blackout_near }
            exp_annotations: { summary: "troubled: the battery or its inverter is about to give up" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="grid_lost"}', values: "1+0x4" }
      - { series: 'islet_alarms{site="sound",kind="grid_lost"}', values: "0+0x4" }
    alert_rule_test:
      - { eval_time: 1m, alertname: IsletGridLost, exp_alerts: [] }
      - eval_time: 3m
        alertname: IsletGridLost
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: grid_lost }
            exp_annotations: { summary: "troubled: the grid is gone, or gives too little" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="recurring_fault"}', values: "1+0x2" }
      - { series: 'islet_alarms{site="sound",kind="recurring_fault"}', values: "0+0x2" }
    alert_rule_test:
      - eval_time: 1m
        alertname: IsletRecurringFault
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: recurring_fault }
            exp_annotations: { summary: "troubled: a short fault keeps coming back" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="learning_failed"}', values: "1+0x12" }
      - { series: 'islet_alarms{site="sound",kind="learning_failed"}', values: "0+0x12" }
    alert_rule_test:
      - { eval_time: 9m, alertname: IsletLearningFailed, exp_alerts: [] }
      - eval_time: 11m
        alertname: IsletLearningFailed
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: learning_failed }
            exp_annotations: { summary: "troubled: learning from the history has failed" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="fuel_short"}', values: "1+0x12" }
      - { series: 'islet_alarms{site="sound",kind="fuel_short"}', values: "0+0x12" }
    alert_rule_test:
      - { eval_time: 9m, alertname: IsletFuelShort, exp_alerts: [] }
      - eval_time: 11m
        alertname: IsletFuelShort
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: fuel_short }
            exp_annotations: { summary: "troubled: the fuel may not last until the delivery" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="supply_empty"}', values: "1+0x12" }
      - { series: 'islet_alarms{site="sound",kind="supply_empty"}', values: "0+0x12" }
    alert_rule_test:
      - { eval_time: 9m, alertname: IsletSupplyEmpty, exp_alerts: [] }
      - eval_time: 11m
        alertname: IsletSupplyEmpty
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: supply_empty }
            exp_annotations: { summary: "troubled: a flexible load's store is empty" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="interlock"}', values: "1+0x2" }
      - { series: 'islet_alarms{site="sound",kind="interlock"}', values: "0+0x2" }
    alert_rule_test:
      - eval_time: 1m
        alertname: IsletInterlock
        exp_alerts:
          - exp_labels: { severity: critical, site: troubled, kind: interlock }
            exp_annotations: { summary: "troubled: an interlock has tripped" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="hydrogen_leak"}', values: "1+0x2" }
      - { series: 'islet_alarms{site="sound",kind="hydrogen_leak"}', values: "0+0x2" }
    alert_rule_test:
      - eval_time: 1m
        alertname: IsletHydrogenLeak
        exp_alerts:
          - exp_labels: { severity: critical, site: troubled, kind: hydrogen_leak }
            exp_annotations: { summary: "troubled: hydrogen is missing from the tank" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="tank_limit"}', values: "1+0x2" }
      - { series: 'islet_alarms{site="sound",kind="tank_limit"}', values: "0+0x2" }
    alert_rule_test:
      - eval_time: 1m
        alertname: IsletTankLimit
        exp_alerts:
          - exp_labels: { severity: critical, site: troubled, kind: tank_limit }
            exp_annotations: { summary: "troubled: the tank's pressure or temperature is beyond its limit" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="standing_by"}', values: "1+0x2" }
      - { series: 'islet_alarms{site="sound",kind="standing_by"}', values: "0+0x2" }
    alert_rule_test:
      - eval_time: 1m
        alertname: IsletStandingBy
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: standing_by }
            exp_annotations: { summary: "troubled: the electrolyzer stands by although the tank has room" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="hydrogen_low"}', values: "1+0x12" }
      - { series: 'islet_alarms{site="sound",kind="hydrogen_low"}', values: "0+0x12" }
    alert_rule_test:
      - eval_time: 11m
        alertname: IsletHydrogenLow
        exp_alerts:
          - exp_labels: { severity: critical, site: troubled, kind: hydrogen_low }
            exp_annotations: { summary: "troubled: the hydrogen is down to its last tenth" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="order_hydrogen"}', values: "1+0x62" }
      - { series: 'islet_alarms{site="sound",kind="order_hydrogen"}', values: "0+0x62" }
    alert_rule_test:
      - eval_time: 61m
        alertname: IsletOrderHydrogen
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: order_hydrogen }
            exp_annotations: { summary: "troubled: it is time to order hydrogen" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="unit_warning"}', values: "1+0x12" }
      - { series: 'islet_alarms{site="sound",kind="unit_warning"}', values: "0+0x12" }
    alert_rule_test:
      - eval_time: 11m
        alertname: IsletUnitWarning
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: unit_warning }
            exp_annotations: { summary: "troubled: a machine reports a warning" }
  - interval: 1m
    input_series:
      - { series: 'islet_alarms{site="troubled",kind="messages_failing"}', values: "1+0x2" }
      - { series: 'islet_alarms{site="sound",kind="messages_failing"}', values: "0+0x2" }
    alert_rule_test:
      - eval_time: 1m
        alertname: IsletMessagesFailing
        exp_alerts:
          - exp_labels: { severity: warning, site: troubled, kind: messages_failing }
            exp_annotations: { summary: "troubled: its messages do not get out" }
