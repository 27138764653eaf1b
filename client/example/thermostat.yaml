# The settings of thermostat.c. Load them with: mbctl schema apply thermostat.yaml
classes:
  Room:
    description: A heated room, or a group of rooms
properties:
  RoomTemperature:
    type: DWORD
    min: 5
    max: 30
    default: 18
    inherit: true
    description: The temperature to keep, in degrees Celsius
    classes: [Room]
  RoomLabel:
    type: STRING
    default: Unnamed room
    description: What the display shows
    classes: [Room]
