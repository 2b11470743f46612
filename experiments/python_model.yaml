# Your own Python function as the model: how often a tapered cantilever bends too far
#
# Each run is stored as it ends, so running this again costs no model run. Every value is assumed.
name: python-model
description: A tapered cantilever. Every value is assumed.
seed: 1

inputs:
  load:    {distribution: gumbel, mean: 2000, cov: 0.15, unit: N}
  modulus: {distribution: lognormal, mean: 2.1e11, cov: 0.05, unit: Pa}
  width:   {distribution: normal, mean: 0.05, cov: 0.02, unit: m}
  depth:   {distribution: normal, mean: 0.10, cov: 0.02, unit: m}
  length:  2.0

model:
  python: python_model/beam.py:cantilever
  outputs:
    deflection: {unit: m}
    stress: {unit: Pa}
  timeout: 60

events:
  too_flexible: deflection > 0.0185

steps:
  # The budget is the most runs of the model. The step chooses its method, and says why.
  risk: {method: failure_probability, event: too_flexible, budget: 200}
