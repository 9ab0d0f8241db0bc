"""Saves what a model file makes of a recording: the front end's currents, their integers, and every decision."""

import json
import sys

import numpy as np

import corticube
from corticube.decoding.decision import as_row
from corticube.decoding.decoder import model_of
from corticube.decoding.runtime import sense

if __name__ == "__main__":
    path, source, options, out = sys.argv[1:]
    decoder = corticube.load(path)
    model, recording, found = model_of(decoder), corticube.read(source, **json.loads(options)), {}
    for name, member in model.members.items():
        currents = found[f"currents_{name}"] = np.concatenate([each for each, _ in sense(model, member, recording)])
        found[f"integers_{name}"] = member.compiled.network.cube.encode(currents)
    # JSON writes a float with all its digits.
    decisions = [json.dumps(as_row(each)) for each in decoder.run(recording)]
    np.savez(out, decisions=decisions, numpy=np.__version__, **found)
