"""What a run can measure besides its own error: `baselines=[…]` and `studies=[…]`."""
