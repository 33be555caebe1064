blueprint:
  name: Use an entity as a hypnod sensor
  description: >-
    Sends an entity's state to an MQTT topic, where a hypnod sensor of kind
    "mqtt" reads it. Make one automation for each entity.
  domain: automation
  homeassistant:
    min_version: 2024.10.0
  input:
    entity:
      name: Entity
      description: A bed mat, or a radar's presence, heart rate or breathing rate.
      selector:
        entity:
    topic:
      name: Topic
      description: The same topic as in hypnod's settings, such as bed/presence.
      selector:
        text:

mode: queued
max: 100

variables:
  entity: !input entity

triggers:
  # With "to", a change of attributes alone is not sent.
  - trigger: state
    entity_id: !input entity
    to: ~
    id: change
  - trigger: homeassistant
    event: start
  - trigger: time_pattern
    minutes: "/1"

conditions:
  # On, off and unavailable are repeated each minute, so that silence means a fault.
  # A number is not, since hypnod would take it for a new measurement.
  - "{{ trigger.id == 'change' or not is_number(states(entity)) }}"

actions:
  - action: mqtt.publish
    data:
      topic: !input topic
      payload: "{{ states(entity) }}"
      qos: 1
