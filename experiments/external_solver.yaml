# An external solver as the model: an input template, results read from its printout, failed runs
#
# solver.py stands in for your program. It refuses air below 260 K, to show what becomes of failed
# runs: the last step makes one. Any that `risk` meets are counted, and its interval allows for them.
# Every value is assumed.
name: external-solver
description: A cooling fin, solved by an external program. Every value is assumed.
seed: 1

inputs:
  power:        {distribution: normal, mean: 2.0, cov: 0.08, unit: W}
  conductivity: {distribution: normal, mean: 200, cov: 0.05, unit: W/(m K)}
  convection:   {distribution: lognormal, mean: 45, cov: 0.12, unit: W/(m2 K)}
  air:          {distribution: normal, mean: 295, std: 8, unit: K}

model:
  command: [python3, external_solver/solver.py, external_solver/fin.inp]
  templates: [external_solver/fin.inp.template]
  outputs:
    T_base: {pattern: BASE TEMPERATURE, unit: K}
    T_tip:  {file: profile.csv, column: temperature, take: last, unit: K}
  timeout: 60

events:
  too_hot: T_base > 385

steps:
  # The budget is the most runs of the model. The step chooses its method, and says why.
  risk: {method: failure_probability, event: too_hot, budget: 200}
  cold_day: {method: evaluate, at: {air: 250}}
