# The rows of Selective Sensor Fusion's Tables 1 and 2. `--set data.degrade=[all]` picks a column.
format_version: 1
recipe: selective_paper
variants:
  vision only: {network: {inputs: vision, fusion: direct}}
  direct: {network: {fusion: direct}}
  soft: {}
  hard: {network: {fusion: hard}}
