# DVLO's Tables 6 and 7.
format_version: 1
recipe: dvlo_paper
variants:
  clustering and global: {}
  clustering alone: {network: {global_fuser: false}}
  global alone: {network: {local_fuser: none}}
  attention and global: {network: {local_fuser: attention}}
  convolution and global: {network: {local_fuser: convolution}}
