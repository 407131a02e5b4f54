"""From a trained actor to a bundle on a device."""
