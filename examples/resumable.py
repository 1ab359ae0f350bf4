"""A loop over seeds that a broken run can resume, which the Monte Carlo scripts here share."""

import json
import sys
from pathlib import Path


def for_each_seed(function, settings, seeds, checkpoint=None):
    """Return `function(*settings, seed)` for each seed.

    `checkpoint` names a JSON file that keeps each result under its function, settings and seed, so
    that none is computed twice. Delete the file after you edit the script.
    """
    path = Path(checkpoint).expanduser() if checkpoint else None
    kept = _read(path) if path and path.exists() else {}
    results = []
    for seed in seeds:
        key = f"{function.__name__}{(*settings, seed)}"
        if key not in kept:
            kept[key] = function(*settings, seed)
            if path:
                _write(path, kept)
        results.append(kept[key])
        if sys.stderr.isatty():
            end = "\n" if len(results) == len(seeds) else ""
            print(f"\r{len(results)} of {len(seeds)} seeds", end=end, file=sys.stderr, flush=True)
    return results


def _read(path):
    try:
        kept = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        kept = None
    if not isinstance(kept, dict):
        sys.exit(f"{path} is not a checkpoint of these scripts. Name another file.")
    return kept


def _write(path, kept):
    """Write beside the file and then rename, so that an interruption leaves it whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.part")
    draft.write_text(json.dumps(kept, default=lambda number: number.item()), encoding="utf-8")
    draft.replace(path)
