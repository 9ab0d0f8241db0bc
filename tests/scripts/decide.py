"""Saves what a model file makes of a recording: the front end's currents, their integers, and every decision."""

import json
import sys

import numpy as np

import corticube
from corticube.decoding.decision import as_row
from corticube.decoding.decoder import snapshot_of
from corticube.decoding.runtime import run_frontend

if __name__ == "__main__":
    path, source, options, out = sys.argv[1:]
    decoder = corticube.load(path)
    model, recording, found = snapshot_of(decoder), corticube.read(source, **json.loads(options)), {}
    for name, member in model.members.items():
        currents = found[f"currents_{name}"] = np.concatenate(
            [each for each, _ in run_frontend(model, member, recording)]
        )
        found[f"integers_{name}"] = member.compiled.network.cube.encode(currents)
    # JSON writes a float with all its digits.
    decisions = [json.dumps(as_row(each)) for each in decoder.run(recording)]
    np.savez(out, decisions=decisions, numpy=np.__version__, **found)
