"""A converter over Modbus TCP or RTU, by SunSpec or by its vendor's own registers."""
