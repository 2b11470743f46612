format: 1
name: python
inputs: {load: 10, span: 4}
model: {python: beam.py:sag, outputs: [sag, moment], version: 2.10}
steps:
  grid: {method: evaluate, over: {load: [8, 10.1, 12], span: [4, 5]}}
