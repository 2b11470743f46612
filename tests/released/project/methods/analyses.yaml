inputs:
  R: {distribution: normal, mean: 6, std: 1}
  S: {distribution: normal, mean: 2, std: 1}
model:
  formula: {g: R - S - 0.02 * S**2}
events:
  fails: g <= 0
steps:
  design:              {method: design, size: 16}
  fraction:            {method: design, kind: factorial, resolution: 3}
  table:               {method: table, file: runs.csv}
  quadratic:           {method: quadratic, data: design, test: fraction}
  gp:                  {method: gp, data: design, test: fraction}
  pce:                 {method: pce, data: design, test: fraction}
  best_surrogate:      {method: best_surrogate, data: design, candidates: [quadratic]}
  monte_carlo:         {method: monte_carlo, event: g <= 2, size: 2000}
  subset_simulation:   {method: subset_simulation, event: fails, size: 1000}
  importance_sampling: {method: importance_sampling, event: fails}
  form:                {method: form, event: fails, sorm: true}
  verified:            {method: form, event: fails, using: quadratic, verify: 40}
  active_learning:     {method: active_learning, event: fails, budget: 60}
  failure_probability: {method: failure_probability, event: fails, budget: 30000}
  sample:              {method: design, kind: random, size: 200}
  given_data:          {method: given_data, data: sample}
  sobol:               {method: sobol, size: 64, second_order: true}
  shapley:             {method: shapley, size: 256}
  morris:              {method: morris}
  evaluate:            {method: evaluate, derivatives: [R]}
  solve:               {method: solve, for: R, equals: 0, between: [0, 5]}
