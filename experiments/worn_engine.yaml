# A worn engine: its modules' efficiencies from a test-cell run, then its risk on a hot day
#
# The readings are synthetic: their file states the efficiencies behind them. The priors, the
# instruments' noise, the hot day and the limit are assumed. `untested` is the risk from the priors
# alone, and `tested` the same once the readings are counted.
name: worn-engine
description: Module efficiencies from synthetic test-cell readings. Other values are assumed.
seed: 1

inputs:
  # Factors on a new engine's efficiencies: what is believed of any engine of this age.
  fan_efficiency: &worn {distribution: normal, mean: 0.98, std: 0.01}
  booster_efficiency: *worn
  hpc_efficiency: *worn
  hpt_efficiency: *worn
  lpt_efficiency: *worn
  # A hot day at full thrust. The table gives the test cell's own values.
  temperature: {distribution: normal, mean: 306, std: 3, unit: K}
  derate: 0

model:
  builtin: engine_cycle

events:
  too_hot: T45 > 1277     # K, at the LPT's inlet

steps:
  untested: {method: failure_probability, event: too_hot, budget: 200}
  test_cell:
    method: calibrate
    parameters: [fan_efficiency, booster_efficiency, hpc_efficiency, hpt_efficiency, lpt_efficiency]
    measured: worn_engine/synthetic_test_cell.csv
    noise: {fuel_flow: 0.004, N1: 5, N2: 15, T3: 1.5, P3: 6000, T45: 3}
    budget: 150
  tested: {method: failure_probability, event: too_hot, budget: 200, given: test_cell}
