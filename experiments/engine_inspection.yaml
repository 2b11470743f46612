# How the inspection interval moves the share of failures, for two operators (Figure 9)
#
# The figures are those of Müller et al. (docs/aircraft/engine.md). All numbers here are assumed.
name: engine-inspection
seed: 1

steps:
  intervals:
    method: fleet_simulation
    engines: 50
    scenarios:
      mild:  {temperature: 283, derate: 0.15}
      sandy: {temperature: 297, derate: 0.06, particles: 0.0003}
    # 1 is 400 cycles for the hot section and 3,000 for the compressor.
    over: {inspection_interval_factor: [0.01, 0.025, 0.06, 0.15, 0.4, 1, 2.5]}
