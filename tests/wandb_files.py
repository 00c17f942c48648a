"""Reads the file that an offline W&B run leaves for `wandb sync`: protobuf records in a LevelDB log."""

import json
import struct
from dataclasses import dataclass, field
from pathlib import Path

from wandb.proto.wandb_internal_pb2 import Record

BLOCK, HEADER, WHOLE, LAST = 32768, 7, 1, 4


@dataclass
class OfflineRun:
    folder: Path
    id: str = ""
    name: str = ""
    group: str = ""
    exit_code: int | None = None
    config: dict = field(default_factory=dict)
    summary: dict = field(default_factory=dict)
    history: list = field(default_factory=list)
    artifacts: list = field(default_factory=list)
    files: list = field(default_factory=list)


def records(path):
    content = path.read_bytes()
    assert content.startswith(b":W&B")
    at, pieces = HEADER, b""
    while at + HEADER <= len(content):
        if (room := BLOCK - at % BLOCK) < HEADER:
            at += room
            continue
        _, length, kind = struct.unpack_from("<IHB", content, at)
        pieces += content[at + HEADER : at + HEADER + length]
        at += HEADER + length
        if kind in (WHOLE, LAST):
            yield Record.FromString(pieces)
            pieces = b""


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def offline_runs(folder):
    runs = []
    for path in sorted(Path(folder).rglob("offline-run-*/*.wandb")):
        run = OfflineRun(path.parent)
        for record in records(path):
            kind = record.WhichOneof("record_type")
            if kind == "run":
                run.id, run.name, run.group = record.run.run_id, record.run.display_name, record.run.run_group
                run.config |= values(record.run.config.update)
            elif kind == "summary":
                run.summary |= values(record.summary.update)
            elif kind == "history":
                run.history.append(values(record.history.item))
            elif kind == "artifact":
                run.artifacts.append(record.artifact)
            elif kind == "files":
                run.files += [item.path for item in record.files.files]
            elif kind == "exit":
                run.exit_code = record.exit.exit_code
        runs.append(run)
    return runs
