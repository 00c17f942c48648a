"""The anytime counter behind `estimate`. docs/counter.md describes it, and `schedule.py` is the way in."""
