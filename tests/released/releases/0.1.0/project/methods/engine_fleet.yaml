inputs: {derate: 0.1}
model: {builtin: engine_fleet, options: {engines: 4, cycles: 25000}}
steps:
  outputs: {method: evaluate}
