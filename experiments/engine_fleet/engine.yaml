# An engine file: the engine, its parts, an operator, the maintenance policy and the costs.
# Put your own numbers in a copy, and name it with `engine:`. Keys: docs/aircraft/engine-file.md.
#
# ASSUMED DATA. Only the four values marked ICAO are real. The rest are plausible in size, and the
# lives were chosen to show the behaviour that the paper describes. They describe no real engine.
format: 1
name: An assumed turbofan of the CFM56-3 class
assumed: true
cycles: 70000

cycle:
  thrust: 89410            # N     ICAO engine emissions databank, CFM56-3-B1, take-off
  pressure_ratio: 22.44    #       ICAO
  fuel_flow: 0.946         # kg/s  ICAO
  bypass_ratio: 5.1        #       ICAO
  tet: 1600                # K
  jet_velocity_ratio: 0.75
  booster_pressure_ratio: 2.1
  lp_speed: 4850           # rpm
  hp_speed: 14100          # rpm
  flat_rating: 15          # K above ISA
  cooling_air: 0.16
  fan:     {efficiency: 0.88, flow_exponent: 1.0, work_exponent: 2, slope: 1.5}
  booster: {efficiency: 0.87, flow_exponent: 1.5, work_exponent: 2, slope: 1.5}
  hpc:     {efficiency: 0.85, flow_exponent: 3.0, work_exponent: 3, slope: 4.0}
  hpt_efficiency: 0.88
  lpt_efficiency: 0.90

# A new engine uses one reference cycle of every life on this flight.
reference:
  temperature: 288.15      # K
  altitude: 0              # m
  derate: 0.10
  flight_time: 1.4         # h
  particles: 0.00005       # g/m3
  salt: 0.000005           # g/m3

operator:
  temperature: 288.15
  temperature_std: 8
  altitude: 250
  altitude_cov: 1.0
  derate: 0.10
  derate_spread: 0.05
  flight_time: 1.4
  flight_time_cov: 0.3
  particles: 0.00005
  particles_cov: 1.5
  salt: 0.000005
  cycles_per_year: 2400

# On condition: there is no `overhaul_interval`.
maintenance:
  minimum_build_life: 7000
  egt_margin: 42           # K     of a new engine, on a hot day
  tet_margin: 70           # K
  speed_margin: 0.03
  build_margin: 0.6
  shutdown_chance: 0.15
  delay_chance: 0.7

costs:
  currency: EUR
  visit_cost: 180000
  unscheduled_cost: 120000
  price_per_flight_hour: 0
  interest_rate: 0.07
  modules: {fan: 30000, booster: 35000, hpc: 90000, combustor: 30000, hpt: 70000, lpt: 70000}

inspections:
  hot_section: {interval: 400, cost: 2500}
  compressor:  {interval: 3000, cost: 4000}

random_events:
  bird_strike:    {chance: 3.0e-6, part: fan_blade, cost: 60000}
  foreign_object: {chance: 2.0e-6, part: hpc_blade, cost: 40000}
  oil_system:     {chance: 1.5e-6, cost: 80000}

materials:                 # K, MPa, MPa
  titanium:
    temperature:      [220, 300, 450, 600, 750]
    tensile_strength: [1080, 980, 820, 710, 620]
    modulus:          [118000, 114000, 106000, 97000, 88000]
    ductility: 0.45
  disc_alloy:
    temperature:      [300, 700, 850, 950, 1050]
    tensile_strength: [1400, 1290, 1230, 1100, 850]
    modulus:          [200000, 178000, 168000, 160000, 151000]
    ductility: 0.3
  blade_alloy:
    temperature:      [300, 900, 1050, 1150, 1250, 1400]
    tensile_strength: [1050, 1030, 960, 760, 500, 220]
    modulus:          [205000, 172000, 161000, 152000, 141000, 120000]
    ductility: 0.12

# Lives are Weibull scales for one piece, in reference cycles; life limits are real cycles.
# Prices and repair costs are for the whole set.
# Oxide grows with the square root of hot time and flakes off on cooling: `time_exponent: 0.5`.
parts:
  fan_blade:
    module: fan
    count: 38
    gas: T2
    material: titanium
    price: 600000
    repair_cost: 60000
    repair_effectiveness: 0.95
    failure_cost: 500000
    soft_life: 25000
    erosion: {repair: 40000, replacement: 130000, failure: 300000, shape: 5, velocity_exponent: 2.3}
    fatigue: {replacement: 120000, failure: 300000, shape: 5, stress: 420, notch_factor: 2.2}
  fan_disc:
    module: fan
    gas: T2
    material: titanium
    price: 260000
    failure_cost: 3000000
    life_limit: 30000
    fatigue: {replacement: 120000, failure: 300000, shape: 5, stress: 480, notch_factor: 2.0}
  booster_blade:
    module: booster
    count: 68
    gas: T25
    price: 160000
    repair_cost: 35000
    repair_effectiveness: 0.9
    failure_cost: 250000
    inspection: compressor
    detection: 0.6
    erosion: {repair: 30000, replacement: 65000, failure: 100000, shape: 6, safety_margin: 2500, velocity_exponent: 2.3}
  booster_spool:
    module: booster
    gas: T25
    material: titanium
    price: 200000
    failure_cost: 2000000
    life_limit: 30000
    fatigue: {replacement: 120000, failure: 300000, shape: 5, stress: 400, notch_factor: 2.2}
  hpc_blade:
    module: hpc
    count: 60
    gas: T25
    material: titanium
    price: 380000
    repair_cost: 90000
    repair_effectiveness: 0.9
    failure_cost: 450000
    inspection: compressor
    detection: 0.6
    erosion: {repair: 20000, replacement: 36000, failure: 56000, shape: 6, safety_margin: 2500, velocity_exponent: 2.5}
    fatigue: {replacement: 90000, failure: 200000, shape: 5, stress: 380, notch_factor: 2.2}
  hpc_vane:
    module: hpc
    count: 80
    gas: T3
    price: 220000
    repair_cost: 55000
    repair_effectiveness: 0.9
    failure_cost: 300000
    erosion: {repair: 26000, replacement: 48000, failure: 80000, shape: 6, velocity_exponent: 2.5}
  hpc_spool:
    module: hpc
    gas: T3
    material: disc_alloy
    price: 520000
    failure_cost: 3000000
    life_limit: 20000
    fatigue: {replacement: 100000, failure: 250000, shape: 5, stress: 620, notch_factor: 2.0}
  combustor_liner:
    module: combustor
    count: 2
    gas: TET
    cooling: 0.55
    price: 280000
    repair_cost: 70000
    repair_effectiveness: 0.85
    failure_cost: 250000
    soft_life: 14000
    inspection: hot_section
    oxidation: {repair: 14000, replacement: 32000, failure: 48000, shape: 5, safety_margin: 2500, activation_temperature: 16000, time_exponent: 0.5}
    blocked_cooling: {repair: 30000, failure: 150000, shape: 5, safety_margin: 2500, activation_temperature: 4000, cooling_loss: 0.005}
  hpt_vane:
    module: hpt
    count: 23
    gas: TET
    cooling: 0.5
    price: 620000
    repair_cost: 160000
    repair_effectiveness: 0.85
    failure_cost: 400000
    inspection: hot_section
    oxidation: {repair: 17000, replacement: 30000, failure: 56000, shape: 5, safety_margin: 2500, activation_temperature: 20000, time_exponent: 0.5}
    corrosion: {repair: 35000, replacement: 65000, failure: 120000, shape: 5, safety_margin: 2500, peak_temperature: 1150, width: 90, time_exponent: 0.5}
    blocked_cooling: {repair: 30000, failure: 160000, shape: 5, safety_margin: 2500, activation_temperature: 4000, cooling_loss: 0.008}
  hpt_blade:
    module: hpt
    count: 72
    gas: TET
    cooling: 0.53
    material: blade_alloy
    price: 720000
    repair_cost: 170000
    repair_effectiveness: 0.85
    failure_cost: 700000
    inspection: hot_section
    detection: 0.8
    oxidation: {repair: 18000, replacement: 36000, failure: 66000, shape: 6, safety_margin: 2500, activation_temperature: 20000, time_exponent: 0.5}
    creep: {replacement: 600000, failure: 1100000, shape: 6, safety_margin: 30000, rupture_hours: 3000, larson_miller_slope: 5500, time_exponent: 0.3}
    fatigue: {replacement: 400000, failure: 750000, shape: 6, safety_margin: 20000, stress: 300, notch_factor: 2.0}
    blocked_cooling: {repair: 30000, failure: 180000, shape: 6, safety_margin: 2500, activation_temperature: 4000, cooling_loss: 0.008}
  hpt_shroud:
    module: hpt
    count: 46
    gas: TET
    cooling: 0.52
    price: 150000
    repair_cost: 50000
    repair_effectiveness: 0.9
    failure_cost: 150000
    inspection: hot_section
    oxidation: {repair: 16000, replacement: 34000, failure: 75000, shape: 5, safety_margin: 2500, activation_temperature: 18000, time_exponent: 0.5}
  hpt_disc:
    module: hpt
    gas: TET
    cooling: 0.88
    material: disc_alloy
    price: 420000
    failure_cost: 4000000
    life_limit: 15000
    fatigue: {replacement: 80000, failure: 200000, shape: 5, stress: 680, notch_factor: 2.0}
    creep: {failure: 6000000, shape: 5, rupture_hours: 100000, larson_miller_slope: 7000, time_exponent: 0.3}
  lpt_vane:
    module: lpt
    count: 28
    gas: T45
    price: 320000
    repair_cost: 80000
    repair_effectiveness: 0.85
    failure_cost: 250000
    inspection: hot_section
    detection: 0.7
    oxidation: {repair: 35000, replacement: 65000, failure: 120000, shape: 5, safety_margin: 2500, activation_temperature: 16000, time_exponent: 0.5}
    corrosion: {repair: 30000, replacement: 55000, failure: 100000, shape: 5, safety_margin: 2500, peak_temperature: 1150, width: 90, time_exponent: 0.5}
  lpt_blade:
    module: lpt
    count: 120
    gas: T45
    cooling: 0.15
    price: 420000
    repair_cost: 90000
    repair_effectiveness: 0.9
    failure_cost: 500000
    creep: {replacement: 1500000, failure: 4500000, shape: 5, rupture_hours: 20000, larson_miller_slope: 4000, time_exponent: 0.3}
    corrosion: {repair: 35000, replacement: 65000, failure: 100000, shape: 4, peak_temperature: 1000, width: 90, time_exponent: 0.5}
  lpt_disc:
    module: lpt
    gas: T5
    cooling: 0.4
    material: disc_alloy
    price: 480000
    failure_cost: 3000000
    life_limit: 25000
    fatigue: {replacement: 120000, failure: 300000, shape: 5, stress: 560, notch_factor: 2.0}

# Clearances and chord loss are in mm, roughness in µm. Efficiency and flow are per unit.
features:
  fan_roughness:      {part: fan_blade, follows: erosion, wear: 0.05, run_in: 0.4, run_in_cycles: 3000, production_std: 0.1, restored: 0.9, efficiency: -0.005, flow: -0.005}
  booster_clearance:  {part: booster_blade, follows: erosion, wear: 0.012, production_std: 0.03, assembly_std: 0.03, restored: 0.85, efficiency: -0.02, flow: -0.025}
  hpc_clearance:      {part: hpc_blade, wear: 0.016, run_in: 0.08, production_std: 0.02, assembly_std: 0.025, restored: 0.9, efficiency: -0.04, flow: -0.05}
  hpc_chord_loss:     {part: hpc_blade, follows: erosion, wear: 0.02, production_std: 0.03, restored: 0.8, efficiency: -0.01, flow: -0.015}
  hpc_roughness:      {part: hpc_vane, follows: erosion, wear: 0.04, run_in: 0.3, run_in_cycles: 3000, production_std: 0.08, restored: 0.9, efficiency: -0.004, flow: -0.004}
  hpt_throat:         {part: hpt_vane, follows: oxidation, wear: 0.004, production_std: 0.02, restored: 0.85, efficiency: -0.02, flow: 0.06}
  hpt_tip_loss:       {part: hpt_blade, follows: oxidation, wear: 0.012, production_std: 0.02, restored: 0.9, efficiency: -0.03, flow: 0.01}
  hpt_clearance:      {part: hpt_shroud, wear: 0.018, run_in: 0.15, run_in_cycles: 700, production_std: 0.02, assembly_std: 0.04, restored: 0.95, efficiency: -0.03, flow: 0.01}
  lpt_seal_clearance: {part: lpt_blade, wear: 0.015, run_in: 0.15, production_std: 0.05, assembly_std: 0.06, restored: 0.85, efficiency: -0.01, flow: 0.004}
