"""The device's folder: flash, probation, rollback and trust."""
