"""Any folder of supported files."""

from collections.abc import Sequence

from bpnn_lit.domains.base import GraphDataModule
from bpnn_lit.domains.example import Example
from bpnn_lit.domains.folders import read_folder
from bpnn_lit.domains.pool import Entry, Splitter
from bpnn_lit.domains.settings import check_choice, check_number
from bpnn_lit.errors import ConfigError


class FilesDomain(GraphDataModule):
    """The graphs under `root`, with its manifest's labels, or with exact ones if it has no manifest.

    With `split="test"` every graph is a test graph, whatever the manifest says.
    """

    def __init__(
        self,
        root: str | None = None,
        families: Sequence[str] | str | None = None,
        task: str | None = None,
        split: str = "random",
        val_fraction: float = 0.3,
        seed: int = 0,
        label_timeout: float | None = 60,
        label_workers: int | None = None,
        estimates_within: float = 0.1,
    ) -> None:
        super().__init__()
        check_choice("domain.task", task, (None, "mc", "wmc"))
        if isinstance(families, str) or not isinstance(families, Sequence | None):
            families = [families]
        # YAML reads a name such as 90 as a number.
        self.families = list(dict.fromkeys(map(str, families or ())))
        self.root = None if root is None else str(root)
        check_choice("domain.split", split, ("random", "easy_hard", "test"))
        self.task, self.only_test = task, split == "test"
        self.splitter = Splitter("random" if self.only_test else split, val_fraction, seed)
        self.label_timeout, self.label_workers = label_timeout, label_workers
        check_number("domain.estimates_within", estimates_within, least=0)
        self.estimates_within = estimates_within

    def entries(self) -> list[Entry]:
        if self.root is None:
            raise ConfigError("domain=files needs a folder: add domain.root=FOLDER")
        return read_folder(
            self.root, self.families, self.task, self.label_timeout, self.label_workers, self.estimates_within
        )

    def load(self) -> list[Example]:
        if not self.only_test:
            return self.splitter.examples(self.entries())
        return [entry.example("test") for entry in self.entries() if entry.ln_z is not None]
