# A dashboard for the sleeper "left" of the hub "bedroom", from built-in cards alone.
# Replace bedroom_left with your own hub and sleeper id, and paste it into the
# raw configuration editor of a new dashboard.
title: Sleep
views:
  - title: Sleep
    path: sleep
    icon: mdi:sleep
    cards:
      - type: conditional
        conditions:
          - { condition: state, entity: binary_sensor.bedroom_left_alert, state: "on" }
        card:
          type: entities
          title: Alert
          entities:
            - { type: attribute, entity: binary_sensor.bedroom_left_alert, attribute: text }
            - { entity: sensor.bedroom_left_unseen_alerts, name: Not seen yet }
            - { entity: button.bedroom_left_alerts_seen, name: Mark as seen }
      - type: glance
        title: Now
        columns: 3
        entities:
          - { entity: binary_sensor.bedroom_left_in_bed, name: Bed }
          - { entity: binary_sensor.bedroom_left_asleep, name: Asleep }
          - { entity: sensor.bedroom_left_stage, name: Stage }
          - { entity: sensor.bedroom_left_heart_rate, name: Heart }
          - { entity: sensor.bedroom_left_variability, name: Variability }
          - { entity: sensor.bedroom_left_breathing, name: Breathing }
      - type: history-graph
        title: As seen live
        hours_to_show: 16
        entities:
          - { entity: sensor.bedroom_left_stage, name: Stage }
          - { entity: binary_sensor.bedroom_left_in_bed, name: Bed }
          - { entity: sensor.bedroom_left_heart_rate, name: Heart }
          - { entity: sensor.bedroom_left_breathing, name: Breathing }
      - type: entities
        title: Last night
        entities:
          - { entity: sensor.bedroom_left_night_start, name: Went to bed, format: time }
          - { entity: sensor.bedroom_left_night_end, name: Got up, format: time }
          - { entity: sensor.bedroom_left_night_sleep, name: Sleep }
          - { entity: sensor.bedroom_left_night_light, name: Light }
          - { entity: sensor.bedroom_left_night_deep, name: Deep }
          - { entity: sensor.bedroom_left_night_rem, name: REM }
          - { entity: sensor.bedroom_left_night_efficiency, name: Efficiency }
          - { entity: sensor.bedroom_left_night_bed_exits, name: Times out of bed }
          - { entity: sensor.bedroom_left_night_coverage, name: Share seen }
      - type: statistics-graph
        title: Sleep over four weeks
        period: day
        days_to_show: 28
        stat_types: [mean]
        entities:
          - { entity: sensor.bedroom_left_night_sleep, name: Sleep }
      - type: conditional
        conditions:
          - { condition: state, entity: binary_sensor.bedroom_left_problem, state_not: "off" }
        card:
          type: tile
          entity: binary_sensor.bedroom_left_problem
          color: red
