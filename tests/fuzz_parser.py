"""Coverage-guided fuzzing of the wire path: pip install atheris; python tests/fuzz_parser.py CORPUS -max_total_time=300

No mutation gets past a CRC, so the input is cut into records that are each wrapped in a good frame.
"""

import contextlib
import math
import sys

with (
    __import__("atheris").instrument_imports(include=["ffc_edge"])
    if __name__ == "__main__"
    else contextlib.nullcontext()
):
    from ffc_edge.control.spec import Output, Spec
    from ffc_edge.model.site import Line, Site
    from ffc_edge.service.engine import Engine
    from ffc_edge.wire.c37.data import decode_data
    from ffc_edge.wire.c37.frames import seal
    from ffc_edge.wire.c37.reader import Reader
    from ffc_edge.wire.stations import StationMatch

SPEC = Spec(50, (1, 2), (Output(1, 100, 50, 0.01),), 0.25, 1.5, 0.2)
STATIONS = (StationMatch(1), StationMatch(2, min_voltage_v=1))


def exercise(data):
    """Each record is a control byte, a length and a body. Returns the number of data frames understood."""
    engines = [
        Engine(SPEC, lambda inputs: [1e3 * inputs[0]], Site(station=STATIONS, pmu=lines))
        for lines in ((), (Line("a"), Line("b")))
    ]
    reader, frames = Reader(), 0
    while len(data) >= 2:
        control, body, data = data[0], data[2 : 2 + data[1]], data[2 + data[1] :]
        chunk = (
            body if control & 8 else seal(bytes([0xAA, (control & 7) << 4 | 1]) + (len(body) + 6).to_bytes(2) + body)
        )
        for config, frame in reader.feed(chunk):
            assert len(decode_data(config, frame)[1]) == len(config.stations)
            frames += 1
        for engine, chunks in zip(engines, ([chunk], [b"" if control & 16 else chunk, b"" if control & 32 else chunk])):
            if tick := engine.controller.silence(0.3) if control & 64 else engine.feed(chunks):
                assert math.isfinite(tick.frequency_hz) and abs(tick.setpoints_mw[0]) <= 50
                assert len(engine.encode(tick)) == engine.encoder.config.frame_size
    return frames


if __name__ == "__main__":
    import atheris

    atheris.Setup(sys.argv, exercise)
    atheris.Fuzz()
