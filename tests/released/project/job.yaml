name: job
inputs:
  load: {distribution: uniform, low: 9, high: 12}
  span: {distribution: uniform, low: 3, high: 4}
model: {registered: beam}
steps:
  doe: {method: design, kind: factorial, levels: 3}
  fit: {method: quadratic, data: doe}
