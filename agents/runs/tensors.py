"""Safetensors files with a checksum, since a flipped bit in a weight would otherwise load."""

import hashlib
import json
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch

from relay_agents.runs.manifest import damaged

_LENGTH_BYTES = 8  # a file starts with the length of its JSON header
Tensors = dict[str, torch.Tensor]


def tensor_bytes(tensors: Tensors, details: dict[str, Any]) -> bytes:
    """The contents of a file with these tensors, and `details` as JSON."""
    tensors = {name: tensor.detach().clone().contiguous() for name, tensor in tensors.items()}
    text = json.dumps(details)
    metadata = {"details": text, "sha256": _checksum(tensors, text)}
    return safetensors.torch.save(tensors, metadata)


def read_tensors(path: Path) -> tuple[Tensors, dict[str, Any]]:
    """The tensors and the details that `tensor_bytes` stored. Refuses a damaged file."""
    try:
        data = path.read_bytes()  # read only once, since a training may replace the file meanwhile
        tensors = safetensors.torch.load(data)
        header = data[_LENGTH_BYTES:][: int.from_bytes(data[:_LENGTH_BYTES], "little")]
        metadata = json.loads(header).get("__metadata__") or {}
    except (OSError, safetensors.SafetensorError) as error:
        raise damaged(path.parent, path.name, error) from error
    if metadata.get("sha256") != _checksum(tensors, metadata.get("details", "")):
        raise damaged(path.parent, path.name, "its checksum does not match")
    return tensors, json.loads(metadata["details"])


def load_weights(module: torch.nn.Module, tensors: Tensors, path: Path) -> None:
    try:
        module.load_state_dict(tensors)
    except RuntimeError as error:
        raise damaged(path.parent, path.name, "it does not fit the manifest's recipe") from error


def _checksum(tensors: Tensors, details: str) -> str:
    digest = hashlib.sha256(details.encode())
    for name in sorted(tensors):
        flat = tensors[name].reshape(-1)
        data = flat.view(torch.uint8).numpy().tobytes() if len(flat) else b""
        digest.update(name.encode() + data)
    return digest.hexdigest()
