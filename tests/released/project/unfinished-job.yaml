name: unfinished-job
inputs: {load: 10, span: 2}
model: {registered: beam}
steps:
  first: {method: evaluate, over: {load: [9, 10]}}
  held:  {method: evaluate, at: {load: 13}}
