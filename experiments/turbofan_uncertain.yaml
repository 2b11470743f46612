# The turbofan with uncertain rates: bands on availability, drivers of MTTF, a profit shortfall
#
# The means are those of Kumar, Kumar and Ram (2017), "Turbofan engine performance under
# reliability measures approach". The scatter and the profit floor are our assumptions.
name: turbofan-uncertain
description: The chain of Kumar, Kumar and Ram (2017); the scatter of its rates is assumed.
seed: 1

inputs:
  lambda_ID:  {distribution: lognormal, mean: 0.05, cov: 0.3, description: inlet duct}
  lambda_NF:  {distribution: lognormal, mean: 0.01, cov: 0.3, description: no fuel}
  lambda_D:   {distribution: lognormal, mean: 0.01, cov: 0.3, description: diffuser}
  lambda_FI:  {distribution: lognormal, mean: 0.06, cov: 0.3, description: fuel injector}
  lambda_L:   {distribution: lognormal, mean: 0.05, cov: 0.3, description: liner}
  lambda_AA1: {distribution: lognormal, mean: 0.14, cov: 0.3, description: angle of attack too low}
  lambda_AA2: {distribution: lognormal, mean: 0.14, cov: 0.3, description: angle of attack too high}
  lambda_T:   {distribution: lognormal, mean: 0.02, cov: 0.3, description: turbine; the engine still works}
  lambda_ED:  {distribution: lognormal, mean: 0.05, cov: 0.3, description: exhaust duct}
  lambda_C:   {distribution: lognormal, mean: 0.14, cov: 0.3, description: compressor}
  mu:   {distribution: lognormal, mean: 1, cov: 0.2, description: repair rate of every failed state}
  mu_T: {value: 1, description: repair rate of the degraded state}
  C2:   {value: 0.3, description: service cost per unit of time}

axes:
  t: {from: 0, to: 5, count: 26}     # the paper gives no unit of time

model:
  markov:
    start: good
    transitions:
      - {from: good, to: ID, rate: lambda_ID}
      - {from: good, to: NF, rate: lambda_NF}
      - {from: good, to: D, rate: lambda_D}
      - {from: good, to: FI, rate: lambda_FI}
      - {from: good, to: L, rate: lambda_L}
      - {from: good, to: AA1, rate: lambda_AA1}
      - {from: good, to: AA2, rate: lambda_AA2}
      - {from: good, to: degraded, rate: lambda_T}
      - {from: degraded, to: ED, rate: lambda_ED}
      - {from: degraded, to: C, rate: lambda_C}
      - {from: degraded, to: good, rate: mu_T}
      - {from: ID, to: good, rate: mu}
      - {from: NF, to: good, rate: mu}
      - {from: D, to: good, rate: mu}
      - {from: FI, to: good, rate: mu}
      - {from: L, to: good, rate: mu}
      - {from: AA1, to: good, rate: mu}
      - {from: AA2, to: good, rate: mu}
      - {from: ED, to: good, rate: mu}
      - {from: C, to: good, rate: mu}
    measures:
      A:          {probability_in: &working [good, degraded], at: t}
      A_1:        {probability_in: *working, at: 1}
      A_2:        {probability_in: *working, at: 2}
      A_5:        {probability_in: *working, at: 5}
      A_long_run: {probability_in: *working}
      uptime:     {time_in: *working, by: 10}
      MTTF:       {mean_time_to: [ID, NF, D, FI, L, AA1, AA2, ED, C]}

derived:
  profit: uptime - 10 * C2           # over ten units of time

events:
  shortfall: profit < 2

steps:
  bands:     {method: monte_carlo, size: 20000}
  drivers:   {method: sobol, size: 4096, outputs: [MTTF, A_long_run, A]}
  shortfall: {method: subset_simulation, event: shortfall, size: 4000}
