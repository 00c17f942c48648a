"""Speed and memory beside the peers, measured in one run. Run `make bench` on an idle machine."""
