# A fixed price per flight hour: what drives the cost, and the chance that the contract loses money
#
# The operator's conditions are not known when the price is set. All numbers here are assumed.
name: engine-contract
seed: 1

inputs:
  temperature:  {distribution: normal, mean: 289, std: 3, unit: K, description: yearly mean}
  derate:       {distribution: triangular, low: 0.04, mode: 0.11, high: 0.16}
  particles:    {distribution: lognormal, mean: 0.00006, cov: 0.4, unit: g/m3}
  flight_time:  {distribution: normal, mean: 1.4, std: 0.08, unit: h}
  life_factor:  {distribution: lognormal, mean: 1, cov: 0.1}
  price_factor: {distribution: lognormal, mean: 1, cov: 0.06}

model:
  builtin: engine_fleet
  options: {engines: 10}

events:                      # the price is 205 EUR a flight hour
  loss: cost_per_flight_hour > 205

steps:
  doe:     {method: design, kind: lhs, size: 60}
  gp:      {method: gp, data: doe, outputs: [cost_per_flight_hour]}
  drivers: {method: sobol, using: gp, size: 4096}
  risk:    {method: monte_carlo, event: loss, using: gp, size: 100000, verify: 100}
  # The least derate at which the price covers the cost, with the other inputs at their means.
  derate:
    {method: solve, output: cost_per_flight_hour, equals: 205, for: derate, between: [0, 0.16], scan: 5}
