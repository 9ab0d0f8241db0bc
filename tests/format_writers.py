"""Small files in formats that no installed library writes, laid out as each format's readers expect."""

import struct

import h5py
import numpy as np


def cell(*members):
    array = np.empty(len(members), object)
    for number, member in enumerate(members):
        array[number] = member
    return array


def write_mat_73(path, variables):
    """MATLAB stores every array transposed, text as 16-bit codes, and a cell as references."""

    def store(group, name, value):
        if isinstance(value, dict):
            member, kind = group.create_group(name), "struct"
            for key, each in value.items():
                store(member, key, each)
        elif isinstance(value, str):
            member, kind = group.create_dataset(name, data=np.array([[ord(each)] for each in value], "u2")), "char"
        elif np.asarray(value).dtype == object:
            held, members = group.file.require_group("#refs#"), np.atleast_2d(value).T
            stored = (store(held, f"{group.name}{name}{n}".replace("/", "_"), v) for n, v in enumerate(members.flat))
            references = np.reshape([each.ref for each in stored], members.shape)
            member, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
        elif not np.size(value):
            member, kind = group.create_dataset(name, data=np.zeros(2, "u8")), "double"
            member.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            member, kind = group.create_dataset(name, data=np.atleast_2d(value).T.astype(float)), "double"
        member.attrs["MATLAB_class"] = np.bytes_(kind)
        return member

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_gdf(path, numbers, names, rate_hz, unit, events=()):
    """Version 1 for a unit in letters, and 2 for its code. `events` are a sample, a length and a code each."""
    count, length = numbers.shape
    old = isinstance(unit, str)
    header = bytearray(256)
    header[:8] = b"GDF 1.25" if old else b"GDF 2.20"
    header[184:192] = struct.pack("<q", 256 * (count + 1) if old else count + 1)
    header[236:256] = struct.pack("<qIII", 1, length, round(rate_hz), count)
    limit = "<qq" if old else "<dd"
    fields = [
        bytes(80),
        unit.encode("latin-1").ljust(8) if old else bytes(6),
        b"" if old else struct.pack("<H", unit),
        *(struct.pack("<d", bound) for bound in (-1, 1)),
        *(struct.pack(limit[:2], bound) for bound in (-1, 1)),
        bytes(80),
        struct.pack("<i", length),
        struct.pack("<i", 16),  # float32
        bytes(32),
    ]
    channels = b"".join(name.encode().ljust(16) for name in names) + b"".join(each * count for each in fields)
    starts, lengths, codes = np.array(events, int).reshape(-1, 3).T
    table = b"\3" + (
        round(rate_hz).to_bytes(3, "little") + struct.pack("<I", len(events))
        if old
        else len(events).to_bytes(3, "little") + struct.pack("<f", rate_hz)
    )
    columns = ((starts + 1, "<u4"), (codes, "<u2"), (0 * codes, "<u2"), (lengths, "<u4"))
    table += b"".join(values.astype(kind).tobytes() for values, kind in columns)
    path.write_bytes(bytes(header) + channels + numbers.astype("<f4").tobytes() + table)
    return path


def write_bci2000(path, numbers, rate_hz, parameters=(), stimulus=0, target=0):
    """`numbers` are 16-bit. The states straddle bytes, as they do in real files."""
    count, length = numbers.shape
    lines = [
        "[ State Vector Definition ] ",
        "Running 1 1 0 0",
        "StimulusCode 10 0 0 1",
        "TargetCode 8 0 1 3",
        "[ Parameter Definition ] ",
        f"Source:Signal%20Properties int SamplingRate= {rate_hz:g}Hz 256Hz 1 % // sample rate",
        *(f"Source:Signal%20Properties list {each} // a list" for each in parameters),
        "",
    ]
    rest = "".join(line + "\r\n" for line in lines)
    first = f"BCI2000V= 1.1 HeaderLen= {{:6}} SourceCh= {count} StatevectorLen= 3 DataFormat= int16\r\n"
    states = (1 + 2 * np.asarray(stimulus) + 2048 * np.asarray(target) + np.zeros(length)).astype("<u4")
    frames = np.hstack([np.ascontiguousarray(numbers.T, "<i2").view("u1"), states[:, None].view("u1")[:, :3]])
    path.write_bytes((first.format(len(first.format(0) + rest)) + rest).encode() + frames.tobytes())
    return path


def write_blackrock(path, packets, names, rate_hz, ptp=False):
    """NSx 2.3 at 0.25 uV a step, or 3.0 with stamps in ns. `packets` are a first sample and its numbers each."""
    period = round(30_000 / rate_hz)
    version, clock_hz = ((b"BRSMPGRP", 3, 0), 10**9) if ptp else ((b"NEURALCD", 2, 3), 30_000)
    content = struct.pack(
        "<8s2BI16s256s2I8HI", *version, 314 + 66 * len(names), b"", b"", period, clock_hz,
        2020, 1, 3, 1, 0, 0, 0, 0, len(names),
    )  # fmt: skip
    for number, name in enumerate(names):
        content += struct.pack(
            "<2sH16s2B4h16s2IH2IH", b"CC", number + 1, name.encode(), 1, 1, -32764, 32764, -8191, 8191, b"uV",
            300, 1, 1, 250_000, 1, 1,
        )  # fmt: skip
    for first, numbers in packets:
        content += struct.pack("<BQI" if ptp else "<B2I", 1, round(first * clock_hz / rate_hz), numbers.shape[1])
        content += numbers.T.astype("<i2").tobytes()
    path.write_bytes(content)
    return path


def write_nev(path, spikes, words=()):
    """Version 2.3. `spikes` are a tick of 30 kHz, an electrode and a unit each, and `words` a tick and a value."""
    electrodes = sorted({electrode for _, electrode, _ in spikes})
    content = struct.pack(
        "<8s2BH4I8H288xI", b"NEURALEV", 2, 3, 1, 336 + 64 * len(electrodes), 104, 30_000, 30_000,
        2020, 1, 3, 1, 0, 0, 0, 0, 2 * len(electrodes),
    )  # fmt: skip
    for each in electrodes:
        content += struct.pack("<8sH2B2H2h2BH8x", b"NEUEVWAV", each, 1, each, 250, 0, 0, -60, 2, 2, 48)
        content += struct.pack("<8sH16s6x", b"NEUEVLBL", each, f"elec{each}".encode())
    packets = [struct.pack("<IHB97x", *each) for each in spikes]
    for tick, value in reversed(words):
        place = int(np.searchsorted([each[0] for each in spikes], tick))
        packets.insert(place, struct.pack("<IHBxH94x", tick, 0, 1, value))
    path.write_bytes(content + b"".join(packets))
    return path


def write_plexon(path, spikes, analog, analog_hz, starts_s=(0,), events=None, analog_bits=12):
    """Version 106. `spikes` are as for `write_nev`, and `analog` has each channel's numbers, at 1 mV a step of 12 bits.

    `events` maps a list's name and channel to its events, which are a tick and a value each.
    """
    events = events or {}
    electrodes, counts = sorted({electrode for _, electrode, _ in spikes}), np.zeros((130, 5), "<i4")
    np.add.at(counts, tuple(np.transpose(spikes)[1:]), 1)
    content = struct.pack(
        "<4si128x14id4B3H46x", b"PLEX", 106, 30_000, len(electrodes), len(events), len(analog), 0, 0,
        2020, 1, 1, 0, 0, 0, 0, 30_000, spikes[-1][0], 1, 1, 12, analog_bits, 3000, 2048, 1000,
    ) + counts.tobytes() + bytes(4 * (650 + 512))  # fmt: skip
    for each in electrodes:
        content += struct.pack("<32s32x5i936x", f"sig{each:03}".encode(), each, 0, 0, 0, 1)
    for name, channel in events:
        content += struct.pack("<32si260x", name.encode(), channel)
    for number, name in enumerate(analog):
        content += struct.pack("<32s5i244x", name.encode(), number, analog_hz, 1, 1, 1)
    for (_, channel), listed in events.items():
        content += b"".join(struct.pack("<2HI4H", 4, 0, tick, channel, value, 0, 0) for tick, value in listed)
    content += b"".join(struct.pack("<2HI4H", 1, 0, *each, 0, 0) for each in spikes)
    for number, numbers in enumerate(analog.values()):
        for stretch, start_s in zip(np.split(numbers, len(starts_s)), starts_s, strict=True):
            firsts = [0, 7, 100, 130]
            for first, part in zip(firsts, np.split(stretch, firsts[1:]), strict=True):
                tick = round(30_000 * (start_s + first / analog_hz))
                content += struct.pack("<2HI4H", 5, 0, tick, number, 0, 1, len(part)) + part.astype("<i2").tobytes()
    path.write_bytes(content)
    return path


def write_neuroexplorer(path, units, analog, analog_hz, starts_s=(0,), events=None):
    """`units` has each one's ticks of 30 kHz, and `analog` each channel's numbers, at 1 mV a step.

    `events` has each list's ticks, or for intervals a row of starts and a row of ends.
    """
    ticks = {name: np.asarray(each, "<i4").tobytes() for name, each in units.items()}
    variables = [(3 * name.endswith("_wf"), name, len(units[name]), 0, ticks[name]) for name in units]
    for name, each in analog.items():
        index = np.r_[np.rint(np.multiply(starts_s, 30_000)), : len(each) : len(each) // len(starts_s)].astype("<i4")
        variables.append((5, name, len(starts_s), len(each), index.tobytes() + each.astype("<i2").tobytes()))
    for name, listed in (events or {}).items():
        stored = np.asarray(listed, "<i4")
        variables.append((stored.ndim, name, stored.shape[-1], 0, stored.tobytes()))
    last = max(map(max, units.values()), default=0)
    content = struct.pack("<4si256xd3i260x", b"NEX1", 104, 30_000, 0, last, len(variables))
    offset = 544 + 208 * len(variables)
    for kind, name, count, length, stored in variables:
        content += struct.pack("<2i64s2i32x2di76x", kind, 100, name.encode(), offset, count, analog_hz, 1, length)
        offset += len(stored)
    path.write_bytes(content + b"".join(each[-1] for each in variables))
    return path


def write_spike2(path, waves, marks):
    """Write version 6, with a clock of 1 kHz.

    `waves` maps a title to its stretches, which are a first tick and the millivolts at 100 Hz each. `marks` maps a
    title to its kind of channel and its items, which are a tick each, with a code from kind 5 on.
    """
    channels = []
    for title, stretches in waves.items():
        blocks = [(tick, tick + 10 * (len(part) - 1), np.asarray(part, "<i2")) for tick, part in stretches]
        channels.append((title, 1, blocks))
    for title, (kind, items) in marks.items():
        stored = np.asarray(items, "<i4").reshape(len(items), -1)
        if kind > 5:  # four bytes of waveform, or one measured value
            stored = np.pad(stored, [(0, 0), (0, 1)])
        channels.append((title, kind, [(stored[0, 0], stored[-1, 0], stored)]))
    headers = struct.pack("<h18x3hi5hid", 6, 1, 1, 0, 0, len(channels), 140, 0, 0, 0, 0, 1e-3).ljust(512, b"\0")
    start = 512 + 140 * len(channels)
    body = b""
    for number, (title, kind, blocks) in enumerate(channels):
        headers += struct.pack(
            "<6xi4x2h84xih10pfBx2f6ph", start + len(body), len(blocks), 4 * (kind > 5), 10, number, title.encode(),
            100, kind, 6553.6, 0, b"mV", 1,
        )  # fmt: skip
        for first, last, stored in blocks:
            following = start + len(body) + 20 + stored.nbytes
            body += struct.pack("<4i2h", -1, following, first, last, number, len(stored)) + stored.tobytes()
    path.write_bytes(headers + body)
    return path


def write_axon(path, sweeps, tags=()):
    """Write version 1.83, with two channels at 1 kHz and 1 mV a step.

    `sweeps` are a start in ms and the numbers each, and `tags` a time in ms and a text. The file's clock counts the
    samples of both channels.
    """
    header = bytearray(6144)
    samples = np.hstack([numbers for _, numbers in sweeps]).T.astype("<i2")
    starts = b"".join(struct.pack("<2i", 2 * start_ms, numbers.size) for start_ms, numbers in sweeps)
    notes = b"".join(struct.pack("<i56s2h", 2 * at_ms, text.encode(), 1, 0) for at_ms, text in tags)
    struct.pack_into("<4sfhi2xii", header, 0, b"ABF ", 1.83, 5, samples.size, len(sweeps), 20200101)
    struct.pack_into("<3i40x2i", header, 40, 14, 13, len(tags), 12, len(sweeps))
    struct.pack_into("<hf", header, 120, 2, 500)
    struct.pack_into("<f4xi", header, 244, 32768, 32768)
    struct.pack_into("<32h10s10s", header, 378, *range(16), 0, 1, *[-1] * 14, b"LFP1", b"LFP2")
    struct.pack_into("<8s8s", header, 602, b"mV", b"mV")
    for place in (730, 922, 1050):  # the gains
        struct.pack_into("<2f", header, place, 1, 1)
    path.write_bytes(header + starts.ljust(512, b"\0") + notes.ljust(512, b"\0") + samples.tobytes())
    return path


def write_intan(path, numbers, temperature_sensors):
    """Write version 1.5 of the RHD format, at 20 kHz and 0.195 uV a step."""

    def text(words):
        return struct.pack("<I", 2 * len(words)) + words.encode("utf-16-le")

    count, length = numbers.shape
    content = struct.pack("<I2hf48x3h", 0xC6912702, 1, 5, 20_000, temperature_sensors, 0, 1)
    content += text("Port A") + text("A") + struct.pack("<3h", 1, count, count)
    for row in range(count):
        content += 2 * text(f"A-{row:03}") + struct.pack("<5h18x", row, row, 0, 1, row)
    for first in range(0, length, 60):
        content += np.arange(first, first + 60, dtype="<i4").tobytes()
        content += (numbers[:, first : first + 60] + 32768).astype("<u2").tobytes()
        content += struct.pack("<h", 3700) * temperature_sensors
    path.write_bytes(content)
    return path


def write_persyst(path, numbers, names, rate_hz, events=()):
    """At 0.01 uV a step."""
    path.with_suffix(".dat").write_bytes(numbers.T.astype("<i2").tobytes())
    lines = [
        *("[FileInfo]", f"File={path.stem}.dat", "FileType=Interleaved", f"SamplingRate={rate_hz:g}"),
        *("Calibration=0.01", f"WaveformCount={len(names)}", "DataType=0"),
        *("[Patient]", "Sex=m", "Hand=r", "BirthDate=31/31/1931", "TestDate=01/02/2020", "TestTime=10:00:00"),
        *("[ChannelMap]", *(f"{name}={number + 1}" for number, name in enumerate(names))),
        *("[Comments]", *(f"{onset},{duration},0,0,{label}" for onset, duration, label in events)),
    ]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_nihon_kohden(path, numbers, electrodes, rate_hz):
    """At 6400 / 65535 uV a step. `electrodes` are places in the maker's list, in which C3 is 4 and CZ 17."""
    content, control, block = bytearray(0x17FE + 39 + 10 * len(electrodes)), 0x400, 0x17FE
    content[:16] = content[0x81:0x91] = b"EEG-1100A V01.00"
    content[0x91] = content[control + 17] = content[block] = 1
    struct.pack_into("<I", content, 0x92, control)
    struct.pack_into("<I", content, control + 18, block)
    struct.pack_into("<HI", content, block + 26, round(rate_hz), round(10 * numbers.shape[1] / rate_hz))
    content[block + 38] = len(electrodes)
    content[block + 39 :: 10] = bytes(electrodes)
    frames = np.vstack([numbers + 0x8000, np.zeros(numbers.shape[1])]).T.astype("<u2")
    path.write_bytes(bytes(content) + frames.tobytes())
    return path


def write_egi(path, microvolts, rate_hz, marks):
    """Simple binary. `marks` gives the samples of each four-letter event code."""
    count, length = microvolts.shape
    header = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 0, 0, 0, 0, round(rate_hz), count, 1, 0, 0, length, len(marks))
    rows = np.vstack([microvolts, *(np.isin(np.arange(length), samples) for samples in marks.values())])
    path.write_bytes(header + "".join(marks).encode() + rows.T.astype(">f4").tobytes())
    return path


def write_nicolet(path, numbers, names, rate_hz):
    """At 0.01 uV a step."""
    path.write_bytes(numbers.T.astype("<i2").tobytes())
    path.with_suffix(".head").write_text(
        f"start_ts=2020-01-01 10:00:00.000\nnum_samples={numbers.shape[1]}\nsample_freq={rate_hz}\n"
        f"conversion_factor=0.01\nnum_channels={len(names)}\nelec_names=[{','.join(names)}]\n"
    )
    return path


def write_neuroscan(path, numbers, names, rate_hz, events=(), bits=16, counted=True):
    """At 0.01 uV a step. `events` are a sample and a code each."""
    (count, length), width = numbers.shape, bits // 8
    header, start = bytearray(900 + 75 * count), 900 + 75 * count
    header[:11], header[225:245] = b"Version 3.0", b"01/02/20\0\0" + b"10:00:00\0\0"
    struct.pack_into("<H4xH", header, 370, count, round(rate_hz))
    struct.pack_into("<i", header, 864, length * counted)
    struct.pack_into("<ifi", header, 886, start + width * numbers.size, 0, 1)
    for row, name in enumerate(names):
        struct.pack_into("<10s9x2f", header, 900 + 75 * row, name.encode(), row + 1, row % 2 + 1)
        struct.pack_into("<f8xf", header, 900 + 75 * row + 59, 2.048, 1)
    table = b"".join(struct.pack("<HBBl11x", code, 0, 0, start + width * count * (at + 1)) for at, code in events)
    stored = numbers.T.astype(f"<i{width}").tobytes()
    path.write_bytes(bytes(header) + stored + struct.pack("<Bll", 2, len(table), 0) + table)
    return path


def write_xdf_session(path, samples, times_s, rate_hz, channels, markers):
    """Samples and markers. A channel is a name, a type and a unit, and a marker a time and a text."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def stream(number, fields, description, rows):
        header = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
        stamped = b"".join(struct.pack("<Bd", 8, time_s) + values for time_s, values in rows)
        key = struct.pack("<I", number)
        return chunk(2, key + f"<info>{header}<desc>{description}</desc></info>".encode()) + chunk(
            3, key + struct.pack("<BI", 4, len(rows)) + stamped
        )

    def fields(kind, count, stated_hz, held):
        return {"name": kind, "type": kind, "channel_count": count, "nominal_srate": stated_hz, "channel_format": held}

    entry = "<channel><label>{}</label><type>{}</type><unit>{}</unit></channel>"
    described = f"<channels>{''.join(entry.format(*each) for each in channels)}</channels>"
    rows = [(time_s, row.astype("<f4").tobytes()) for time_s, row in zip(times_s, samples.T, strict=True)]
    texts = [(time_s, bytes([1, len(text)]) + text.encode()) for time_s, text in markers]
    path.write_bytes(
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version></info>")
        + stream(1, fields("EEG", len(samples), rate_hz, "float32"), described, rows)
        + stream(2, fields("Markers", 1, 0, "string"), "", texts)
    )
    return path
