# Another way to write parts=[proposal]. training/upgrades.py reads the mark below.
defaults:
  - /parts/proposal@_global_.parts
  - _self_

proposal:
  listed_as_study: true
