"""The running process: loop, ports, converters, recorder, metrics and systemd."""
