# Three operators, mild, hot, and hot with sand: costs, work and causes of visits (Figures 7, 8)
#
# The figures are those of Müller et al. (docs/aircraft/engine.md). All numbers here are assumed.
name: engine-scenarios
seed: 1

steps:
  operators:
    method: fleet_simulation
    engines: 150
    scenarios:
      mild:  {temperature: 283, derate: 0.15}
      hot:   {temperature: 297, derate: 0.06}
      sandy: {temperature: 297, derate: 0.06, particles: 0.0003}
