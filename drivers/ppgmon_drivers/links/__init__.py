"""The two ways to reach a device: BLE and serial ports."""
