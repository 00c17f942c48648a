# Another way to write parts=[fusion]. training/upgrades.py reads the mark below.
defaults:
  - /parts/fusion@_global_.parts
  - _self_

fusion:
  listed_as_study: true
