blueprint:
  name: Wake in light sleep
  description: >-
    Runs your alarm once: at the first light sleep or waking within a window
    before the alarm time, or else at that time, also if hypnod is away.
    It stays quiet while the bed is empty.
  domain: automation
  homeassistant:
    min_version: 2024.10.0
  input:
    stage:
      name: Sleep stage
      selector:
        entity:
          filter:
            integration: mqtt
            domain: sensor
            device_class: enum
    alarm:
      name: Alarm time
      description: The latest time to be woken.
      default: "07:00:00"
      selector:
        time:
    window:
      name: Window
      description: How much earlier it may be.
      default: 30
      selector:
        number:
          min: 5
          max: 120
          unit_of_measurement: min
    days:
      name: Days
      default: [mon, tue, wed, thu, fri, sat, sun]
      selector:
        select:
          multiple: true
          options: [mon, tue, wed, thu, fri, sat, sun]
    wake:
      name: How to wake
      selector:
        action:

mode: single
max_exceeded: silent

# Nothing waits, so a restart of Home Assistant within the window loses no alarm.
triggers:
  - trigger: state
    entity_id: !input stage
  - trigger: time_pattern
    minutes: "*"

variables:
  stage: !input stage
  alarm: !input alarm
  window: !input window
  # An alarm that was missed by less than this still rings.
  grace_s: 600
  left_s: "{{ ((today_at(alarm) - now()).total_seconds() + grace_s) % 86400 - grace_s }}"

conditions:
  - condition: time
    weekday: !input days
  - alias: Within the window
    condition: template
    value_template: "{{ left_s <= window * 60 }}"
  - alias: Not yet rung in this window
    condition: template
    value_template: >-
      {% set rung = this.attributes.get('last_triggered') %}
      {{ rung is none or (now() - rung).total_seconds() > window * 60 + grace_s }}
  - alias: Sleeping lightly, or out of time
    condition: template
    value_template: >-
      {{ states(stage) in ['light', 'wake'] or (left_s <= 0 and states(stage) != 'away') }}

actions: !input wake
