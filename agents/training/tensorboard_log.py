"""Scalars for TensorBoard. They are written at once, so a full disk is an error like any other."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tensorboard.compat.proto import event_pb2, summary_pb2
from tensorboard.summary.writer.record_writer import RecordWriter

from relay_agents.storage import writing_to


class TensorboardLog:
    """An event file. Unlike torch's `SummaryWriter`, it needs no background thread."""

    def __init__(self, folder: Path, first_step: int) -> None:
        """A resumed run gives its `first_step`, from which TensorBoard drops older entries."""
        self._path = folder / f"events.out.tfevents.{time.time():.6f}.relay-env"
        self._waiting: list[dict[str, Any]] = [{"file_version": "brain.Event:2"}]
        if first_step:
            start = event_pb2.SessionLog(status=event_pb2.SessionLog.START)
            self._waiting.append({"step": first_step, "session_log": start})

    def add(self, step: int, scalars: Mapping[str, float]) -> None:
        values = [{"tag": name, "simple_value": float(value)} for name, value in scalars.items()]
        self._waiting.append({"step": step, "summary": summary_pb2.Summary(value=values)})
        with writing_to(self._path):
            self._path.parent.mkdir(exist_ok=True)
            with self._path.open("ab") as file:
                for fields in self._waiting:
                    event = event_pb2.Event(wall_time=time.time(), **fields)
                    RecordWriter(file).write(event.SerializeToString())
        self._waiting.clear()
