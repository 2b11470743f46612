# The net present value of a longer-lived turbine disc: break-even and optimum (Figure 10)
#
# The figures are those of Müller et al. (docs/aircraft/engine.md). All numbers here are assumed.
name: engine-redesign
seed: 1

steps:
  redesign:
    method: fleet_simulation
    engines: 60
    over:
      hpt_disc_life_factor: [1, 1.05, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 2]
    # Development and certification, shared among 400 engines: a fixed sum, and one that grows
    # progressively with the life gained.
    investment: where(hpt_disc_life_factor > 1, 1e8 + 4e8 * (hpt_disc_life_factor - 1)**3, 0) / 400
