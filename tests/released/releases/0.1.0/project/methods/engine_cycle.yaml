inputs: {temperature: 290}
model: {builtin: engine_cycle}
steps:
  outputs: {method: evaluate}
