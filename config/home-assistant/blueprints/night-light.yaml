blueprint:
  name: Night light on leaving bed
  description: >-
    Turns lights on, dimly, when the bed is left at night, and off again on the
    return or after a while.
  domain: automation
  homeassistant:
    min_version: 2024.10.0
  input:
    in_bed:
      name: In bed
      selector:
        entity:
          filter:
            domain: binary_sensor
            device_class: occupancy
    lights:
      name: Lights
      selector:
        target:
          entity:
            domain: light
    brightness:
      name: Brightness
      default: 10
      selector:
        number:
          min: 1
          max: 100
          unit_of_measurement: "%"
    after:
      name: From
      default: "22:00:00"
      selector:
        time:
    before:
      name: Until
      default: "06:30:00"
      selector:
        time:
    longest:
      name: Longest time on
      description: Leave room for a slow walk, so that nobody is left in the dark.
      default: 60
      selector:
        number:
          min: 1
          max: 480
          unit_of_measurement: min

mode: restart

# A sensor that comes back from being unavailable is not someone getting up.
triggers:
  - trigger: state
    entity_id: !input in_bed
    from: "on"
    to: "off"

variables:
  in_bed: !input in_bed

conditions:
  - condition: time
    after: !input after
    before: !input before

actions:
  - action: light.turn_on
    target: !input lights
    data:
      brightness_pct: !input brightness
  - wait_template: "{{ is_state(in_bed, 'on') }}"
    timeout:
      minutes: !input longest
  - action: light.turn_off
    target: !input lights
