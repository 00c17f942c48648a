# @package _global_
model:
  name: attention
  layer:
    _target_: attention.AttentionLayer
    hidden: 8
    damping: ${model.damping}
