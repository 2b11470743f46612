# Derate lowers the cost of a flight hour and lengthens the time on wing (Figure 6)
#
# The figures are those of Müller et al. (docs/aircraft/engine.md). The engine's data are assumed.
name: engine-derate
seed: 1

steps:
  derate:
    method: fleet_simulation
    engines: 100
    over: {derate: [0, 0.04, 0.08, 0.12, 0.16, 0.2]}
