# ngspice: a filter overshoots after a step; a printed table is read across its pages
#
# Install the solver first, as with `apt install ngspice`. `uq try ngspice.yaml` shows one run.
# The peak is 5 (1 + exp(-pi z / sqrt(1 - z^2))) with z = R/2 sqrt(C/L). Every value is assumed.
name: ngspice
description: The step response of a series RLC filter, solved by ngspice. Every value is assumed.
seed: 1

inputs:
  R: {distribution: lognormal, mean: 33, cov: 0.03, unit: ohm}
  L: {distribution: lognormal, mean: 4.7e-3, cov: 0.08, unit: H}
  C: {distribution: lognormal, mean: 2.2e-6, cov: 0.08, unit: F}

model:
  command: [ngspice, -b, ngspice/filter.cir]
  templates: [ngspice/filter.cir.template]
  outputs:
    peak:    {column: v(out), take: max, unit: V}
    early:   {column: v(out), at: 1.5e-4, unit: V}
    average: {column: v(out), take: time_mean, unit: V}
    charge:  {column: "vsense#branch", take: integral, unit: C}
  timeout: 60

events:
  overshoots: peak > 6.95

steps:
  nominal: {method: evaluate}
  risk: {method: failure_probability, event: overshoots, budget: 100}
