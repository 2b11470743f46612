inputs: {T0: 600}
model: {builtin: bleed_air}
steps:
  outputs: {method: evaluate}
