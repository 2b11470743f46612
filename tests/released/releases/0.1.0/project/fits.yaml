name: fits
seed: 1
inputs:
  load: {distribution: gumbel, mean: 10, cov: 0.15, unit: kN}
  span: {distribution: normal, mean: 4, std: 0.1, unit: m}
model:
  formula: {sag: load * span**3 / 48}
events:
  sags: sag > 20
steps:
  doe:       {method: design, size: 14}
  quadratic: {method: quadratic, data: doe}
  gp:        {method: gp, data: doe}
  pce:       {method: pce, data: doe}
  best:      {method: best_surrogate, data: doe}
  risk:      {method: subset_simulation, event: sags, using: gp, size: 200}
  drivers:   {method: sobol, using: pce, size: 64}
