# No schema of this file is published, so one entry has every key and the other the fewest.
format: 1
models:
  beam:
    description: A simply supported beam
    inputs: [load, span]
    model: {python: beam.py:sag, outputs: [sag, moment]}
  solver:
    inputs: [load, span]
    model: {command: [./solver], templates: [deck.txt.template], outputs: {moment: {pattern: MOMENT}}}
