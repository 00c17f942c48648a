"""The subcommands of `bpnn`. Each has a SUMMARY, `add_arguments(parser)` and `run(arguments) -> status`."""
