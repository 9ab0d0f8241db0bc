"""NWB files of spikes, written by pynwb."""

import datetime

import pynwb


def series(name, data, unit="n/a", **timing):
    return pynwb.TimeSeries(name=name, data=data, unit=unit, **timing)


def write_session(path, units=(), acquisition=(), analysis=(), **modules):
    """A unit is a row of the units table. Every other argument names a processing module, and lists its parts."""
    file = pynwb.NWBFile("reaching", "1", datetime.datetime(2020, 1, 1, tzinfo=datetime.timezone.utc))
    for column in {column for row in units for column in row} - {"spike_times"}:
        file.add_unit_column(column, column)
    for row in units:
        file.add_unit(**row)
    for each in acquisition:
        file.add_acquisition(each)
    for each in analysis:
        file.add_analysis(each)
    for name, parts in modules.items():
        file.create_processing_module(name, name).add(parts(file) if callable(parts) else parts)
    with pynwb.NWBHDF5IO(path, "w") as out:
        out.write(file)
    return path
