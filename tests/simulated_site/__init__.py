"""The whole edge service under a simulated clock, lines, converters and disk. docs/development.md has the guide."""
