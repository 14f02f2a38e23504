"""Using a detector on a device: adapting it, listening with it, and showing its evidence."""
