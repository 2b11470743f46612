# A turbofan's take-off cycle: three CFM56-3 ratings at full and 85% thrust, and a worn engine
#
# The cycle is calibrated on the first row of `ratings` alone. The ICAO databank gives fuel flows
# of 0.946 and 0.792, 1.056 and 0.878, and 0.872 and 0.732 kg/s, and pressure ratios of 22.44,
# 24.1 and 21.3. The scatter of the inputs is assumed.
name: engine-cycle
seed: 1

inputs:
  temperature: {distribution: normal, mean: 288.15, std: 8, unit: K}
  derate: {distribution: uniform, low: 0, high: 0.2}
  rated_thrust: 89410
  hpc_efficiency: {distribution: uniform, low: 0.97, high: 1}
  hpt_efficiency: {distribution: uniform, low: 0.97, high: 1}

model:
  builtin: engine_cycle

steps:
  ratings:
    method: evaluate
    at: {hpc_efficiency: 1, hpt_efficiency: 1}
    outputs: [fuel_flow, pressure_ratio, TET]
    over: {rated_thrust: [89410, 98300, 82290], derate: [0, 0.15]}
  drivers: {method: sobol, outputs: [TET, fuel_flow], size: 512}
