"""A reconstructed volume in HDF5."""

import json
from pathlib import Path

import numpy as np

from tomorecon.io import hdf5
from tomorecon.io.records import VolumeRecord


def write(path: Path, record: VolumeRecord) -> None:
    """Store the volume, its history, and all that is needed to repeat the run."""
    result = record.result
    run = {
        "method": result.method,
        "options": json.dumps(dict(result.options)),
        "corrections": json.dumps(record.corrections) if record.corrections else None,
        "device": record.device,
        "projector": record.projector,
        "stop_reason": str(result.stop_reason),
    }
    with hdf5.create(path, record.geometry, record.grid) as file:
        hdf5.put_volume(file, "volume", result.volume, record.grid)
        if record.energy_kev is not None:
            file["volume"].attrs["energy_kev"] = record.energy_kev
        hdf5.put_settings(file, "run", run)
        source = {k: json.dumps(v) if isinstance(v, dict) else v for k, v in record.source.items()}
        hdf5.put_settings(file, "input", source)
        history = file.create_group("history")
        for name, values in result.history.items():
            history[name] = np.asarray(values)
