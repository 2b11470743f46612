# CalculiX (ccx): a steel strip sags under its own weight; blocks of a .dat file are read
#
# Install the solver first, as with `apt install calculix-ccx`. `uq try calculix.yaml` shows one run.
# Beam theory gives sag = 1.5 density g span^4 / (modulus depth^2). Every value is assumed.
name: calculix
description: A cantilever strip under its own weight, solved by CalculiX. Every value is assumed.
seed: 1

inputs:
  density: {distribution: lognormal, mean: 7.85e-9, cov: 0.015, unit: t/mm3}
  modulus: {distribution: lognormal, mean: 205000, cov: 0.04, unit: MPa}
  depth:   {distribution: lognormal, mean: 12, cov: 0.025, unit: mm}
  span: 1200

model:
  command: [ccx, calculix/strip]
  templates: [calculix/strip.inp.template]
  outputs:
    sag:    {file: calculix/strip.dat, block: displacements, column: vy, take: max_abs, unit: mm}
    energy: {file: calculix/strip.dat, block: total internal energy, column: 1, unit: mJ}
  timeout: 60

events:
  sags: sag > 10

steps:
  nominal: {method: evaluate}
  risk: {method: failure_probability, event: sags, budget: 100}
