blueprint:
  name: House to sleep when everyone is
  description: >-
    Runs your actions when the last person has fallen asleep, at most once in a
    night.
  domain: automation
  homeassistant:
    min_version: 2024.10.0
  input:
    asleep:
      name: Sleepers
      description: Each person's "Asleep", or a shared bed's "Everyone asleep".
      selector:
        entity:
          multiple: true
          filter:
            integration: mqtt
            domain: binary_sensor
    after:
      name: From
      default: "20:00:00"
      selector:
        time:
    before:
      name: Until
      default: "05:00:00"
      selector:
        time:
    sleep:
      name: What to do
      description: Such as turning off the lights and lowering the heating.
      selector:
        action:

mode: single
max_exceeded: silent

triggers:
  - trigger: state
    entity_id: !input asleep
    to: "on"

conditions:
  - condition: time
    after: !input after
    before: !input before
  - condition: state
    entity_id: !input asleep
    state: "on"
  - alias: Not yet done this night
    condition: template
    value_template: >-
      {% set done = this.attributes.get('last_triggered') %}
      {{ done is none or now() - done > timedelta(hours=12) }}

actions: !input sleep
