# An engine fleet's whole life, from an engine file that you can replace with your own
#
# Every life and cost in engine_fleet/engine.yaml is assumed.
name: engine-fleet
seed: 1

steps:
  fleet:
    method: fleet_simulation
    engine: engine_fleet/engine.yaml
    engines: 200
    scenarios:
      as_flown: {}
      more_derate: {derate: 0.15}
