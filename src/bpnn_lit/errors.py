"""The errors that are the user's to mend. Commands print these as one message, with no traceback."""


class BPNNError(Exception):
    """Base of every error that this package raises on purpose."""


class GraphError(BPNNError, ValueError):
    """The arguments do not describe a factor graph."""


class FormatError(BPNNError, ValueError):
    """A file cannot be read as what it should be."""


class LimitError(BPNNError):
    """An input is larger than a stated limit."""


class ConfigError(BPNNError, ValueError):
    """A setting, or a combination of settings, is not valid."""


class UnsupportedGraphError(BPNNError):
    """This model or method cannot run on this graph."""


class SolverTimeoutError(BPNNError):
    """A solver did not finish in the time that it was given."""


class StoppedError(BPNNError):
    """The work was told to stop before it had reached this graph."""
