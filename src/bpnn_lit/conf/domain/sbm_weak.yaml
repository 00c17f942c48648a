# Communities so weak that BP errs however the node is clamped.
defaults:
  - sbm
  - _self_

within: 0.7
between: 0.3
